"""Numba: marking functions for it, and keeping what it compiles."""
