"""Presentation of results: tables and text here, figures in `plots/`, and the interactive page in `replay/`."""
