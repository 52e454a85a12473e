"""Matplotlib figures of runs, sweeps and the paper's reproduction."""
