"""Energy efficiency as a function of the signalling overhead and of time."""

from typing import Any

import numpy as np

from coordee.environment.metrics import performance
from coordee.model.units import Reals
from coordee.results.result import Record


def best_so_far(record: Record, summary: dict[str, Any]) -> tuple[Reals, Reals, Reals]:
    """Return the cumulative bits with headers, the seconds and the best true energy efficiency so far.

    Each array has an entry for the end of each exchange, and a last one for the final precoders.
    """
    ledger, efficiency = record.ledger, record.progress.ee_nat_per_j_hz
    backhaul = record.backhaul
    times = record.schedule
    seconds = np.zeros(len(efficiency) + 1)
    np.maximum.at(seconds, ledger["exchange"], np.nan_to_num(times.arrives_s))
    bits = ledger.bits_by_exchange(len(efficiency), backhaul)
    return (
        np.append(bits, summary["traffic"]["signalling"]["bits_with_headers"]).astype(float),
        np.append(np.maximum.accumulate(seconds)[1:], times.coordination_time_s),
        np.append(np.fmax.accumulate(efficiency), summary["ee_nat_per_j_hz"]),
    )


def delivered(record: Record, points: int = 100) -> tuple[Reals, Reals, float]:
    """Return the centre times and energy efficiencies of equal windows of a time-varying run, and a window's length."""
    timeline, progress = record.timeline, record.progress
    assert timeline
    window = -(-timeline.slots // points)
    firsts = np.arange(0, timeline.slots, window)
    counts = np.diff(firsts, append=timeline.slots)[:, None]
    means = [np.add.reduceat(each, firsts) / counts for each in (progress.rates_nat_per_s_hz, progress.tx_power_w)]
    efficiency = performance(record.problem, *means).ee_nat_per_j_hz
    return (firsts + counts[:, 0] / 2) * timeline.slot_s, efficiency, window * timeline.slot_s
