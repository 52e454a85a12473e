"""Which users have data in each slot."""

from collections.abc import Iterator

import numpy as np

from coordee.common.notes import Note, change, warning
from coordee.environment.problem import Problem
from coordee.environment.randomness import Purpose, stream
from coordee.environment.timeline import BURSTS, Timeline
from coordee.model.units import Complexes, Flags, Reals
from coordee.settings.options import Options

_PERIODS_AT_A_TIME = 64  # fixed, so that a longer run extends a shorter one


def busy_by_slot(problem: Problem, options: Options, timeline: Timeline) -> Flags:
    """Return [T, N]: the user's own traffic, or else a seeded two-state Markov chain for each user."""
    if problem.busy is not None:
        return np.array(problem.busy[: timeline.slots])
    busy = np.ones((timeline.slots, problem.users), bool)
    for user, load in enumerate(np.full(problem.users, options.load or 1.0).tolist()):
        if load < 1:
            random = stream(options.seed, options.draw, Purpose.TRAFFIC, user)
            busy[:, user] = _chain(random, load, max(1.0, options.burst_s / options.slot_s), timeline.slots)
    return busy


def _chain(random: "np.random.Generator", load: float, burst_slots: float, slots: int) -> Flags:
    """Return one user's activity [slots] under an on-off Markov chain that starts in its steady state.

    The active and inactive periods are geometric, and so is the rest of the period in which the chain starts.
    """
    inactive_slots = max(burst_slots * (1 - load) / load, 1.0)
    mean_slots = np.array([inactive_slots, inactive_slots * load / (1 - load)]).clip(1, 1e15)
    starts_active = int(random.random() < load)
    states = (starts_active + np.arange(_PERIODS_AT_A_TIME)) % 2
    periods: list[int] = []
    covered = 0
    while covered < slots:
        lengths = random.geometric(1 / mean_slots[states]).clip(max=slots).tolist()
        periods, covered = [*periods, *lengths], covered + sum(lengths)
    period_of_slot = np.searchsorted(np.cumsum(periods), np.arange(slots), side="right")
    return (starts_active + period_of_slot) % 2 == 1


def pilots_by_slot(busy: Flags, hold_slots: int) -> Flags:
    """Return which users send pilots [T, N]: those active in the slot, or in one of the `hold_slots` before it."""
    slots = np.arange(len(busy))[:, None]
    return slots - np.maximum.accumulate(np.where(busy, slots, -hold_slots - 1), axis=0) <= hold_slots


def unmet_bursts(problem: Problem, options: Options) -> Iterator[Note]:
    """Yield a note on each traffic setting that has no effect or cannot be met."""
    if options.pilot_hold_s is not None and not has_traffic(problem, options):
        yield change("pilot_hold_s has no effect, since every user is always active; set load below 1")
    if problem.busy is not None:
        if unused := [name for name in BURSTS if name in options.changed()]:
            yield warning(f"busy takes the place of {' and '.join(unused)}")
        return
    # An inactive period lasts a slot at least, so a load near 1 needs long bursts.
    load = max((each for each in np.ravel(options.load or 1.0).tolist() if each < 1), default=0.0)
    least_s = options.slot_s * load / (1 - load)
    if least_s > options.burst_s * (1 + 1e-9):
        yield warning(f"to reach load={load:g}, bursts last {least_s:.3g} s on average, not burst_s")
    if not load and "burst_s" in options.changed():
        yield change("burst_s has no effect, since every user is always active; set load below 1")


def muted(precoders: Complexes, busy: Flags) -> Complexes:
    """Return the precoders [..., users, M] or [..., users, D, M] with the inactive users' precoders at zero."""
    return precoders if busy.all() else precoders * busy.reshape(*busy.shape, *[1] * (precoders.ndim - busy.ndim))


def load_so_far(own_busy: Flags) -> Reals:
    """Return, for each slot, the share of the slots up to it in which one of these users [T, N_j] had data."""
    if not own_busy.shape[1]:
        return np.ones(len(own_busy))
    return np.cumsum(own_busy.mean(axis=1)) / np.arange(1, len(own_busy) + 1)


def has_traffic(problem: Problem, options: Options) -> bool:
    return problem.busy is not None or bool(np.min(options.load or 1) < 1)


def of_busy_users(problem: Problem, channels: Complexes, busy: Flags) -> Problem:
    """Return one slot's static problem, in which the inactive users have no channel and no minimum rate."""
    min_rates = None if problem.min_rate_bit_per_s is None else problem.min_rate_bit_per_s * busy
    static = problem.replace(channels=muted(channels, np.tile(busy, (problem.cells, 1))), min_rate_bit_per_s=min_rates)
    static.busy = None
    return static
