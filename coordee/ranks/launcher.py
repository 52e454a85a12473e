"""What the environment says about how this process was started. Imports nothing heavy."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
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
ALONE = "COORDEE_ALONE"
ALONE_HELP = f"To run this process by itself, set {ALONE}=1"
OPEN_MPI, HYDRA, SRUN = "Open MPI's mpiexec", "an MPICH-style mpiexec", "Slurm's srun"
# Each launcher: a variable that only it sets, then those that may hold the rank and the number of ranks.
_LAUNCHERS = (
    (OPEN_MPI, "OMPI_COMM_WORLD_RANK", ("OMPI_COMM_WORLD_RANK",), "OMPI_COMM_WORLD_SIZE"),
    (HYDRA, "MPI_LOCALNRANKS", ("PMI_RANK", "PMI_ID"), "PMI_SIZE"),
    ("PALS's mpiexec", "PALS_RANKID", ("PALS_RANKID",), "PMI_SIZE"),
    (SRUN, "SLURM_STEP_NUM_TASKS", ("SLURM_PROCID",), "SLURM_STEP_NUM_TASKS"),
    (HYDRA, "PMI_SIZE", ("PMI_RANK",), "PMI_SIZE"),
    ("an MPI launcher", "", ("PMIX_RANK", "PMI_RANK", "PMI_ID", "MV2_COMM_WORLD_RANK", "ALPS_APP_PE"), ""),
)
_LAUNCHER_PROGRAMS = ("mpiexec", "mpirun", "hydra", "pmi_proxy", "prte", "orte", "slurmstepd", "srun", "pals", "apinit")


class Launch(NamedTuple):
    launcher: str
    rank: int
    ranks: int | None  # None where only MPI knows the size
    rank_variable: str = ""


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def detect() -> Launch | None:
    """Return the launcher that may have started this process as one of several ranks."""
    pid = str(os.getpid())
    if os.environ.get(_CLAIMED, pid) != pid or os.environ.get(ALONE, "").lower() not in ("", "0", "false", "no"):
        return None
    for launcher, mark, rank_variables, size_variable in _LAUNCHERS:
        variable = next((name for name in rank_variables if _number(name) is not None), None)
        if variable is None or (mark and mark not in os.environ):
            continue
        launch = Launch(launcher, int(os.environ[variable]), _number(size_variable), variable)
        if launcher == SRUN and _number("PMI_SIZE") not in (None, launch.ranks):
            continue  # another launcher, inside Slurm's allocation
        return None if launch.ranks == 1 or (launcher == SRUN and _in_interactive_shell()) else launch
    if "PMI_PORT" in os.environ or EXPECTED_RANKS in os.environ:
        return Launch("mpiexec", 0, None)
    return None


def _in_interactive_shell() -> bool:
    """Return whether this runs in the shell of `srun --pty`, a Slurm task whose commands are not ranks."""
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_TASK_PID") == os.getpid():
        return False
    try:  # an srun typed into that shell hands the mark on to tasks that have no terminal
        return str(Path("/proc", os.environ["SLURM_TASK_PID"], "fd/0").readlink()).startswith("/dev/pts")
    except (KeyError, OSError):
        return True


def is_child_of_rank(launch: Launch) -> bool:
    """Return whether a parent process holds this rank's place in the job, or has closed its PMI connection."""
    if (descriptor := _number("PMI_FD")) is not None and launch.launcher != OPEN_MPI:
        try:
            if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                return True
        except OSError:
            return True
    setting = f"{launch.rank_variable}={launch.rank}".encode()
    with suppress(OSError):
        for process in ancestors():
            if setting not in (process / "environ").read_bytes().split(b"\0"):
                break
            if b"/libmpi" in (process / "maps").read_bytes():
                return True
    return False


def leaves_speaking_to_rank_0(launch: Launch) -> bool:
    """Return whether this is a worker rank of a job whose rank 0 will print messages for all ranks.

    A process may also have the variables of a rank only because its shell inherited them.
    """
    if launch.rank == 0:
        return False
    with suppress(OSError, StopIteration):
        if (next(ancestors()) / "comm").read_text().startswith(_LAUNCHER_PROGRAMS):
            return True
    return any(_is_rank_0_of_this_command(process, launch) for process in Path("/proc").glob("[0-9]*"))


def _is_rank_0_of_this_command(process: Path, launch: Launch) -> bool:
    with suppress(OSError):
        if (process / "cmdline").read_bytes() == Path("/proc/self/cmdline").read_bytes():
            return f"{launch.rank_variable}=0".encode() in (process / "environ").read_bytes().split(b"\0")
    return False


def ancestors() -> Iterator[Path]:
    """Yield the folders in /proc of this process's parent, its parent, and so on. Only Linux has them."""
    process = Path("/proc", str(os.getppid()))
    while process.exists():
        yield process
        process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])


def claim() -> None:
    """Mark this process as the rank, so that its child processes do not try to join the job."""
    os.environ[_CLAIMED] = str(os.getpid())


def blas_threads_chosen() -> bool:
    return any(name in os.environ for name in BLAS_THREAD_VARIABLES)


def default_to_one_blas_thread() -> None:
    """Keep the ranks' BLAS threads from oversubscribing the cores. This must run before NumPy is imported."""
    if not blas_threads_chosen():
        os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
