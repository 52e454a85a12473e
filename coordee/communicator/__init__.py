"""The emulated communicator on which a `main(comm, node)` runs. docs/reference/mpi-calls.md describes it."""
