"""Algorithm 2 on eight draws at once, in the lanes of a vector register.

It writes a BS's mathematics again, as another algorithm for another machine. The controller's rules are not copied.
tests/simulator/test_engine.py and test_algorithm_2.py hold it equal to the programs of schemes/paper.py.
"""
