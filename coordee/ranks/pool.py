"""The ranks of a job: rank 0 leads, and the others carry out its orders until they are dismissed.

Only frames belong to the emulated network. Orders, roll calls, grants of time and failures are the emulator's own
housekeeping: they pass between its own processes, as pickles, and are not counted.
"""

import math
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from coordee.backhaul.addresses import prose, rank_of
from coordee.common.errors import InputError, RunError, SilentPeerError
from coordee.environment.problem import Problem
from coordee.ranks.mpi import MpiConnection
from coordee.runtime.node import Controller, Watcher
from coordee.runtime.phases import Outcome
from coordee.runtime.plan import Plan
from coordee.runtime.profiling import RankProfile, Stopwatch
from coordee.runtime.scheduler import Runtime
from coordee.runtime.scheme import Scheme
from coordee.runtime.synchroniser import Synchroniser, Waiting

_FRAME, _NOTE = 1, 2
_MOVING = ("frame", "run", "grant", "keep reporting")
_ROLL_CALL_S = 0.25
_GRACE_S = 3.0  # for the other ranks to hear of a failure before the job is aborted
_TASKS_AHEAD = 2

T = TypeVar("T")
Task = TypeVar("Task")
Pulse = Callable[[], None]


class _Standing(NamedTuple):
    """A rank at rest."""

    run: int
    grants: int
    needs_grants: bool
    waits: dict[int, Waiting]
    sent: Counter[int]
    received: Counter[int]


class RankPool:
    def __init__(self, comm: Any, timeout_s: float) -> None:
        self._link = MpiConnection(comm, timeout_s)
        self.rank, self.ranks = self._link.rank, self._link.ranks
        self._timeout_s = timeout_s
        self._sent: Counter[int] = Counter()
        self._received: Counter[int] = Counter()
        self._last_pulse = time.monotonic()
        self._run = 0

    def _standing(self, runtime: Runtime, grants: int) -> _Standing:
        return _Standing(self._run, grants, runtime.needs_grants, runtime.waits(), self._sent, self._received)

    def _post_frame(self, rank: int, frame: bytes) -> None:
        self._sent[rank] += 1
        self._link.post(rank, _FRAME, frame)

    def _tell(self, ranks: Iterable[int], word: str, body: Any = None) -> None:
        note = pickle.dumps((word, body), pickle.HIGHEST_PROTOCOL)
        for rank in ranks:
            self._link.post(rank, _NOTE, note)

    def _listen(self, timeout_s: float) -> tuple[int, str, Any]:
        """Return the source, word and body of the next frame or note; the word is "" after a time-out."""
        arrival = self._link.receive(timeout_s)
        if arrival is None:
            return self.rank, "", None
        rank, tag, data = arrival
        if tag == _FRAME:
            self._received[rank] += 1
            return rank, "frame", data
        word, body = pickle.loads(data)
        if word == "failed":
            if body[0] in (None, self._run):
                raise body[1]
            return self._listen(timeout_s)  # of a run that is over
        return rank, word, body

    def _pulse(self, ranks: Iterable[int]) -> None:
        if time.monotonic() - self._last_pulse > _ROLL_CALL_S:
            self._last_pulse = time.monotonic()
            self._tell(ranks, "alive")

    # Rank 0

    def reports(self) -> dict[int, Any]:
        """Return what every other rank gave `report_in`."""
        heard: dict[int, Any] = {}
        while len(heard) < self.ranks - 1:
            rank, word, body = self._listen(self._timeout_s)
            if not word:
                raise _silent("a rank", self._timeout_s)
            heard[rank] = body
        return heard

    def run(self, scheme: Scheme, reference: Any, plan: Plan, problem: Problem, watch: Watcher) -> Outcome:
        """Run a protocol over the ranks. `reference` lets the others find the same scheme."""
        workers = range(1, min(self.ranks, plan.cells + 1))
        self._run += 1
        plan = replace(plan, run=self._run)
        self._tell(workers, "run", (reference, plan))

        def watch_and_pulse(node: Controller) -> None:
            self._pulse(workers)
            watch(node)

        runtime = self._runtime_for(scheme, plan)
        runtime.add_controller(problem, watch_and_pulse)
        try:
            return self._drive(runtime, plan, workers)
        except BaseException:
            runtime.print_unreported_output()
            raise

    def _runtime_for(self, scheme: Scheme, plan: Plan) -> Runtime:
        if plan.is_native:
            from coordee.ranks.native import on_real_communicator

            scheme = on_real_communicator(scheme, self._link.duplicate(plan.options.timeout_s))
        return Runtime(scheme, plan, self.rank, self.ranks, self._post_frame, self._link.stopwatch)

    def _drive(self, runtime: Runtime, plan: Plan, workers: range) -> Outcome:
        """Run rank 0's own nodes, pass frames to them, and grant simulated time whenever every node waits."""
        standings: dict[int, _Standing] = {}  # each worker's latest since the last grant
        asked_at: dict[int, float] = {}
        synchroniser, grants, all_report = Synchroniser(plan), 0, False
        while True:
            runtime.advance()
            if runtime.outcome is not None:
                return runtime.outcome
            if not all_report and (
                runtime.needs_grants or any(standing.needs_grants for standing in standings.values())
            ):
                all_report = True
                self._tell(workers, "keep reporting")
            if len(standings) == len(workers) and (
                waits := _all_waits(standings | {0: self._standing(runtime, grants)})
            ):
                grant, grants, standings = synchroniser.decide(waits), grants + 1, {}
                self._tell(workers, "grant", grant)
                runtime.allow(grant)
                continue
            rank, word, body = self._listen(_ROLL_CALL_S)
            if word == "frame":
                runtime.accept(body)
            elif word == "present":
                asked_at.pop(rank, None)
                if (body.run, body.grants) == (self._run, grants):
                    standings[rank] = body
            elif not word:
                self._check_silence(asked_at, plan.options.timeout_s, plan.cells)
                unasked = [rank for rank in workers if rank not in asked_at]
                self._tell(unasked, "roll call")
                asked_at |= dict.fromkeys(unasked, time.monotonic())

    def start_profile(self) -> None:
        """Have every rank measure where its wall-clock time goes, and count what it sends through MPI."""
        self._link.stopwatch = Stopwatch()
        self._tell(range(1, self.ranks), "start profile")

    def end_profile(self, cells: int) -> list[RankProfile]:
        self._tell(range(1, self.ranks), "end profile", cells)
        profiles = [self._own_profile(cells)]
        while len(profiles) < self.ranks:
            _, word, body = self._listen(self._timeout_s)
            if not word:
                raise _silent("a rank", self._timeout_s)
            profiles += [body] if word == "profile" else []
        return sorted(profiles, key=lambda profile: profile["rank"])

    def _own_profile(self, cells: int) -> RankProfile:
        stopwatch, self._link.stopwatch = self._link.stopwatch, None
        assert stopwatch
        return stopwatch.profile(self.rank, self.ranks, cells)

    def _check_silence(self, since: dict[int, float], timeout_s: float, cells: int = 0) -> None:
        for rank, moment in since.items():
            if time.monotonic() - moment > timeout_s:
                nodes = [prose(node) for node in range(cells) if rank_of(node, self.ranks) == rank]
                raise _silent(f"rank {rank}" + (f" ({', '.join(nodes)})" if nodes else ""), timeout_s)

    def map(
        self, work: Callable[[Task, Pulse], T], tasks: Iterable[Task], keep: Callable[[T], None], timeout_s: float
    ) -> Iterator[T]:
        """Yield `work(task, pulse)` for each task, as they end. All ranks share the tasks, rank 0 too.

        `keep` is given each result at once, even while rank 0 is at work.
        """
        self._tell(range(1, self.ranks), "work", work)
        queue, done = iter(tasks), deque[T]()
        given = dict.fromkeys(range(1, self.ranks), 0)  # how many tasks each rank holds
        heard_at: dict[int, float] = {}

        def collect_and_deal(wait_s: float = 0.0) -> None:
            while (arrival := self._listen(wait_s))[1]:
                rank, word, body = arrival
                heard_at[rank], wait_s = time.monotonic(), 0.0
                if word == "done":
                    given[rank] -= 1
                    keep(body)
                    done.append(body)
            self._check_silence({rank: heard_at[rank] for rank in given if given[rank]}, timeout_s)
            for rank in given:
                while given[rank] < _TASKS_AHEAD and (task := next(queue, None)) is not None:
                    if not given[rank]:
                        heard_at[rank] = time.monotonic()
                    given[rank] += 1
                    self._tell([rank], "task", task)

        while (own := next(queue, None)) is not None or any(given.values()):
            collect_and_deal(_ROLL_CALL_S if own is None else 0.0)
            if own is not None:
                keep(result := work(own, collect_and_deal))
                done.append(result)
            while done:
                yield done.popleft()

    def round_trip_s(self, rank: int) -> float:
        """Time one short note to a rank and its answer."""
        began_s = time.perf_counter()
        self._tell([rank], "echo")
        while (word := self._listen(self._timeout_s)[1]) != "echo":
            if not word:
                raise _silent(f"rank {rank}", self._timeout_s)
        return time.perf_counter() - began_s

    def lead(self, job: Callable[[], T], for_others: Callable[[T], Any]) -> T:
        """Do `job`, then end the others' `serve`: it returns `for_others(answer)`, or raises the same error."""
        try:
            answer = job()
        except SilentPeerError:
            raise
        except Exception as error:
            self._tell(range(1, self.ranks), "dismiss", _portable(error, self.rank))
            self._close(error)
            raise
        self._tell(range(1, self.ranks), "dismiss", for_others(answer))
        self._close(answer)
        return answer

    def _close(self, answer: Any) -> None:
        failed = isinstance(answer, Exception)
        if not self._link.close(_GRACE_S if failed else self._timeout_s):
            raise SilentPeerError(str(answer)) if failed else _silent("a rank", self._timeout_s)

    # The other ranks

    def report_in(self, body: Any) -> None:
        self._tell([0], "here", body)

    def serve(self, find_scheme: Callable[[Any], Scheme]) -> Any:
        """Carry out rank 0's orders, and return its parting answer."""
        try:
            answer = self._obey(find_scheme)
        except SilentPeerError:
            raise
        except Exception as error:
            failure = _portable(error, self.rank)
            self._tell([0], "failed", (None, failure))
            give_up = time.monotonic() + _GRACE_S + _stagger_s(self.rank)
            while (arrival := self._listen(give_up - time.monotonic()))[1] != "dismiss":
                if time.monotonic() > give_up:
                    raise SilentPeerError(str(failure)) from error
            answer = arrival[2]
        try:
            self._close(answer)
        except SilentPeerError:
            time.sleep(_stagger_s(self.rank) + 1)  # rank 0 is about to say so
            raise
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _obey(self, find_scheme: Callable[[Any], Scheme]) -> Any:
        runtime: Runtime | None = None
        frames: list[bytes] = []  # in a mesh, a neighbour's frame can overtake rank 0's order
        work: Any = None
        grants, reports, owes_report = 0, False, False
        while True:
            running = runtime is not None and not runtime.finished
            patience_s = self._timeout_s + _stagger_s(self.rank) + 1 if running else math.inf
            _, word, body = self._listen(0.0 if owes_report else patience_s)
            if word == "dismiss":
                if runtime and isinstance(body, Exception):
                    runtime.print_unreported_output()
                return body
            if word == "frame":
                frames.append(body)
            elif word == "run":
                reference, plan = body
                self._run = plan.run
                self._timeout_s, grants, reports = plan.options.timeout_s, 0, False
                runtime = self._runtime_for(find_scheme(reference), plan)
            elif word == "grant" and runtime:
                runtime.allow(body)
                grants += 1
            elif word == "start profile":
                self._link.stopwatch = Stopwatch()
            elif word == "end profile":
                self._tell([0], "profile", self._own_profile(body))
            elif word == "echo":
                self._tell([0], "echo")
            elif word == "work":
                work = body
            elif word == "task":
                self._tell([0], "done", work(body, lambda: self._pulse([0])))
            elif not word and not owes_report:
                raise _silent("rank 0 (the controller)", self._timeout_s)
            if runtime is not None:
                frames = [frame for frame in frames if not runtime.accept(frame)]
                try:
                    runtime.advance()
                except SilentPeerError:
                    raise
                except (InputError, RunError) as error:  # rank 0 may still have other runs to make
                    runtime.print_unreported_output()
                    self._tell([0], "failed", (self._run, _portable(error, self.rank)))
                    runtime, owes_report = None, False
                    continue
                reports |= runtime.needs_grants or word == "keep reporting"
                if not word:  # nothing more has come, so this rank is at rest
                    self._tell([0], "present", self._standing(runtime, grants))
                owes_report = bool(word) and (owes_report or word == "roll call" or (reports and word in _MOVING))


def _all_waits(standings: dict[int, _Standing]) -> dict[int, Waiting] | None:
    """A rank reports only while its nodes wait. If no frame is under way either, the whole run waits."""
    for sender, standing in standings.items():
        if any(standing.sent[receiver] != other.received[sender] for receiver, other in standings.items()):
            return None
    return {node: waiting for standing in standings.values() for node, waiting in standing.waits.items()}


def _stagger_s(rank: int) -> float:
    """Let rank 1 report what several ranks notice at once."""
    return 0.0 if rank == 1 else 1.5


def _silent(who: str, timeout_s: float) -> SilentPeerError:
    return SilentPeerError(f"{who} has been silent for {timeout_s:g} s; if it is only slow, raise timeout_s")


def _portable(error: Exception, rank: int) -> Exception:
    """Return an error that any rank can unpickle."""
    if isinstance(error, InputError | RunError):
        return type(error)(str(error))
    return RunError(f"rank {rank} raised {type(error).__name__}: {error}")
