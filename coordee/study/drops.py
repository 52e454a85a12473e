"""Drops in time on the engine, as the rows that message passing would give."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from coordee.engine import traffic
from coordee.engine.packing import Batch
from coordee.model import fading, metrics
from coordee.model.cell import unit
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.timeline import Timeline, period_slots
from coordee.model.units import Complexes
from coordee.results.result import TIME_SCALARS
from coordee.runtime.plan import Network
from coordee.schemes import registry, track
from coordee.study import batches
from coordee.study.batches import Row

_Blocks = Iterator[tuple[Complexes, Complexes]]  # precoders, and the channels that they meet


def solve(scheme: str, problem: Problem, options: Options) -> Row | None:
    """Return None where only the message-passing run can be trusted."""
    timeline = Timeline.of(problem, options)
    assert timeline
    counts: dict[str, Any] = dict.fromkeys(("outer_steps", "rounds", *traffic.COLUMNS, "information_age_s"), 0)
    counts["answers"] = None if scheme in ("genie", "track") else timeline.slots
    run = {"track": _track, "central": _central}.get(scheme, _afresh)
    rates, powers_w = [], []
    for precoders, channels in run(scheme, problem, options, timeline, counts):
        if not np.isfinite(precoders).all():
            return None
        achieved = metrics.evaluate(problem, precoders, channels)
        rates.append(achieved.rates_nat_per_s_hz)
        powers_w.append(achieved.tx_power_w)
    if math.isnan(counts["signalling_messages"]):
        return None
    means = (np.concatenate(each)[timeline.warmup_slots :].mean(axis=0)[None] for each in (rates, powers_w))
    counts |= {name: int(counts[name]) for name in traffic.COLUMNS}
    counts |= {"signalling_bit_per_s": counts["signalling_bits_with_headers"] / timeline.duration_s}
    counts |= {"coordination_time_s": None, "stalled": None}
    (row,) = batches.rows_of(problem, metrics.performance(problem, *means), counts, precoders[-1:])
    return row | {name: counts[name] for name in TIME_SCALARS}


def _afresh(scheme: str, problem: Problem, options: Options, timeline: Timeline, counts: dict[str, Any]) -> _Blocks:
    from coordee.engine import fast, silent

    for _, channels in fading.true_blocks(problem, options, timeline):
        if scheme == "genie":
            yield fast.precoders_for(problem, channels, options.tolerance), channels
        else:
            yield silent.precoders_for(problem, channels, spares_others=scheme == "leakage"), channels


def _track(scheme: str, problem: Problem, options: Options, timeline: Timeline, counts: dict[str, Any]) -> _Blocks:
    from coordee.engine import track as compiled
    from coordee.engine.wire import Wire

    definition, period_s = registry.find(scheme), options.period_s or track.PERIOD_S
    own, period = definition.settings_under(options), period_slots(options, track.PERIOD_S)
    repeat = track.REPEAT_PERIODS if options.loss else math.inf
    tuning = (
        repeat,
        own["threshold"],
        own["memory_s"],
        track.TOTALS_PRECISION,
        track.PRICE_FLOOR,
        track.OWN_PRICE_SHARE,
    )
    rules = compiled.Rules(timeline.slot_s, period_s, period, *map(float, tuning))
    batch = Batch(problem, options, problem.channels[None], [options.draw])
    scales = definition.scales(Network.of(problem), options.bits or 64)
    wire, ages_s = Wire.of(batch, lambda _: scales, False, timeline.slots // period + 16), np.zeros(timeline.slots)
    yield from compiled.precoders_by_block(problem, fading.true_blocks(problem, options, timeline), wire, rules, ages_s)
    counts |= dict(zip(traffic.COLUMNS, wire.totals, strict=True))
    counts |= {"rounds": timeline.slots - 1, "information_age_s": float(ages_s[timeline.warmup_slots :].mean())}


def _central(scheme: str, problem: Problem, options: Options, timeline: Timeline, counts: dict[str, Any]) -> _Blocks:
    measured, counted = traffic.of_gathering_in_time(problem, options, timeline)
    counts |= counted
    by_user, users = measured[:, problem.serving], np.arange(problem.users)
    each_w = problem.power_max_w[problem.serving] / np.bincount(problem.serving)[problem.serving]
    held = np.array([-1])  # the slots whose answers are at hand; before the first, the BSs use MRT
    answers = (unit(problem.channels[problem.serving, users].conj()) * np.sqrt(each_w)[:, None])[None]
    for slots, channels in fading.true_blocks(problem, options, timeline):
        if len(new := np.intersect1d(measured, np.arange(slots.start, slots.stop))):
            batch = Batch(problem, options, channels[new - slots.start], [options.draw] * len(new))
            held, answers = np.append(held, new), np.concatenate([answers, batches.centrally(batch)])
        yield answers[np.searchsorted(held, by_user[slots]), users], channels
        wanted = held >= measured[slots].min()
        held, answers = held[wanted], answers[wanted]
