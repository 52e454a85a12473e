"""Schemes on the engine. Each form gives what the scheme's programs give, counters included, and sends nothing."""
