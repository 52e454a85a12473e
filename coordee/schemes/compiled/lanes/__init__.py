"""Algorithm 2 on eight draws at once, in the lanes of a vector register.

It writes a BS's mathematics again, as another algorithm for another machine. The controller's rules are not copied.
"""
