"""The mathematics of one base station."""
