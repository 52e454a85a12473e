"""The replay's data for a run in time: its first slots in full, and its efficiency throughout."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coordee.backhaul.timing import Schedule
from coordee.environment import fading, metrics
from coordee.environment.problem import Problem
from coordee.model.units import Complexes, Integers, Reals
from coordee.report.replay import parts, updates
from coordee.report.replay.links import LinkData
from coordee.results.curves import delivered
from coordee.results.result import Record, Result, channel_ages_s, record_of
from coordee.results.scoring import Summary
from coordee.settings.options import Options

_BYTES_PER_USER, _BYTES_PER_MOMENT, _BYTES_PER_NEWS = 14, 120, 35  # beside a slot's state


def _in_order(record: Record) -> tuple[Integers, Integers]:
    """Return the signalling rows as they leave, and the slot in which each does."""
    timeline, leaves_s, rows = record.timeline, record.schedule.leaves_s, np.flatnonzero(record.ledger.signalling)
    assert timeline
    rows = rows[np.argsort(leaves_s[rows], kind="stable")]
    return rows, np.array([min(timeline.slot_at(time_s), timeline.slots - 1) for time_s in leaves_s[rows]], int)


def slot_bytes(result: Result) -> Reals:
    """Return the most that each slot takes on the page."""
    record, busy = record_of(result), result.busy_by_slot
    assert busy is not None
    problem, (rows, slots), link_data = record.problem, _in_order(record), LinkData(record)
    sizes = link_data.message_bytes()[rows]
    onsets = (np.diff(busy.astype(int), axis=0, prepend=1) > 0).sum(axis=1)
    state_bytes = parts.state_bytes(problem, len(record.progress.notes)) + _BYTES_PER_USER * problem.users
    news_bytes = onsets * (_BYTES_PER_MOMENT + _BYTES_PER_NEWS * problem.cells)
    return np.bincount(slots, sizes, len(busy)) + state_bytes + link_data.slot_bytes() + news_bytes


def slots_and_flights(result: Result, count: int, budget_bytes: float) -> Summary:
    """Return the first `count` slots. The budget binds only if the first alone is too large."""
    record = record_of(result)
    ledger, timeline, times, link_data = record.ledger, record.timeline, record.schedule, LinkData(record)
    assert timeline
    rows, slots = _in_order(record)
    sizes = link_data.message_bytes()[rows]
    shown = rows[(slots < count) & ((np.cumsum(sizes) < budget_bytes) | (count > 1))].tolist()

    def so_far(bits: Integers) -> Reals:
        return np.cumsum(np.bincount(slots, (bits * ledger.counted())[rows], timeline.slots))

    in_full = _in_full(result, times, count)
    return {
        "wiring": link_data.data([(slot * timeline.slot_s, (slot + 1) * timeline.slot_s) for slot in range(count)]),
        "rows": np.arange(count),
        "bits": so_far(ledger.bits),
        "withHeaders": so_far(ledger.bits_with_headers(record.backhaul)),
        "beams": in_full.pop("beams"),
        "time": {
            "slot": timeline.slot_s,
            "warmup": timeline.warmup_slots * timeline.slot_s,
            "delivered": parts.rounded(np.column_stack(delivered(record)[:2])),
            "flights": [parts.message(record, row, link_data.times_of(row)) for row in shown],
            **in_full,
        },
    }


def _in_full(result: Result, times: Schedule, count: int) -> Summary:
    """Return what the first slots' beams did, and what they were meant to do.

    A user was meant to get its rate on the channels that the beams were aimed at, without the leaks of the BSs that
    cannot yet know that it is busy. Predicted channels are aimed at the slot itself.
    """
    record, summary = record_of(result), result.summary()
    problem, options, timeline, ledger = record.problem, record.options, record.timeline, record.ledger
    assert timeline and result.precoders_by_slot is not None and result.busy_by_slot is not None
    busy, ages_s = result.busy_by_slot[:count], record.progress.ages_s[:count]
    aim_ages_s = channel_ages_s(timeline, summary, ledger, record.progress.ages_s)[:count]
    receipts = updates.receipts_of(
        ledger, times, timeline, problem.cells, 0.0 if busy.all() else count * timeline.slot_s
    )
    knows = updates.who_knows(record, summary, times, receipts, busy)
    aimed_at = np.arange(count)[:, None] - np.rint(aim_ages_s / timeline.slot_s).astype(int) * (not options.predict)
    aims = [_channels_in(problem, options, bs, aimed_at[:, bs]) for bs in range(problem.cells)]

    beams: list[object] = []
    meant, spared, leaks = [], [], []
    is_foreign = problem.serving[:, None] != problem.serving
    for block, truth in fading.true_blocks(problem, options, replace(timeline, slots=count)):
        precoders, aimed = result.precoders_by_slot[block], np.zeros_like(truth)
        for bs, antennas in enumerate(problem.antennas):
            aimed[:, bs, ..., :antennas] = list(itertools.islice(aims[bs], len(truth)))
        heeded = knows[block].reshape(*knows[block].shape, *[1] * (truth.ndim - 3))
        over_noise = metrics.over_noise(problem, precoders, truth)
        beams += map(parts.beams, over_noise, busy[block])
        leaks.append((over_noise * is_foreign).sum(axis=1))
        meant.append(metrics.evaluate(problem, precoders, aimed * heeded).rates_nat_per_s_hz)
        spared.append(metrics.evaluate(problem, precoders, truth * heeded).rates_nat_per_s_hz)
    data = {
        "beams": beams,
        "ages": parts.rounded(ages_s),
        "channelAges": parts.rounded(aim_ages_s),
        "meant": parts.rounded(np.concatenate(meant), 3),
    }
    if result.busy_by_slot.all():
        return data
    effects = updates.Effects(record.progress.rates_nat_per_s_hz, np.concatenate(spared), np.concatenate(leaks))
    return data | {
        "busy": ["".join(map(str, row)) for row in busy.astype(int).tolist()],
        "leaks": parts.in_db(effects.leaks),
        "moments": updates.moments(record, times, receipts, busy, knows, effects) if problem.cells > 1 else [],
    }


def _channels_in(problem: Problem, options: Options, bs: int, slots: Integers) -> Iterator[Complexes]:
    """Yield a BS's true channels in each of these slots. It never goes back to older ones."""
    stream, now = itertools.chain.from_iterable(fading.blocks_of(problem, options, bs)), -1
    for slot in np.maximum.accumulate(slots).clip(0).tolist():
        while now < slot:
            channels, now = next(stream), now + 1
        yield channels
