"""What compiled schemes run on: the backhaul as arrays, and draws and slots in bulk. It knows no scheme."""
