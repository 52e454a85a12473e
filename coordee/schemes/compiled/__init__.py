"""The schemes' compiled kernels. Each gives the results and counters of the scheme's programs, and sends nothing."""
