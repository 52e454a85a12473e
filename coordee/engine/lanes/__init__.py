"""Algorithm 2 on eight draws at once, in the lanes of a vector register.

This is the one second copy of any mathematics: it is another algorithm, for another machine. The controller's rules
are not copied, but handed in by the scheme.
"""
