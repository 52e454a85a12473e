"""The radio environment of a run: the problem, its fading and traffic, each BS's CSI, and the performance metrics."""
