"""The speeds of the nodes' processors, and the time that their work takes."""

import numpy as np

from coordee.common.errors import InputError
from coordee.compiling.marks import compilable_inline
from coordee.environment.problem import Problem
from coordee.model.units import Integers, Reals
from coordee.settings.options import SLOT_ROUNDING, Options


def speeds_of(options: Options, cells: int) -> Reals:
    """Return the flops a second of each BS, and last of the controller. Infinity stands for work that takes no time."""
    given = np.atleast_1d(np.inf if options.flops_per_s is None else options.flops_per_s)
    if len(given) not in (1, cells):
        raise InputError(f"flops_per_s lists {len(given)} values, but there are {cells} cells")
    return np.append(np.full(cells, given, float), options.controller_flops_per_s or given.max())


def speedup(flops: Reals | float, speeds: Reals, time_s: Reals | float) -> Reals:
    """Return the time of all the work on the fastest BS alone, over the time that it took. NaN if that is 0."""
    return np.divide(flops / speeds[:-1].max(), np.where(np.asarray(time_s) > 0, time_s, np.nan))


@compilable_inline
def slots_taken(work_s: float, slot_s: float) -> int:
    """Return how many slots pass before a node that began at a slot's start can begin again."""
    return max(1, int(np.ceil(min(work_s / slot_s, 1e9) - SLOT_ROUNDING)))


@compilable_inline
def work_time_s(flops: float, flops_per_s: float, slot_s: float) -> float:
    """Return how long this many flops take.

    Less than a millionth of a slot counts as 0, or even the fastest processor would separate simultaneous events.
    """
    work_s = flops / flops_per_s
    return work_s if work_s >= 1e-6 * slot_s else 0.0


def dimensions_of(problem: Problem, options: Options) -> Integers:
    """Return the dimension [K] in which each BS works: M_j, or under `subspace` at most the users' antennas in all."""
    return np.minimum(problem.antennas, problem.users * problem.user_antennas) if options.subspace else problem.antennas
