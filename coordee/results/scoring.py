"""The performance of any given precoders, under the summary's keys."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coordee.common.errors import InputError
from coordee.environment import fading, metrics, traffic
from coordee.environment.problem import Problem
from coordee.environment.timeline import Timeline
from coordee.model.units import Complexes, as_array, in_bits
from coordee.settings.options import Options

Summary = dict[str, Any]  # as JSON holds it; docs/files.md lists the keys
MAY_BE_UNDEFINED = ("least_rate_bit_per_s", "jain_index", "floors_met")  # as when no user was active


def scores(problem: Problem, achieved: metrics.Performance) -> dict[str, ArrayLike]:
    """Return the summary's keys, each with any leading axes of `achieved`. NaN marks what is undefined."""
    rates, applies = metrics.judged_rates(achieved)
    found: dict[str, ArrayLike] = {
        "ee_nat_per_j_hz": achieved.ee_nat_per_j_hz,
        "ee_bit_per_j": in_bits(achieved.ee_nat_per_j_hz, problem.bandwidth_hz),
        "sum_rate_nat_per_s_hz": achieved.sum_rate_nat_per_s_hz,
        "sum_rate_bit_per_s": in_bits(achieved.sum_rate_nat_per_s_hz, problem.bandwidth_hz),
        "user_rate_nat_per_s_hz": achieved.rates_nat_per_s_hz,
        "tx_power_w": achieved.tx_power_w,
        **metrics.fairness(rates.compress(applies, axis=-1), problem.bandwidth_hz),
    }
    if isinstance(achieved, metrics.UnderTraffic):
        found |= {"user_busy_share": achieved.busy_share, "user_rate_when_busy_nat_per_s_hz": rates}
    if problem.floors_nat_per_s_hz is not None:
        is_met = ~metrics.below_min_rate(problem.floors_nat_per_s_hz, achieved).any(axis=-1)
        found["floors_met"] = is_met if applies.any() else np.nan
    return found


def scores_of_one(problem: Problem, achieved: metrics.Performance) -> Summary:
    """Return the scores of a single run as plain Python values, with None for what is undefined."""
    found = {name: np.asarray(value).tolist() for name, value in scores(problem, achieved).items()}
    found |= {name: None for name in MAY_BE_UNDEFINED if np.isnan(found.get(name, 0))}
    if problem.floors_nat_per_s_hz is not None:
        below = metrics.below_min_rate(problem.floors_nat_per_s_hz, achieved)
        found["users_below_floor"] = np.flatnonzero(below).tolist()
    return found


def in_time(
    problem: Problem, options: Options, timeline: Timeline, precoders: Complexes
) -> tuple[metrics.Performance, metrics.Performance]:
    """Return what precoders [T, N, M] achieve in each slot, and the means after the warm-up."""
    busy = traffic.busy_by_slot(problem, options, timeline)
    tally, blocks = metrics.Tally(problem, timeline.warmup_slots, busy), fading.true_blocks(problem, options, timeline)
    parts = [vars(tally.add(traffic.muted(precoders[slots], busy[slots]), channels)) for slots, channels in blocks]
    each = metrics.Performance(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    return each, tally.delivered()


def evaluate(problem: Problem, options: Options, given: ArrayLike) -> Summary:
    """Check a user's precoders and return their scores. Warn if they exceed a power limit."""
    timeline = Timeline.of(problem, options)
    precoders = _checked(problem, timeline, given)
    if timeline:
        precoders = np.broadcast_to(precoders, (timeline.slots, *problem.beam_shape))
        each, delivered = in_time(problem, options, timeline, precoders)
        peak_w, found = each.tx_power_w.max(axis=0), scores_of_one(problem, delivered)
    else:
        achieved = metrics.evaluate(problem, precoders)
        peak_w, found = achieved.tx_power_w, scores_of_one(problem, achieved)
    over = np.flatnonzero(peak_w > problem.power_max_w * (1 + 1e-6)).tolist()  # single precision passes
    for j in over[:1]:
        limit_w = problem.power_max_w[j]
        warnings.warn(f"BS {j} breaks its power limit: {peak_w[j]:.6g} W against {limit_w:.6g} W", stacklevel=3)
    stalled = None if timeline else bool(metrics.is_stalled(problem, precoders))
    return found | {"stalled": stalled, "within_power_limits": not over}


def _checked(problem: Problem, timeline: Timeline | None, given: ArrayLike) -> Complexes:
    try:
        precoders = np.asarray(as_array(given), complex)
    except (TypeError, ValueError):
        raise InputError(f"precoders must be an array of numbers, not {type(given).__name__}") from None
    shapes = [problem.beam_shape, *([(timeline.slots, *problem.beam_shape)] if timeline else [])]
    if precoders.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"precoders have the shape {precoders.shape}, not {wanted}: a row for each user's precoder")
    if not np.isfinite(precoders).all():
        raise InputError("precoders hold NaN or infinity")
    absent = np.arange(precoders.shape[-1]) >= problem.antennas[problem.serving][:, None]
    if (precoders * (absent[:, None] if problem.streams else absent)).any():
        raise InputError("precoders use antennas that their BS does not have; those entries must be 0")
    return precoders
