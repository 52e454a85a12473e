"""Terminal tables, plots, traces and the HTML page."""
