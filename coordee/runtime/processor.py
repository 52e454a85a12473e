"""One node's processor. Its work is counted and not timed, so that results repeat."""

import math
from array import array

import numpy as np

from coordee.backhaul.ledger import WORK_COLUMNS
from coordee.model.units import Reals
from coordee.world.processors import work_time_s


class Processor:
    def __init__(self, node: int, flops_per_s: float, slot_s: float) -> None:
        self.meter = np.zeros(1)  # the flops that the clock has yet to show; the node's cell adds to this too
        self.ahead_s = 0.0  # how far work has moved the clock, since the node last waited for a message or a slot
        self._node, self._flops_per_s, self._slot_s, self._done = node, flops_per_s, slot_s, array("d")

    def finish(self, tick: int, now_s: float) -> float:
        """Note the work on the meter, and return the time that it takes."""
        flops, self.meter[0] = self.meter.item(), 0.0
        self._done.extend((self._node, tick, flops, now_s))
        self.ahead_s += (work_s := work_time_s(flops, self._flops_per_s, self._slot_s))
        return work_s

    def pending_s(self) -> float:
        """Return the time that the work on the meter will take."""
        return work_time_s(self.meter.item(), self._flops_per_s, self._slot_s)

    def abandon_after(self, time_s: float) -> None:
        """Take off the meter whatever cannot be done within this time."""
        if self.meter[0] and math.isfinite(self._flops_per_s):
            self.meter[0] = min(self.meter[0], max(math.floor(time_s * self._flops_per_s), 0))

    def work(self) -> Reals:
        return np.array(self._done).reshape(-1, len(WORK_COLUMNS))
