"""Comparisons and sweeps: many runs, side by side."""
