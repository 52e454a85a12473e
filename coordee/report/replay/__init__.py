"""The replay: one HTML page, its data and its scripts."""
