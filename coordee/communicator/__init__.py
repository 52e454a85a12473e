"""The emulated mpi4py communicator, on which a scheme's `main(comm, node)` runs. docs/mpi-programs.md describes it."""
