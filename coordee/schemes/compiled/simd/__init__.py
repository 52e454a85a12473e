"""Algorithm 2 on eight draws at once, in the SIMD lanes of a vector register.

It writes a BS's mathematics again, as another algorithm for another machine. The controller's rules are not copied.
tests/simulator/test_kernels.py and test_algorithm_2.py check it against the programs of schemes/paper.py.
"""
