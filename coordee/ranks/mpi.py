"""Byte messages between ranks. The only module that imports mpi4py, and only when it is called."""

import contextlib
import os
import re
import sys
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from coordee.common.errors import RunError, SilentPeerError
from coordee.ranks import launcher
from coordee.runtime.profiling import IN_MPI, Stopwatch

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

T = TypeVar("T")

_CLOSING, FRAME, CONTROL = range(3)  # MPI tags: a rank's last message, a frame between nodes, and a control message
_EAGER_BYTES = 512  # a message this small is sent eagerly, so it is complete once probed
_SPIN_S = 2e-3
_LONGEST_SLEEP_S = 5e-3
_yield_processor = getattr(os, "sched_yield", lambda: time.sleep(0))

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
    if _cannot_pair(launch):  # some pairs crash inside MPI_Init
        raise _mismatch(launch)
    if not MPI.Is_initialized():
        # This is mpi4py's own default. At lower levels MPICH's blocking calls never give up their core, which makes
        # a native run several times slower than the same script where ranks outnumber cores.
        MPI.Init_thread(MPI.THREAD_MULTIPLE)
    check_world(launch)
    launcher.claim()
    return MPI.COMM_WORLD


def _cannot_pair(launch: launcher.Launch) -> bool:
    """Return whether the launcher and the loaded MPI library are known to be incompatible."""
    version = library().Get_library_version()
    if launch.launcher in (launcher.OPEN_MPI, launcher.HYDRA):
        return (launch.launcher == launcher.OPEN_MPI) != ("Open MPI" in version)
    if launch.launcher == launcher.SRUN and "Open MPI" in version:
        # Before version 5 it could be built for PMI-2 or Cray's PMI too.
        older = {"PMI_FD", "PMI_CONTROL_PORT"} if re.match(r"Open MPI v[1-4]\.", version) else set()
        return not {"PMIX_RANK", *older} & os.environ.keys()
    # MPICH lists its build options, and supports PMIx only if they say so.
    lacks_pmix = "MPICH configure:" in version and "pmix" not in version.lower()
    return lacks_pmix and "PMIX_RANK" in os.environ and not {"PMI_FD", "PMI_PORT", "PALS_RANKID"} & os.environ.keys()


def check_world(launch: launcher.Launch) -> None:
    """Raise an error if MPI_COMM_WORLD does not have the size that the launcher stated."""
    size = library().COMM_WORLD.Get_size()
    stated = launch.ranks or os.environ.get(launcher.EXPECTED_RANKS)
    beside = [os.environ.get(name, "") for name in ("MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")]
    least = max([launch.rank + 1, *(int(count) for count in beside if count.isdecimal())])
    if size < least or (stated and size != int(stated)):
        raise _mismatch(launch)


def _mismatch(launch: launcher.Launch) -> RunError:
    remedy = "Use the mpiexec of that MPI, or uninstall the mpich wheel to use the system's own"
    if launch.launcher == launcher.SRUN:
        plugin = "pmix" if "Open MPI" in library_name() else "pmi2"
        remedy = f"Start it with `srun --mpi={plugin}` (see `srun --mpi=list`), or with the mpiexec of that MPI"
    elif "SLURM_JOB_ID" in os.environ:
        remedy += ", or start it with `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI"
    return RunError(
        f"{launch.launcher} started {launch.ranks or 'several'} processes, but mpi4py loaded {library_name()}, in "
        f"which each believes it is alone. {remedy}; `coordee doctor` shows both. {launcher.ALONE_HELP}"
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


def poll_until(attempt: Callable[[], T | None], timeout_s: float) -> T | None:
    """Repeat `attempt` until it gives something or time is up.

    A blocking MPI call spins, and starves the working ranks when ranks outnumber cores.
    """
    started = time.monotonic()
    while not (found := attempt()):
        waited_s = time.monotonic() - started
        if waited_s > timeout_s:
            return None
        if waited_s < _SPIN_S:
            _yield_processor()
        else:
            time.sleep(min(waited_s / 20, _LONGEST_SLEEP_S))
    return found


def _duplicate(comm: "Intracomm", timeout_s: float) -> "Intracomm":
    copy, copying = comm.Idup()
    if not poll_until(copying.Test, timeout_s):
        raise SilentPeerError(
            f"not all {comm.Get_size()} ranks joined rank {comm.Get_rank()} within timeout_s = {timeout_s:g} s; "
            "every rank of the communicator must make the same call"
        )
    return copy


class MpiConnection:
    """A private copy of a communicator, so that the caller's own messages are never touched."""

    def __init__(self, comm: Any, timeout_s: float) -> None:
        self._MPI = library()
        self.rank: int = comm.Get_rank()
        self.ranks: int = comm.Get_size()
        self._comm = _duplicate(comm, timeout_s)
        self.stopwatch: Stopwatch | None = None  # while a run is profiled
        self.frames_sent: Counter[int] = Counter()  # by destination rank
        self._status = self._MPI.Status()
        self._sending: list[Request] = []
        self._receiving: dict[int, deque[tuple[Request, int, bytearray]]] = {}  # by source: request, tag and buffer
        self._departed: set[int] = set()

    def duplicate(self, timeout_s: float) -> "Intracomm":
        """Return a further communicator of the same ranks, all of which must make this call."""
        return _duplicate(self._comm, timeout_s)

    def post_frame(self, rank: int, frame: bytes) -> None:
        """Send a frame to a node on another rank, and count it, so that the master can detect frames in transit."""
        self.frames_sent[rank] += 1
        self.post(rank, FRAME, frame)

    def post(self, rank: int, tag: int, data: bytes) -> None:
        """Send bytes to a rank without waiting. Every message between coordee's processes goes through this `Isend`."""
        if stopwatch := self.stopwatch:
            stopwatch.count_message(len(data))
            before = stopwatch.switch_to(IN_MPI)
        if len(self._sending) > 32:
            self._MPI.Request.Testsome(self._sending)
            self._sending = list(filter(None, self._sending))
        self._sending.append(self._comm.Isend(data, rank, tag))
        if stopwatch:
            stopwatch.switch_to(before)

    def receive(self, timeout_s: float) -> tuple[int, int, bytes] | None:
        """Wait for a message, and return its source, tag and data; or None after the time-out."""
        if not (stopwatch := self.stopwatch):
            return poll_until(self.poll, timeout_s)
        before, arrival = stopwatch.switch_to(IN_MPI), poll_until(self.poll, timeout_s)
        stopwatch.switch_to(before)
        return arrival

    def poll(self) -> tuple[int, int, bytes] | None:
        """Return the source, tag and data of a message that has arrived."""
        while arrival := (self._receiving and self._completed()) or self._fetch():
            rank, tag, _ = arrival
            if tag != _CLOSING:
                return arrival
            self._departed.add(rank)
        return None

    def _fetch(self) -> tuple[int, int, bytes] | None:
        """Start a receive for each probed message, without blocking: a large one needs its sender to make progress."""
        probe = self._comm.Improbe
        # A probe that finds nothing is what makes MPI fetch new arrivals, so probe twice before yielding.
        while (matched := probe(status=self._status) or probe(status=self._status)) is not None:
            buffer, source = bytearray(self._status.Get_count()), self._status.source
            if len(buffer) <= _EAGER_BYTES and source not in self._receiving:
                matched.Recv(buffer)
                return source, self._status.tag, bytes(buffer)
            request = matched.Irecv([buffer, self._MPI.BYTE])
            self._receiving.setdefault(source, deque()).append((request, self._status.tag, buffer))
            if arrival := self._completed():
                return arrival
        return None

    def _completed(self) -> tuple[int, int, bytes] | None:
        """Return a completely received message, keeping the order of the messages from each rank."""
        for rank, queue in self._receiving.items():
            if queue[0][0].Test():
                _, tag, buffer = queue.popleft()
                if not queue:
                    del self._receiving[rank]
                return rank, tag, bytes(buffer)
        return None

    def close(self, timeout_s: float) -> bool:
        """Drain and free the communicator. Return False if a rank did not take part within the time-out.

        MPI reuses the context of a freed communicator, so a message left in it could reach a later one.
        """
        for rank in range(self.ranks):
            if rank != self.rank:
                self.post(rank, _CLOSING, b"")

        def drained() -> bool:
            while self.poll():
                pass
            return len(self._departed) == self.ranks - 1 and self._MPI.Request.Testall(self._sending)

        if not poll_until(drained, timeout_s):
            return False
        self._comm.Free()
        return True
