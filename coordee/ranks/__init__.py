"""MPI: launchers, the link between ranks, and the team."""
