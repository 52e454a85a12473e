"""What the built-in schemes' messages mean under a run's settings. Only the replay and `--explain` load this."""
