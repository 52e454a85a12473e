"""The node interface, and the parallel discrete-event simulation that runs the nodes' programs."""
