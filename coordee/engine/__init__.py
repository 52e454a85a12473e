"""The compiled engine: many draws of one scheme at once, with the counters of its message-passing run."""
