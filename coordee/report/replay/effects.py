"""What the precoders of a time-varying run achieved in each slot, and what they were designed to achieve."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from coordee.environment import fading, metrics
from coordee.environment.problem import Problem
from coordee.environment.timeline import Timeline
from coordee.model.units import Complexes, Integers, Reals
from coordee.report.replay import parts, updates
from coordee.report.replay.incidents import Incident
from coordee.report.replay.links import LinkData
from coordee.results.result import Result, channel_ages_s, record_of
from coordee.results.scoring import Summary
from coordee.settings.options import Options


def effects_in(result: Result, link_data: LinkData, shown: Integers, incidents: Sequence[Incident]) -> Summary:
    """Return the received powers, the ages and the intended rates in the slots that are shown.

    A user's intended rate is its rate on the CSI for which the precoders were designed, without the interference of
    the BSs that no message can yet have informed that it is active. Predicted CSI counts as that of the slot itself.
    Under joint transmission no BS is left out, since its signal and its interference cannot be told apart.
    """
    record, summary = record_of(result), result.summary()
    problem, options, timeline, ledger = record.problem, record.options, record.timeline, record.ledger
    assert timeline and result.precoders_by_slot is not None and result.busy_by_slot is not None
    last_needed_s = max([each.to_s for each in incidents], default=0.0)
    count = max(int(shown[-1]) + 1, timeline.first_slot_from(min(last_needed_s, timeline.duration_s)))
    is_active, is_shown = result.busy_by_slot[:count], np.isin(np.arange(count), shown)
    csi_ages_s = channel_ages_s(timeline, summary, ledger, record.progress.ages_s)[:count]
    receipts = updates.receipts_of(record, until_s=0.0 if is_active.all() else count * timeline.slot_s)
    knows = updates.who_knows(record, summary, receipts, is_active)
    csi_slots = np.arange(count)[:, None] - np.rint(csi_ages_s / timeline.slot_s).astype(int) * (not options.predict)
    csi_streams = [_channels_in(problem, options, bs, csi_slots[:, bs]) for bs in range(problem.cells)]

    received: list[object] = []
    intended, spared, interference = [], [], []
    is_joint = record.progress.transmitting_stations is not None
    is_foreign = problem.serving[:, None] != problem.serving
    for block, truth in fading.true_blocks(problem, options, replace(timeline, slots=count)):
        precoders, csi = result.precoders_by_slot[block], np.zeros_like(truth)
        for bs, antennas in enumerate(problem.antennas):
            csi[:, bs, ..., :antennas] = list(itertools.islice(csi_streams[bs], len(truth)))
        informed = knows[block].reshape(*knows[block].shape, *[1] * (truth.ndim - 3)) | is_joint
        over_noise = metrics.over_noise(problem, precoders, truth)
        received += map(parts.received_powers, over_noise[is_shown[block]], is_active[block][is_shown[block]])
        interference.append((over_noise * is_foreign).sum(axis=1))
        intended.append(metrics.evaluate(problem, precoders, csi * informed).rates_nat_per_s_hz)
        spared.append(metrics.evaluate(problem, precoders, truth * informed).rates_nat_per_s_hz)
    rates, intended_rates = record.progress.rates_nat_per_s_hz[:count], np.concatenate(intended)
    data = {
        "received": received,
        "ages": parts.rounded(record.progress.ages_s[shown]),
        "csiAges": parts.rounded(csi_ages_s[shown]),
        "intended": parts.rounded(intended_rates[shown], 3),
        "shortfalls": [_shortfalls(timeline, each, rates, intended_rates) for each in incidents],
    }
    if result.busy_by_slot.all():
        return data
    effects = updates.Effects(rates, None if is_joint else np.concatenate(spared), np.concatenate(interference))
    activations = updates.activations(record, link_data, receipts, is_active, knows, effects, is_shown)
    return data | {
        "active": ["".join(map(str, row)) for row in is_active[shown].astype(int).tolist()],
        "interference": parts.in_db(effects.interference[shown]),
        "activations": activations if problem.cells > 1 else [],
    }


def _shortfalls(timeline: Timeline, incident: Incident, rates: Reals, intended: Reals) -> list[float | None]:
    """Return the share of the intended sum rate that was missed during an incident, and for as long before it."""
    first, end = (timeline.first_slot_from(min(time_s, timeline.duration_s)) for time_s in incident[:2])
    spans = slice(first, end), slice(max(0, 2 * first - end), first)
    return [1 - float(rates[span].sum() / total) if (total := intended[span].sum()) else None for span in spans]


def _channels_in(problem: Problem, options: Options, bs: int, slots: Integers) -> Iterator[Complexes]:
    """Yield a BS's true channels in each of these slots. It never goes back to older ones."""
    stream, now = itertools.chain.from_iterable(fading.blocks_of(problem, options, bs)), -1
    for slot in np.maximum.accumulate(slots).clip(0).tolist():
        while now < slot:
            channels, now = next(stream), now + 1
        yield channels
