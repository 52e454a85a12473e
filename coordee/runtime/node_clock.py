"""One node's simulated time, which moves while the node waits or computes."""

import math
from array import array

import numpy as np

from coordee.backhaul.addresses import label
from coordee.backhaul.ledger import WORK_COLUMNS
from coordee.environment.processors import work_time_s
from coordee.model.units import Reals
from coordee.runtime.plan import Plan
from coordee.runtime.steps import TimeIsUp


class NodeClock:
    """A node's simulated clock, its logical clock, and the processor whose work moves them.

    Work is counted in flops and not measured, so that results repeat.
    """

    def __init__(self, node: int, plan: Plan) -> None:
        options, timeline = plan.options, plan.timeline
        self.now_s = 0.0
        self.tick = 0  # Lamport's logical clock, which orders the log however the nodes are spread over ranks
        self.slot = 0  # in a time-varying run, the slot that `now_s` lies in
        self.episode_began_s = 0.0
        self.woke_s = 0.0  # when the node last ended a wait
        self.last_arrival_s = 0.0
        # Whether anything but messages and work has moved or read the clock. If not, the run can be timed again.
        self.was_used = timeline is not None
        self.meter = np.zeros(1)  # the flops that the clock has yet to show; the node's `Cell` adds to this too

        self._allowed_s = options.deadline_s if options.deadline_s and plan.enforces_deadline else math.inf
        # A time-varying run has a deadline for each episode. Its nodes go on, and begin the next one together.
        self._crash_s = (options.crash_s or {}).get(label(node), math.inf)
        if timeline and timeline.is_over(self._crash_s):
            self._crash_s = math.inf
        # A node may still act at the instant of its deadline, but not at that of its crash.
        self.stops_s = min(math.inf if timeline else self._allowed_s, self._crash_s * (1 - 1e-12) - math.ulp(0))
        self.has_time_limit = min(self.stops_s, self._allowed_s) < math.inf
        self.has_stopped = self.has_crashed = False

        self._node, self._timeline, self._flops_per_s = node, timeline, float(plan.speeds[node])
        self._slot_s = options.slot_s if timeline else 0.0
        self._worked_s = 0.0  # how far work has moved the clock since the node last waited for a message or a slot
        self._work_log = array("d")

    def read(self) -> float:
        """Return the time, for a program whose course may depend on it."""
        self.was_used = True
        self.finish_work()
        return self.now_s

    def wait_until(self, time_s: float, is_timer: bool = False) -> None:
        """Let time pass. A timer that was set after some work ends as much later, so the pipeline hides it too."""
        if time_s >= self.now_s:
            self.woke_s = time_s
            self._worked_s *= is_timer
            self._move_to(time_s)

    def note_arrival(self, arrival_s: float) -> None:
        """Wait for a message that arrives at this time, unless it is there already."""
        if arrival_s > self.last_arrival_s:
            self.last_arrival_s = arrival_s
        if arrival_s >= self.now_s:
            self.woke_s, self._worked_s = arrival_s, 0.0
            self._move_to(arrival_s)

    def finish_work(self) -> None:
        """Move the clock over the work on the meter. Raise `TimeIsUp` if the node must stop before that is done."""
        if flops := self.meter.item():
            work_s = work_time_s(flops, self._flops_per_s, self._slot_s)
            if work_s and self.now_s + work_s > self.stops_s:
                raise TimeIsUp
            self.meter[0] = 0.0
            self._work_log.fromlist([self._node, self.tick, flops, self.now_s])
            if work_s:
                self._worked_s += work_s
                self._move_to(self.now_s + work_s)

    def _move_to(self, time_s: float) -> None:
        if time_s > self.now_s:
            self.now_s = time_s
            if self._timeline:
                self.slot = min(self._timeline.slot_at(time_s), self._timeline.slots - 1)

    def transmits_from_s(self) -> float:
        """Return when precoders that are ready now can be used. A pipeline hides up to one slot of the work on them."""
        self.finish_work()
        return max(self.now_s - min(self._worked_s, self._slot_s), self.last_arrival_s)

    @property
    def intervals_of_work(self) -> int:
        return len(self._work_log) // len(WORK_COLUMNS)

    def work(self) -> Reals:
        """Return a row of `WORK_COLUMNS` for each interval of work."""
        return np.array(self._work_log).reshape(-1, len(WORK_COLUMNS))

    # Deadlines and crashes

    @property
    def deadline_at_s(self) -> float:
        """The simulated time by which the current episode of the scheme must have its answer."""
        return self.episode_began_s + self._allowed_s

    def is_past_deadline(self) -> bool:
        """Return whether the deadline passes before the node has done the work that it has begun."""
        return self._allowed_s < math.inf and self.now_s + self._pending_s() > self.deadline_at_s

    def check_work_ends_in_time(self) -> None:
        """Raise `TimeIsUp` if the node must stop before it has done the work that it has begun."""
        if self.stops_s < math.inf and (work_s := self._pending_s()) and self.now_s + work_s > self.stops_s:
            raise TimeIsUp

    def stop(self) -> None:
        """End the node's signalling at `stops_s`, in the middle of whatever it is computing or waiting for."""
        if math.isfinite(self._flops_per_s):
            # The margin keeps the time within the limit when it is added up again from the log, with other rounding.
            possible_flops = (self.stops_s * (1 - 1e-12) - self.now_s) * self._flops_per_s
            self.meter[0] = min(self.meter[0], max(math.floor(possible_flops), 0))
        self.finish_work()
        self.has_crashed = self._crash_s <= self._allowed_s or self._timeline is not None
        self._move_to(self._crash_s if self.has_crashed else self.stops_s)
        self.stops_s = math.inf
        self.has_stopped = self.was_used = True

    def _pending_s(self) -> float:
        return work_time_s(self.meter.item(), self._flops_per_s, self._slot_s)
