"""What the environment says about how this process was started. Imports nothing heavy."""

import os
from typing import NamedTuple

BLAS_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Set once a process has joined a job, so that the programs it starts do not take themselves for ranks.
_CLAIMED = "COORDEE_RANK_CLAIMED"
# `coordee doctor` sets this for its trial, so that even an unknown launcher cannot pass for none.
EXPECTED_RANKS = "COORDEE_EXPECTED_RANKS"
_VARIABLES = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("an MPICH-style mpiexec", "PMI_RANK", "PMI_SIZE"),
    ("Slurm's srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


class Launch(NamedTuple):
    launcher: str
    rank: int
    ranks: int


def detect() -> Launch | None:
    """Return the launcher that started this process as one of several ranks, if any did."""
    if os.environ.get(_CLAIMED, str(os.getpid())) != str(os.getpid()):
        return None
    for launcher, rank, ranks in _VARIABLES:
        if os.environ.get(rank, "").isdecimal() and os.environ.get(ranks, "").isdecimal():
            launch = Launch(launcher, int(os.environ[rank]), int(os.environ[ranks]))
            return launch if launch.ranks > 1 else None
    if EXPECTED_RANKS in os.environ:
        return Launch("mpiexec", 0, int(os.environ[EXPECTED_RANKS]))
    return None


def claim() -> None:
    os.environ[_CLAIMED] = str(os.getpid())


def blas_threads_chosen() -> bool:
    return any(name in os.environ for name in BLAS_THREAD_VARIABLES)


def default_to_one_blas_thread() -> None:
    """Keep ranks from fighting over cores. This must run before NumPy is imported."""
    if not blas_threads_chosen():
        os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
