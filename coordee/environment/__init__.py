"""The world that schemes run in: the problem, its fading and traffic, what a BS can measure, and the score."""
