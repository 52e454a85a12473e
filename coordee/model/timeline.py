"""The slots of a run in time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coordee.errors import InputError
from coordee.model.limits import MAX_ENTRIES
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.units import Reals

WORLD = ("speed_kmh", "carrier_hz", "slot_s", "duration_s", "warmup_s")  # alike for all schemes that are compared
TIME_SETTINGS = (*WORLD, "period_s", "csi_delay_s")
_ROUNDING = 1e-9  # of a slot
_MOST_SLOTS = 10**6


@dataclass(frozen=True)
class Timeline:
    slot_s: float
    slots: int
    warmup_slots: int
    csi_delay_slots: int

    @classmethod
    def of(cls, problem: Problem, options: Options) -> "Timeline | None":
        """Return None for a still run."""
        series, slot_s, changed = problem.series, options.slot_s, options.changed()
        if options.speed_kmh is None and series is None:
            for name in changed.keys() & TIME_SETTINGS:
                raise InputError(f"{name} applies to a run in time; set speed_kmh, or give channels with a time axis")
            return None
        if series is not None:
            for name in changed.keys() & {"speed_kmh", "carrier_hz"}:
                raise InputError(f"{name} makes channels fade, but these have a time axis of their own")
        elif isinstance(options.speed_kmh, list) and len(options.speed_kmh) not in (1, problem.users):
            raise InputError(f"speed_kmh lists {len(options.speed_kmh)} values for {problem.users} users")

        duration_s = options.duration_s or (1.0 if series is None else series.slots * slot_s)
        slots = max(1, _slots_in(duration_s, slot_s))
        if series is not None and slots > series.slots:
            raise InputError(f"duration_s needs {slots:,} slots, but the channels have {series.slots:,}")
        if slots > (most := min(_MOST_SLOTS, 4 * MAX_ENTRIES // problem.channels[0].size)):
            raise InputError(f"duration_s / slot_s is {slots:,} slots, past this network's limit of {most:,}")
        warmup = slots // 5 if options.warmup_s is None else _slots_in(options.warmup_s, slot_s)
        if warmup >= slots:
            raise InputError(f"warmup_s leaves no slot to score: the run lasts {slots * slot_s:g} s")
        return cls(slot_s, slots, warmup, min(_slots_in(options.csi_delay_s, slot_s), slots))

    @property
    def duration_s(self) -> float:
        return self.slots * self.slot_s

    def slot_at(self, time_s: float) -> int:
        return math.floor(time_s / self.slot_s + _ROUNDING)

    def instant_at(self, time_s: float) -> int:
        """Number the ten-thousandths of a slot. A node that stays within one is as good as standing still."""
        return math.floor(time_s / self.slot_s * 10_000)

    def first_slot_from(self, time_s: float) -> int:
        """Return the first slot that begins at this time or later."""
        return _slots_in(time_s, self.slot_s)

    def is_over(self, time_s: float) -> bool:
        return time_s / self.slot_s + _ROUNDING >= self.slots

    def measured_s(self, slots: ArrayLike) -> Reals:
        """Return when the estimate that a BS has in each of these slots was true."""
        return np.maximum(np.subtract(slots, self.csi_delay_slots), 0) * self.slot_s


def period_slots(options: Options, default_s: float = 0.0) -> int:
    """Return `period_s`, or else the default, in whole slots: one at least."""
    return max(1, _slots_in(options.period_s or default_s, options.slot_s))


def _slots_in(time_s: float, slot_s: float) -> int:
    return math.ceil(time_s / slot_s - _ROUNDING)
