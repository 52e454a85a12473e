"""The control messages between the master rank (rank 0) and the worker ranks.

Only frames belong to the emulated backhaul. Commands, heartbeats, status reports, time-advance grants and failures are
control messages: they travel between coordee's own processes as a pickled kind and body, and no traffic counter
includes them.
"""

import pickle
import time
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from coordee.backhaul.addresses import prose, rank_of
from coordee.common.errors import InputError, RunError, SilentPeerError
from coordee.ranks.mpi import CONTROL, FRAME, MpiConnection
from coordee.runtime.plan import Plan
from coordee.runtime.profiling import RankProfile
from coordee.runtime.scheduler import Runtime
from coordee.runtime.scheme import Scheme
from coordee.runtime.synchroniser import Waiting

HEARTBEAT_S = 0.25  # the interval between heartbeats, and between the master's status requests
GRACE_S = 3.0  # for the other ranks to learn of a failure before the job is aborted


class RankStatus(NamedTuple):
    """What a rank reports when all of its nodes are blocked."""

    run: int
    grants: int  # how many time-advance grants it has applied in this run
    needs_grants: bool
    waits: dict[int, Waiting]  # by node
    sent: Counter[int]  # frames, by destination rank
    received: Counter[int]  # frames, by source rank


class ControlChannel:
    """One rank's end of the control protocol, with the state that the master and the workers both keep."""

    def __init__(self, comm: Any, timeout_s: float) -> None:
        self.connection = MpiConnection(comm, timeout_s)
        self.rank, self.ranks = self.connection.rank, self.connection.ranks
        self.timeout_s = timeout_s
        self.run = 0  # the number of the current run
        self._frames_received: Counter[int] = Counter()
        self._last_heartbeat_s = time.monotonic()

    def status(self, runtime: Runtime, grants: int) -> RankStatus:
        sent, received = self.connection.frames_sent, self._frames_received
        return RankStatus(self.run, grants, runtime.needs_grants, runtime.waits(), sent, received)

    def send(self, ranks: Iterable[int], kind: str, body: Any = None) -> None:
        """Send a control message to each of these ranks, without waiting."""
        message = pickle.dumps((kind, body), pickle.HIGHEST_PROTOCOL)
        for rank in ranks:
            self.connection.post(rank, CONTROL, message)

    def receive(self, timeout_s: float) -> tuple[int, str, Any]:
        """Return the source, kind and body of the next frame or control message. The kind is "" after a time-out."""
        arrival = self.connection.receive(timeout_s)
        if arrival is None:
            return self.rank, "", None
        rank, tag, data = arrival
        if tag == FRAME:
            self._frames_received[rank] += 1
            return rank, "frame", data
        kind, body = pickle.loads(data)
        if kind == "failed":
            if body[0] in (None, self.run):
                raise body[1]
            return self.receive(timeout_s)  # that failure belongs to a run that is over
        return rank, kind, body

    def heartbeat(self, ranks: Iterable[int]) -> None:
        """Show these ranks that this one is alive, at most once in `HEARTBEAT_S`."""
        if time.monotonic() - self._last_heartbeat_s > HEARTBEAT_S:
            self._last_heartbeat_s = time.monotonic()
            self.send(ranks, "heartbeat")

    def runtime_for(self, scheme: Scheme, plan: Plan) -> Runtime:
        """Return the scheduler for this rank's nodes. It hands frames for other ranks straight to the connection."""
        if plan.is_native:
            from coordee.ranks.native import on_real_communicator

            scheme = on_real_communicator(scheme, self.connection.duplicate(plan.options.timeout_s))
        return Runtime(scheme, plan, self.rank, self.ranks, self.connection.post_frame, self.connection.stopwatch)

    def own_profile(self, cells: int) -> RankProfile:
        """Stop this rank's stopwatch, and return its profile."""
        stopwatch, self.connection.stopwatch = self.connection.stopwatch, None
        assert stopwatch
        return stopwatch.profile(self.rank, self.ranks, cells)

    def check_timeouts(self, since: dict[int, float], timeout_s: float, cells: int = 0) -> None:
        """Raise an error for a rank whose answer is overdue. `since` holds when the wait for each rank began."""
        for rank, moment in since.items():
            if time.monotonic() - moment > timeout_s:
                nodes = [prose(node) for node in range(cells) if rank_of(node, self.ranks) == rank]
                raise timeout_error(f"rank {rank}" + (f" ({', '.join(nodes)})" if nodes else ""), timeout_s)

    def close(self, answer: Any) -> None:
        """Close the connection. After a failure, the other ranks get only `GRACE_S` to do the same."""
        failed = isinstance(answer, Exception)
        if not self.connection.close(GRACE_S if failed else self.timeout_s):
            raise SilentPeerError(str(answer)) if failed else timeout_error("a rank", self.timeout_s)


def timeout_error(who: str, timeout_s: float) -> SilentPeerError:
    return SilentPeerError(f"{who} has been silent for {timeout_s:g} s; if it is only slow, raise timeout_s")


def picklable(error: Exception, rank: int) -> Exception:
    """Return an error that any rank can unpickle."""
    if isinstance(error, InputError | RunError):
        return type(error)(str(error))
    return RunError(f"rank {rank} raised {type(error).__name__}: {error}")
