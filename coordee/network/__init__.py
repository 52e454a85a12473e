"""Messages, their ledger, the backhaul, and the runtime that drives nodes."""
