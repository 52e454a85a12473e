"""The compiled simulator: the backhaul as arrays, and draws and slots in batches. It depends on no scheme."""
