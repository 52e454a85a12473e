"""Byte messages between ranks. The only module that imports mpi4py, and only when it is called."""

import contextlib
import os
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from coordee.errors import RunError, SilentPeerError
from coordee.ranks import launcher

T = TypeVar("T")

_FAREWELL = 0  # other tags are the callers'
_SPIN_S = 2e-3
_LONGEST_NAP_S = 5e-3
_give_way = getattr(os, "sched_yield", lambda: time.sleep(0))

NO_LIBRARY_HELP = (
    'install one with `pip install ".[mpich]"` in the coordee checkout or `pip install mpich`, '
    "or load your cluster's MPI module"
)


def library() -> Any:
    """Return mpi4py.MPI, not yet initialised unless the caller has done that."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise RunError(f"no MPI library was found ({reason}); {NO_LIBRARY_HELP}") from None
    return MPI


def library_name() -> str:
    return " ".join(library().Get_library_version().splitlines()[0].split(",")[0].strip("\0").split())


def join(launch: launcher.Launch) -> Any:
    """Return the world communicator, after checking that the launcher and the library belong together."""
    MPI = library()
    # Some mixed pairs crash inside MPI_Init, so tell them apart beforehand where that is possible.
    if "SLURM_STEP_ID" not in os.environ and ("Open MPI" in launch.launcher) != ("Open MPI" in library_name()):
        raise _mismatch(launch)
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    check_world(launch)
    launcher.claim()
    return MPI.COMM_WORLD


def check_world(launch: launcher.Launch) -> None:
    if library().COMM_WORLD.Get_size() != launch.ranks:
        raise _mismatch(launch)


def _mismatch(launch: launcher.Launch) -> RunError:
    return RunError(
        f"{launch.launcher} started {launch.ranks} processes, but mpi4py loaded {library_name()}, in which "
        "each believes it is alone. Use the mpiexec of that MPI, or uninstall the mpich wheel to use "
        "the system's own; `coordee doctor` shows both"
    )


def abort(status: int) -> NoReturn:
    """End every rank of the job, leaving the caller's message as the only one."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # the launcher drops output that it has not forwarded yet
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    MPI = sys.modules.get("mpi4py.MPI")
    if MPI and MPI.Is_initialized() and not MPI.Is_finalized():
        MPI.COMM_WORLD.Abort(status)
    os._exit(status)


def abort_at_exit() -> None:
    """Make a script's exit abort the job, since MPI_Finalize would wait for the lost rank for ever."""
    from mpi4py.run import set_abort_status

    set_abort_status(1)


def patiently(attempt: Callable[[], T | None], timeout_s: float) -> T | None:
    """Repeat `attempt` until it gives something or time is up.

    A blocking MPI call spins, and starves the working ranks when ranks outnumber cores.
    """
    started = time.monotonic()
    while not (found := attempt()):
        waited_s = time.monotonic() - started
        if waited_s > timeout_s:
            return None
        if waited_s < _SPIN_S:
            _give_way()
        else:
            time.sleep(min(waited_s / 20, _LONGEST_NAP_S))
    return found


class MpiLink:
    """A private copy of a communicator, so that the caller's own messages are never touched."""

    def __init__(self, comm: Any, timeout_s: float) -> None:
        self._MPI = library()
        self.rank: int = comm.Get_rank()
        self.ranks: int = comm.Get_size()
        self._comm, copying = comm.Idup()
        if not patiently(copying.Test, timeout_s):
            raise SilentPeerError(
                f"not all {self.ranks} ranks joined rank {self.rank} within timeout_s = {timeout_s:g} s; "
                "every rank of the communicator must make the same call"
            )
        self._status = self._MPI.Status()
        self._sending: list[Any] = []
        self._departed: set[int] = set()

    def post(self, rank: int, tag: int, data: bytes) -> None:
        if len(self._sending) > 32:
            self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._comm.Isend([data, self._MPI.BYTE], rank, tag))

    def poll(self) -> tuple[int, int, bytes] | None:
        """Return the source, tag and data of a message that has arrived."""
        # A probe that finds nothing is what makes MPI fetch new arrivals, so look again before giving way.
        while (matched := self._probe() or self._probe()) is not None:
            rank, tag = self._status.source, self._status.tag
            buffer = bytearray(self._status.Get_count(self._MPI.BYTE))
            matched.Recv([buffer, self._MPI.BYTE])
            if tag != _FAREWELL:
                return rank, tag, bytes(buffer)
            self._departed.add(rank)
        return None

    def _probe(self) -> Any:
        return self._comm.Improbe(status=self._status)

    def close(self, timeout_s: float) -> bool:
        """Drain and free the communicator. Return False if a rank did not take part in time.

        MPI reuses the identity of a freed communicator, so a message left in it could reach a later one.
        """
        for rank in range(self.ranks):
            if rank != self.rank:
                self.post(rank, _FAREWELL, b"")

        def drained() -> bool:
            while self.poll():
                pass
            return len(self._departed) == self.ranks - 1 and self._MPI.Request.Testall(self._sending)

        if not patiently(drained, timeout_s):
            return False
        self._comm.Free()
        return True
