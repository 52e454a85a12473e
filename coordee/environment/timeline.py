"""The slots of a time-varying run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coordee.common.errors import InputError
from coordee.common.notes import Note, change
from coordee.environment.problem import Problem
from coordee.model.units import Integers, Reals
from coordee.settings.limits import MAX_ENTRIES
from coordee.settings.options import SLOT_ROUNDING, Options, slots_in

BURSTS = ("load", "burst_s")
WORLD = ("speed_kmh", "carrier_hz", "slot_s", "duration_s", "warmup_s", *BURSTS)  # alike for all schemes compared
INEXACT_CSI = ("csi_period_s", "csi_delay_s", "csi_error_db", "predict")
CSI_SETTINGS = (*INEXACT_CSI, "pilot_hold_s")
TIME_SETTINGS = (*WORLD, "period_s", "csi_period_s", "csi_delay_s", "predict", "pilot_hold_s")
_MOST_SLOTS = 10**6


@dataclass(frozen=True)
class Timeline:
    slot_s: float
    slots: int
    warmup_slots: int
    csi_delay_slots: int
    csi_period_slots: int
    is_clarke: bool  # the channels fade by Clarke's model, and do not come from a file

    @classmethod
    def of(cls, problem: Problem, options: Options) -> "Timeline | None":
        """Return the run's timeline, or None for a static run."""
        slot_s, changed = options.slot_s, options.changed()
        if not is_time_varying(problem, options):
            for name in changed.keys() & TIME_SETTINGS:
                raise InputError(
                    f"{name} applies to a time-varying run; set speed_kmh or load, or give channels with a time axis"
                )
            return None
        if problem.series is not None:
            for name in changed.keys() & {"speed_kmh", "carrier_hz"}:
                raise InputError(f"{name} makes channels fade, but these have a time axis of their own")
        for name in ("speed_kmh", "load"):
            if isinstance(values := changed.get(name), list) and len(values) not in (1, problem.users):
                raise InputError(f"{name} lists {len(values)} values for {problem.users} users")
        has_bursts = "burst_s" in changed or (problem.busy is None and np.min(options.load or 1) < 1)
        if has_bursts and options.burst_s < slot_s * (1 - SLOT_ROUNDING):
            raise InputError(
                f"burst_s is {options.burst_s:g} s, but a burst cannot be shorter than slot_s, {slot_s:g} s"
            )

        slots = _length(problem, options)
        warmup = slots // 5 if options.warmup_s is None else slots_in(options.warmup_s, slot_s)
        if warmup >= slots:
            raise InputError(f"warmup_s leaves no slot to score: the run lasts {slots * slot_s:g} s")
        delay, period = (
            min(slots_in(each or 0, slot_s), slots) for each in (options.csi_delay_s, options.csi_period_s)
        )
        return cls(slot_s, slots, warmup, delay, max(period, 1), is_clarke=problem.series is None)

    @property
    def duration_s(self) -> float:
        return self.slots * self.slot_s

    @property
    def scored_s(self) -> float:
        return (self.slots - self.warmup_slots) * self.slot_s

    def slot_at(self, time_s: float) -> int:
        return math.floor(time_s / self.slot_s + SLOT_ROUNDING)

    def instant_at(self, time_s: float) -> int:
        """Return the time in ten-thousandths of a slot. A node that stays within one counts as not advancing."""
        return math.floor(time_s / self.slot_s * 10_000)

    def first_slot_from(self, time_s: float) -> int:
        """Return the first slot that begins at this time or later."""
        return slots_in(time_s, self.slot_s)

    def whole_slots(self, time_s: float) -> int:
        """Return a length of time in slots, rounded up, and at most the length of the run."""
        return slots_in(min(time_s, self.duration_s), self.slot_s)

    def is_over(self, time_s: float) -> bool:
        return time_s / self.slot_s + SLOT_ROUNDING >= self.slots

    def estimated_in(self, slots: ArrayLike) -> Integers:
        """Return the slot of a BS's newest CSI estimate in each of these slots. That of slot 0 has no delay."""
        known_up_to = np.maximum(np.subtract(slots, self.csi_delay_slots), 0)
        return known_up_to - known_up_to % self.csi_period_slots

    sounded_in = estimated_in  # its released name

    def measured_s(self, slots: ArrayLike) -> Reals:
        """Return when a BS's newest CSI estimate was measured, in seconds, for each of these slots."""
        return np.multiply(self.estimated_in(slots), self.slot_s, dtype=float)


def is_time_varying(problem: Problem, options: Options) -> bool:
    return any(each is not None for each in (options.speed_kmh, options.load, problem.series, problem.busy))


def _length(problem: Problem, options: Options) -> int:
    """Return the number of slots: those of `duration_s`, or else of the user's own channels or traffic."""
    brought = {"the channels have": problem.series.slots} if problem.series else {}
    if problem.busy is not None:
        brought["busy has"] = len(problem.busy)
    if options.duration_s or not brought:
        slots = max(1, slots_in(options.duration_s or 1.0, options.slot_s))
    elif len(set(brought.values())) > 1:
        lengths = " but ".join(f"{what} {count:,} slots" for what, count in brought.items())
        raise InputError(f"{lengths}; give them the same length, or set duration_s")
    else:
        slots = min(brought.values())
    for what, count in brought.items():
        if slots > count:
            raise InputError(f"duration_s needs {slots:,} slots, but {what} {count:,}")
    if slots > (most := min(_MOST_SLOTS, 4 * MAX_ENTRIES // problem.channels[0].size)):
        raise InputError(f"duration_s / slot_s is {slots:,} slots, past this network's limit of {most:,}")
    return slots


def roundings(options: Options, timeline: Timeline) -> Iterator[Note]:
    """Yield a note on each time that is no whole number of slots."""
    used_slots = {
        "duration_s": timeline.slots,
        "warmup_s": timeline.warmup_slots,
        "period_s": options.period_slots(),
        "csi_period_s": timeline.csi_period_slots,
        "csi_delay_s": timeline.csi_delay_slots,
        "pilot_hold_s": timeline.whole_slots(options.pilot_hold_s or 0),
    }
    given = {name: time_s for name, time_s in options.changed().items() if name in used_slots}
    picoseconds = math.gcd(*(round(time_s * 1e12) for time_s in (options.slot_s, *given.values())))
    for name, time_s in given.items():
        if not math.isclose(time_s / options.slot_s, used_slots[name], abs_tol=SLOT_ROUNDING):
            used = f"{name}={time_s:g} is used as {used_slots[name] * options.slot_s:g} s"
            if time_s > used_slots[name] * options.slot_s:
                yield change(f"{used}, the length of the run")
            else:
                yield change(f"{used}, a whole number of slots; slot_s={picoseconds / 1e12:.12g} would fit")
