"""The node interface, and what drives nodes: ports, phases and the clock."""
