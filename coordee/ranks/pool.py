"""The ranks of an MPI job, in a master–worker pattern. This module holds the master's side, which rank 0 runs.

worker.py holds the other ranks' side, control.py the messages between the two, and tasks.py the load balancing.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from coordee.common.errors import SilentPeerError
from coordee.environment.problem import Problem
from coordee.ranks import worker
from coordee.ranks.control import HEARTBEAT_S, ControlChannel, RankStatus, picklable, timeout_error
from coordee.ranks.tasks import Pulse, T, Task, distribute
from coordee.runtime.node import Controller, Watcher
from coordee.runtime.phases import Outcome
from coordee.runtime.plan import Plan
from coordee.runtime.profiling import RankProfile, Stopwatch
from coordee.runtime.scheduler import Runtime
from coordee.runtime.scheme import Scheme
from coordee.runtime.synchroniser import Synchroniser, Waiting


class RankPool:
    """The ranks of a communicator. Each creates a pool; then rank 0 calls `lead`, and the others call `serve`."""

    def __init__(self, comm: Any, timeout_s: float) -> None:
        self._control = ControlChannel(comm, timeout_s)
        self.rank, self.ranks = self._control.rank, self._control.ranks

    def reports(self) -> dict[int, Any]:
        """Return what each worker passed to `report_in`, by rank."""
        reported: dict[int, Any] = {}
        while len(reported) < self.ranks - 1:
            rank, kind, body = self._control.receive(self._control.timeout_s)
            if not kind:
                raise timeout_error("a rank", self._control.timeout_s)
            reported[rank] = body
        return reported

    def run(self, scheme: Scheme, reference: Any, plan: Plan, problem: Problem, watch: Watcher) -> Outcome:
        """Run a scheme on the ranks. `reference` lets the workers find the same scheme."""
        workers = range(1, min(self.ranks, plan.cells + 1))
        self._control.run += 1
        plan = replace(plan, run=self._control.run)
        self._control.send(workers, "run", (reference, plan))

        def watch_with_heartbeat(node: Controller) -> None:
            self._control.heartbeat(workers)
            watch(node)

        runtime = self._control.runtime_for(scheme, plan)
        runtime.add_controller(problem, watch_with_heartbeat)
        try:
            return self._drive(runtime, plan, workers)
        except BaseException:
            runtime.print_unreported_output()
            raise

    def _drive(self, runtime: Runtime, plan: Plan, workers: range) -> Outcome:
        """Run the master's own nodes, and issue a time-advance grant whenever every node on every rank is blocked."""
        statuses: dict[int, RankStatus] = {}  # each worker's latest since the last grant
        asked_at: dict[int, float] = {}
        synchroniser, grants, all_report = Synchroniser(plan), 0, False
        while True:
            runtime.advance()
            if runtime.outcome is not None:
                return runtime.outcome
            if not all_report and (runtime.needs_grants or any(status.needs_grants for status in statuses.values())):
                all_report = True
                self._control.send(workers, "keep reporting")
            if len(statuses) == len(workers) and (
                waits := _all_waits(statuses | {0: self._control.status(runtime, grants)})
            ):
                grant, grants, statuses = synchroniser.decide(waits), grants + 1, {}
                self._control.send(workers, "grant", grant)
                runtime.allow(grant)
                continue
            rank, kind, body = self._control.receive(HEARTBEAT_S)
            if kind == "frame":
                runtime.accept(body)
            elif kind == "status":
                asked_at.pop(rank, None)
                if (body.run, body.grants) == (self._control.run, grants):
                    statuses[rank] = body
            elif not kind:
                self._control.check_timeouts(asked_at, plan.options.timeout_s, plan.cells)
                unasked = [rank for rank in workers if rank not in asked_at]
                self._control.send(unasked, "status request")
                asked_at |= dict.fromkeys(unasked, time.monotonic())

    def start_profile(self) -> None:
        """Have every rank measure where its wall-clock time goes, and count what it sends through MPI."""
        self._control.connection.stopwatch = Stopwatch()
        self._control.send(range(1, self.ranks), "start profile")

    def end_profile(self, cells: int) -> list[RankProfile]:
        """Stop profiling, and return every rank's profile."""
        self._control.send(range(1, self.ranks), "end profile", cells)
        profiles = [self._control.own_profile(cells)]
        while len(profiles) < self.ranks:
            _, kind, body = self._control.receive(self._control.timeout_s)
            if not kind:
                raise timeout_error("a rank", self._control.timeout_s)
            profiles += [body] if kind == "profile" else []
        return sorted(profiles, key=lambda profile: profile["rank"])

    def round_trip_s(self, rank: int) -> float:
        """Measure the round-trip time of a short control message to a rank."""
        began_s = time.perf_counter()
        self._control.send([rank], "echo")
        while (kind := self._control.receive(self._control.timeout_s)[1]) != "echo":
            if not kind:
                raise timeout_error(f"rank {rank}", self._control.timeout_s)
        return time.perf_counter() - began_s

    def lead(self, job: Callable[[], T], for_others: Callable[[T], Any]) -> T:
        """Do `job`, then shut the workers down. Their `serve` returns `for_others(answer)` or raises the same error."""
        try:
            answer = job()
        except SilentPeerError:
            raise
        except Exception as error:
            self._control.send(range(1, self.ranks), "shutdown", picklable(error, self.rank))
            self._control.close(error)
            raise
        self._control.send(range(1, self.ranks), "shutdown", for_others(answer))
        self._control.close(answer)
        return answer

    def map(
        self, work: Callable[[Task, Pulse], T], tasks: Iterable[Task], keep: Callable[[T], None], timeout_s: float
    ) -> Iterator[T]:
        """Share the tasks among all ranks and yield their results, as `tasks.distribute` describes."""
        return distribute(self._control, work, tasks, keep, timeout_s)

    # Called on the worker ranks

    def report_in(self, body: Any) -> None:
        """Send the master a first message, which it reads with `reports`."""
        self._control.send([0], "joined", body)

    def serve(self, find_scheme: Callable[[Any], Scheme]) -> Any:
        """Execute the master's commands, and return the answer that comes with its shutdown command."""
        return worker.serve(self._control, find_scheme)


def _all_waits(statuses: dict[int, RankStatus]) -> dict[int, Waiting] | None:
    """Return what every node waits for, or None while a frame is in transit.

    This is termination detection by message counting. A rank reports only while its nodes are blocked, so the whole run
    is blocked if every frame that was sent has also been received.
    """
    for sender, status in statuses.items():
        if any(status.sent[receiver] != other.received[sender] for receiver, other in statuses.items()):
            return None
    return {node: waiting for status in statuses.values() for node, waiting in status.waits.items()}
