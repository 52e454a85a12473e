"""The replay's data for a static run: its exchanges, and the steps into which their messages fall."""

import itertools
from collections.abc import Sequence

import numpy as np

from coordee.environment import metrics
from coordee.model.units import Integers
from coordee.report.replay import parts, thinning
from coordee.report.replay.incidents import Incident
from coordee.report.replay.links import LinkData, seconds
from coordee.results.curves import best_so_far
from coordee.results.result import Record, Result, record_of
from coordee.results.scoring import Summary

_CURVE_POINTS = 400


def exchanges_data(result: Result, link_data: LinkData, incidents: Sequence[Incident], budget_bytes: float) -> Summary:
    record = record_of(result)
    problem, over_noise = record.problem, record.progress.beams
    exchanges = thinning.shown_exchanges(record, link_data, incidents, budget_bytes)
    steps, windows_s = _steps(record, link_data, exchanges)
    rows = exchanges[exchanges > 0] - 1
    bits, _, best = best_so_far(record, result.summary())
    sampled = np.unique(np.geomspace(1, len(bits), _CURVE_POINTS).round().astype(int) - 1)
    return {
        "windows": windows_s,
        "rows": rows,
        "bits": record.ledger.bits_by_exchange(len(record.progress.round)),
        "withHeaders": bits,
        "received": [parts.received_powers(over_noise[row]) for row in rows] if len(over_noise) else [],
        "finallyReceived": parts.received_powers(metrics.over_noise(problem, result.precoders, problem.channels)),
        "steps": steps,
        "curve": {"bits": bits[sampled].tolist(), "efficiency": parts.rounded(best[sampled], 6)},
    }


def decisions_of(record: Record) -> list[dict[str, float]]:
    """Return the bracket, η and F(η) with which each outer step of the paper's Algorithm 1 ended."""
    notes, names = record.progress.notes, {"low": "eta_low", "eta": "eta", "high": "eta_high", "f": "f"}
    if record.timeline or not notes.keys() >= {*names.values()}:
        return []
    steps = record.ledger.outer_step_by_exchange(len(record.progress.round))
    rows = np.flatnonzero(np.isfinite([notes[name] for name in names.values()]).all(axis=0))
    return [{"outerStep": int(steps[row])} | {key: notes[name][row] for key, name in names.items()} for row in rows]


def _steps(record: Record, link_data: LinkData, exchanges: Integers) -> tuple[list[object], list[list[float]]]:
    """Return [exchange, outer step, bits so far, with headers, window, messages] for each simultaneous group.

    A window is the step's beginning and end, if the run is timed. The windows are also returned by themselves.
    """
    ledger, backhaul = record.ledger, record.backhaul
    rows, hops = ledger.in_telling_order(), ledger.hops()
    bits, with_headers = (
        np.cumsum((each * ledger.counted())[rows]) for each in (ledger.bits, ledger.bits_with_headers(backhaul))
    )
    clock_s = np.maximum.accumulate(np.append(0.0, record.schedule.arrives_s[rows]))  # before each, and after the last
    outer_steps = np.maximum.accumulate(ledger["outer_step"][rows])
    places = np.flatnonzero(np.isin(ledger["exchange"][rows], exchanges)).tolist()
    steps, windows_s = list[object](), list[list[float]]()
    for (exchange, _), group in itertools.groupby(places, lambda i: (ledger["exchange"][rows[i]], hops[rows[i]])):
        *_, last = members = list(group)
        window_s = seconds(clock_s[[members[0], last + 1]]) if link_data.is_timed else None
        messages = [parts.message(record, rows[i], link_data.times_of(rows[i])) for i in members]
        totals = (int(each[last]) for each in (outer_steps, bits, with_headers))
        steps.append([int(exchange), *totals, window_s, messages])
        windows_s += [window_s] if window_s else []
    return steps, windows_s
