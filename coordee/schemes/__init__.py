"""Coordination schemes: one file holds a controller and its base station."""
