"""The global optimum, and the proof that nothing beats it."""
