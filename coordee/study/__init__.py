"""Sweeps, the compiled engine and the paper's figures."""
