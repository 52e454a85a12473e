"""The global optimum of the energy efficiency, with an upper bound that certifies it."""
