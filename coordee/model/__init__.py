"""The problem, its settings and scenarios, and the mathematics of one base station."""
