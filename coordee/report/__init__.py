"""Showing results: as tables and words here, and in `plots/` and `replay/`."""
