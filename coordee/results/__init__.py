"""A run's result, and the folders that store results."""
