"""Just-in-time compilation with Numba: decorators for compilable functions, and a disk cache of compiled code."""
