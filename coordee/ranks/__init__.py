"""Running on MPI ranks: launcher detection, the connection between ranks, and the master and its workers."""
