"""The replay's data for a run in time: its first slots in full, and its efficiency throughout."""

from dataclasses import replace
from typing import Any

import numpy as np

from coordee.backhaul.frames import SIGNALLING
from coordee.backhaul.links import Backhaul
from coordee.backhaul.timing import schedule
from coordee.compiling.marks import can_compile
from coordee.model import fading, metrics
from coordee.model.settings import Options
from coordee.report.curves import delivered
from coordee.report.replay import parts
from coordee.results import scoring
from coordee.results.result import Record, Result, record_of
from coordee.schemes import genie


def slots_and_flights(result: Result, budget_bytes: float) -> dict[str, Any]:
    record, precoders = record_of(result), result.precoders_by_slot
    problem, progress, ledger, timeline = record.problem, record.progress, record.ledger, record.timeline
    assert timeline and precoders is not None
    options = Options.among(record.settings)
    times = schedule(ledger, Backhaul(options))
    rows = np.flatnonzero(ledger["phase"] == SIGNALLING)
    rows = rows[np.argsort(times.leaves_s[rows], kind="stable")]
    slots = np.array([min(timeline.slot_at(time_s), timeline.slots - 1) for time_s in times.leaves_s[rows]], int)
    sizes = parts.message_bytes(ledger, problem)[rows]
    spent = np.cumsum(np.bincount(slots, sizes, timeline.slots) + parts.state_bytes(problem))
    count = max(1, int(np.searchsorted(spent, budget_bytes)))
    shown = rows[(slots < count) & (np.cumsum(sizes) < budget_bytes)].tolist()

    beams: list[Any] = []
    for block, channels in fading.true_blocks(problem, options, replace(timeline, slots=count)):
        beams += map(parts.beams, metrics.over_noise(problem, precoders[block], channels))
    bits = np.cumsum(np.bincount(slots, (ledger.bits * ledger.counted())[rows], timeline.slots))
    return {
        "time": {
            "slot": timeline.slot_s,
            "warmup": timeline.warmup_slots * timeline.slot_s,
            "delivered": _curve(record),
            "ages": parts.rounded(progress.ages_s[:count]),
            "flights": [
                [
                    *parts.rounded(np.array([times.leaves_s[row], times.arrives_s[row]]), 9),
                    *parts.message(ledger, row, problem),
                ]
                for row in shown
            ],
        },
        "rows": np.arange(count),
        "bits": bits,
        "beams": beams,
    }


def _curve(record: Record) -> list[Any]:
    return parts.rounded(np.column_stack(delivered(record)[:2]))


def genies_curve(results: list[Result]) -> list[Any] | None:
    """Take the genie's efficiency from its run, or else work it out where that is quick."""
    for result in results:
        if result.summary().get("yardstick"):
            return _curve(record_of(result))
    record = record_of(results[0])
    problem, options, timeline = record.problem, Options.among(record.settings), record.timeline
    assert timeline
    if problem.demands() or not can_compile():
        return None
    achieved, _ = scoring.in_time(problem, options, timeline, genie.precoders_for(problem, options))
    return _curve(replace(record, progress=replace(record.progress, **vars(achieved))))
