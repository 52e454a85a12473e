"""What precoders achieve, under the summary's keys, whoever made them."""

import warnings
from typing import Any

import numpy as np

from coordee.errors import InputError
from coordee.model import fading, metrics
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.timeline import Timeline
from coordee.model.units import Complexes, as_array, in_bits


def scores(problem: Problem, achieved: metrics.Performance) -> dict[str, Any]:
    efficiency, sum_rate = float(achieved.ee_nat_per_j_hz), float(achieved.sum_rate_nat_per_s_hz)
    fairness = metrics.fairness(achieved.rates_nat_per_s_hz, problem.bandwidth_hz)
    found = {
        "ee_nat_per_j_hz": efficiency,
        "ee_bit_per_j": in_bits(efficiency, problem.bandwidth_hz),
        "sum_rate_nat_per_s_hz": sum_rate,
        "sum_rate_bit_per_s": in_bits(sum_rate, problem.bandwidth_hz),
        "user_rate_nat_per_s_hz": achieved.rates_nat_per_s_hz.tolist(),
        "tx_power_w": achieved.tx_power_w.tolist(),
    } | {name: value.item() for name, value in fairness.items()}
    if problem.min_rate_bit_per_s is not None:
        missed = metrics.floors_missed(problem, achieved.rates_nat_per_s_hz)
        found |= {"floors_met": not missed, "users_below_floor": missed}
    return found


def by_slot(problem: Problem, options: Options, timeline: Timeline, precoders: Complexes) -> metrics.Performance:
    blocks = fading.true_blocks(problem, options, timeline)
    parts = [vars(metrics.evaluate(problem, precoders[slots], channels)) for slots, channels in blocks]
    return metrics.Performance(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def delivered(problem: Problem, timeline: Timeline, slots: Any) -> metrics.Performance:
    """Return the means after the warm-up. `slots` has each slot's rates and powers."""
    means = (each[timeline.warmup_slots :].mean(axis=0) for each in (slots.rates_nat_per_s_hz, slots.tx_power_w))
    return metrics.performance(problem, *means)


def evaluate(problem: Problem, options: Options, given: Any) -> dict[str, Any]:
    timeline = Timeline.of(problem, options)
    precoders = _checked(problem, timeline, given)
    if timeline:
        each = by_slot(problem, options, timeline, np.broadcast_to(precoders, (timeline.slots, *problem.beam_shape)))
        peak_w, found = each.tx_power_w.max(axis=0), scores(problem, delivered(problem, timeline, each))
    else:
        achieved = metrics.evaluate(problem, precoders)
        peak_w, found = achieved.tx_power_w, scores(problem, achieved)
    over = np.flatnonzero(peak_w > problem.power_max_w * (1 + 1e-6)).tolist()  # single precision passes
    for j in over[:1]:
        limit_w = problem.power_max_w[j]
        warnings.warn(f"BS {j} breaks its power limit: {peak_w[j]:.6g} W against {limit_w:.6g} W", stacklevel=3)
    stalled = None if timeline else bool(metrics.is_stalled(problem, precoders))
    return found | {"stalled": stalled, "within_power_limits": not over}


def _checked(problem: Problem, timeline: Timeline | None, given: Any) -> Complexes:
    try:
        precoders = np.asarray(as_array(given), complex)
    except (TypeError, ValueError):
        raise InputError(f"precoders must be an array of numbers, not {type(given).__name__}") from None
    shapes = [problem.beam_shape, *([(timeline.slots, *problem.beam_shape)] if timeline else [])]
    if precoders.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"precoders have the shape {precoders.shape}, not {wanted}: a row for each user's beam")
    if not np.isfinite(precoders).all():
        raise InputError("precoders hold NaN or infinity")
    absent = np.arange(precoders.shape[-1]) >= problem.antennas[problem.serving][:, None]
    if (precoders * (absent[:, None] if problem.streams else absent)).any():
        raise InputError("precoders use antennas that their BS does not have; those entries must be 0")
    return precoders
