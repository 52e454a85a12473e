"""The performance of any given precoders, under the summary's keys."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul.links import Backhaul, backhaul_of
from coordee.common.errors import InputError
from coordee.environment import fading, metrics, traffic
from coordee.environment.problem import Problem
from coordee.environment.timeline import Timeline
from coordee.model.units import Complexes, Flags, Reals, as_array, in_bits
from coordee.results import joint_scoring
from coordee.settings.options import Options

Summary = dict[str, Any]  # as JSON holds it; docs/reference/file-formats.md lists the keys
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


def evaluate(problem: Problem, options: Options, given: ArrayLike, link_settings: Sequence[str] = ()) -> Summary:
    """Check a user's precoders and return their scores. Warn if they exceed a power limit.

    `link_settings` names the settings of the backhaul that the user gave, which only joint precoders depend on.
    """
    timeline = Timeline.of(problem, options)
    precoders = _checked(problem, timeline, given)
    is_joint = metrics.are_joint(problem, precoders)
    if link_settings and not is_joint and problem.cells > 1:
        raise InputError(f"{link_settings[0]} is a setting of a run, and affects only the scores of joint precoders")
    if timeline:
        precoders = np.broadcast_to(precoders, (timeline.slots, *problem.precoders_shape(is_joint)))
        each, achieved = in_time(problem, options, timeline, precoders)
        peak_w = each.tx_power_w.max(axis=0)
    else:
        each = achieved = metrics.evaluate(problem, precoders)
        peak_w = achieved.tx_power_w
    found = scores_of_one(problem, achieved)
    if is_joint:
        backhaul, stations = backhaul_of(options, problem.cells), metrics.transmitting_stations(problem, precoders)
        if timeline:
            stations = stations & traffic.busy_by_slot(problem, options, timeline)[..., None]
        found, _ = on_backhaul(problem, backhaul, timeline, achieved, each.rates_nat_per_s_hz, stations, {})
    over = np.flatnonzero(peak_w > problem.power_max_w * (1 + 1e-6)).tolist()  # single precision passes
    for j in over[:1]:
        limit_w = problem.power_max_w[j]
        warnings.warn(f"BS {j} breaks its power limit: {peak_w[j]:.6g} W against {limit_w:.6g} W", stacklevel=3)
    stalled = None if timeline else bool(metrics.is_stalled(problem, precoders))
    return found | {"stalled": stalled, "within_power_limits": not over}


def on_backhaul(
    problem: Problem,
    backhaul: Backhaul,
    timeline: Timeline | None,
    radio: metrics.Performance,
    rates_by_slot: Reals,
    stations: Flags,
    signalling_loads: Mapping[int, float],
) -> tuple[Summary, Reals]:
    """Return the scores of one run of joint transmission, and its delivered rates in each slot.

    `radio` is what the radio links achieve. `stations` is [N, K], or in a time-varying run [T, N, K].
    """
    if timeline:
        carried = joint_scoring.time_varying(
            problem, backhaul, timeline, radio, rates_by_slot, stations, signalling_loads
        )
        stations = np.asarray(stations[timeline.warmup_slots :].any(axis=0))
    else:
        carried = joint_scoring.static(problem, backhaul, radio, stations)
    entries = joint_scoring.summary_entries(problem, backhaul, radio, carried, stations)
    return scores_of_one(problem, carried.achieved) | entries, carried.rates_by_slot


def _checked(problem: Problem, timeline: Timeline | None, given: ArrayLike) -> Complexes:
    try:
        precoders = np.asarray(as_array(given), complex)
    except (TypeError, ValueError):
        raise InputError(f"precoders must be an array of numbers, not {type(given).__name__}") from None

    def shapes(is_joint: bool) -> list[tuple[int, ...]]:
        shape = problem.precoders_shape(is_joint)
        return [shape, *([(timeline.slots, *shape)] if timeline else [])]

    joint_shapes = [] if problem.streams or problem.cells == 1 else shapes(is_joint=True)
    if precoders.shape not in shapes(is_joint=False) + joint_shapes:
        wanted = " or ".join(map(str, shapes(is_joint=False)))
        jointly = f". Joint precoders have the shape {' or '.join(map(str, joint_shapes))}" * bool(joint_shapes)
        raise InputError(
            f"precoders have the shape {precoders.shape}, not {wanted}: a row for each user's precoder{jointly}"
        )
    if not np.isfinite(precoders).all():
        raise InputError("precoders hold NaN or infinity")
    absent = np.arange(problem.channels.shape[-1]) >= problem.antennas[:, None]
    absent = absent.ravel() if precoders.shape in joint_shapes else absent[problem.serving]
    if (precoders * (absent[:, None] if problem.streams else absent)).any():
        raise InputError("precoders use antennas that their BS does not have; those entries must be 0")
    return precoders
