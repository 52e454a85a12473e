"""The scores of joint transmission, in which users get only the rates whose shared data the backhaul can carry."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordee.backhaul.links import Backhaul
from coordee.backhaul.shared_data import SharedData, shared_data
from coordee.common.notes import Note
from coordee.environment import metrics
from coordee.environment.metrics import Performance
from coordee.environment.problem import Problem
from coordee.environment.timeline import Timeline
from coordee.model.units import Flags, Reals, in_bits

SHARED_DATA = "shared_data_bit_per_s"  # a summary has this key if, and only if, its scheme transmits jointly


class Carried(NamedTuple):
    """What is left of the radio links' performance on a backhaul."""

    achieved: Performance
    rates_by_slot: Reals  # [..., S, N]; a static run has one slot
    shared: SharedData


def static(problem: Problem, backhaul: Backhaul, radio: Performance, stations: Flags) -> Carried:
    """Limit the performance of precoders with any leading axes. `stations` [..., N, K] marks who transmits to whom."""
    rates = radio.rates_nat_per_s_hz[..., None, :]
    shared = shared_data(backhaul, problem.serving, in_bits(rates, problem.bandwidth_hz), stations[..., None, :, :])
    rates = rates * shared.delivered_share
    return Carried(metrics.performance(problem, rates[..., 0, :], radio.tx_power_w), rates, shared)


def time_varying(
    problem: Problem,
    backhaul: Backhaul,
    timeline: Timeline,
    radio: Performance,
    rates_by_slot: Reals,
    stations: Flags,
    signalling_loads: Mapping[int, float],
) -> Carried:
    """Limit a run's mean performance, `radio`, given its rates [T, N] and the BSs [T, N, K] behind them."""
    rates_bit_per_s = in_bits(rates_by_slot, problem.bandwidth_hz)
    shared = shared_data(backhaul, problem.serving, rates_bit_per_s, stations, timeline, signalling_loads)
    rates = rates_by_slot * shared.delivered_share
    means = metrics.performance(problem, rates[timeline.warmup_slots :].mean(axis=0), radio.tx_power_w)
    return Carried(replace(radio, **vars(means)), rates, shared)


def summary_entries(
    problem: Problem, backhaul: Backhaul, radio: Performance, carried: Carried, stations: Flags
) -> dict[str, object]:
    """Return the keys that joint transmission adds to a run's summary. `stations` is [N, K]."""
    is_listed = stations | (problem.serving[:, None] == np.arange(problem.cells))
    offered = carried.shared.offered_bit_per_s.items()
    is_slowed = (carried.shared.delivered_share < 1).any()
    return {
        "serving_stations": [np.flatnonzero(row).tolist() for row in is_listed],
        SHARED_DATA: float(carried.shared.delivered_bit_per_s),
        "shared_data_by_link": {backhaul.link_name(link): float(rate) for link, rate in offered if rate > 0},
        "ee_without_overload_bit_per_j": in_bits(
            float((radio if is_slowed else carried.achieved).ee_nat_per_j_hz), problem.bandwidth_hz
        ),
    }


def is_overloaded(summary: Mapping[str, float]) -> bool:
    """Return whether the backhaul has lowered a run's energy efficiency."""
    return summary.get("ee_without_overload_bit_per_j", 0.0) > summary["ee_bit_per_j"]


def on_overload(label: str, has_lowered_rates: bool) -> Iterator[Note]:
    """Yield the note on an overload. It holds no numbers, so that a sweep can count the draws that it holds for."""
    if has_lowered_rates:
        yield Note(f"the shared data of {label} overloads a link, so users get only the rates that it can carry")
