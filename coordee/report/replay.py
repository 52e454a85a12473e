"""The data of the replay, taken from a run's own logs and thinned to what a browser handles well."""

import itertools
from typing import Any

import numpy as np

from coordee.backhaul.frames import SIGNALLING, Form
from coordee.backhaul.ledger import NEVER, Ledger
from coordee.backhaul.links import Backhaul
from coordee.backhaul.log import STATUSES, VALUES_KEPT_PER_PART
from coordee.backhaul.timing import schedule
from coordee.model.settings import OPTIONS, Options
from coordee.model.units import Integers, Reals
from coordee.report import glossary
from coordee.report.curves import best_so_far
from coordee.results.result import Record, Result, record_of
from coordee.schemes.registry import BUILT_IN

_BYTES_PER_MESSAGE, _BYTES_PER_VALUE, _BYTES_PER_EXCHANGE = 50, 10, 250
_CURVE_POINTS = 400


def replay_data(result: Result, budget_bytes: float) -> dict[str, Any]:
    """Return one run's data, in about this many bytes at most."""
    record, summary = record_of(result), result.summary()
    problem, progress, ledger = record.problem, record.progress, record.ledger
    options = Options.among(record.settings)
    built_in = summary["scheme"].partition(":")[0] in BUILT_IN and record.scheme_source is None
    exchanges = _shown_exchanges(record, budget_bytes, options.quantised)
    rows = exchanges[exchanges > 0] - 1
    bits, _, best = best_so_far(record, summary)
    sampled = np.unique(np.geomspace(1, len(bits), _CURVE_POINTS).round().astype(int) - 1)
    return {
        "summary": summary,
        "options": {k: v for k, v in record.settings.items() if k in OPTIONS and k in options.changed()},
        "network": {
            "serving": problem.serving.tolist(),
            "antennas": problem.antennas.tolist(),
            "limits": problem.power_max_w.tolist(),
            "bandwidth": problem.bandwidth_hz,
            "stations": None if problem.bs_positions_m is None else _rounded(problem.bs_positions_m, 7),
            "users": None if problem.user_positions_m is None else _rounded(problem.user_positions_m, 7),
            "radius": problem.radius_m,
        },
        "forms": [_form(form, built_in) for form in ledger.forms],
        "exchangeCount": len(progress.round),
        "exchanges": {
            "number": (rows + 1).tolist(),
            "round": progress.round[rows].astype(int).tolist(),
            "outerStep": ledger.outer_step_by_exchange(len(progress.round))[rows].tolist(),
            "bits": bits[rows].tolist(),
            "efficiency": _rounded(progress.ee_nat_per_j_hz[rows], 6),
            "rates": _rounded(progress.rates_nat_per_s_hz[rows]),
            "powers": _rounded(progress.tx_power_w[rows]),
            "notes": {name: _rounded(values[rows], 6) for name, values in progress.notes.items()},
        },
        "steps": _steps(ledger, exchanges, Backhaul(options)),
        "curve": {"bits": bits[sampled].tolist(), "efficiency": _rounded(best[sampled], 6)},
    }


def _rounded(values: Reals, digits: int = 4) -> Any:
    """Return nested lists with few digits, and None for NaN."""
    if values.ndim > 1:
        return [_rounded(row, digits) for row in values]
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.tolist()]


def _shown_exchanges(record: Record, budget_bytes: float, quantised: bool) -> Integers:
    """Choose whole exchanges: all that have logged values if they fit, else the first and an even spread."""
    ledger, count = record.ledger, len(record.progress.round)
    signalling = ledger["phase"] == SIGNALLING
    exchange = ledger["exchange"][signalling]
    kept = np.array([sum(min(p.reals, VALUES_KEPT_PER_PART) for p in form.parts) for form in ledger.forms])
    sizes = _BYTES_PER_MESSAGE + _BYTES_PER_VALUE * (1 + quantised) * kept[ledger["form"][signalling]]
    state_bytes = _BYTES_PER_EXCHANGE + _BYTES_PER_VALUE * (record.problem.users + record.problem.cells)
    cost = np.bincount(exchange, sizes, minlength=count + 1) + state_bytes
    unlogged = np.unique(exchange[ledger["values_at"][signalling] == NEVER])
    logged = np.setdiff1d(np.arange(count + 1), unlogged)
    room = max(3, int(budget_bytes / cost.max()))
    if cost[logged].sum() > budget_bytes and room < len(logged):
        targets = np.linspace(0, logged[-1], room - room // 4)
        logged = np.union1d(logged[: max(2, room // 4)], logged[np.searchsorted(logged, targets)])
    return np.union1d(logged, [count])


def _form(form: Form, built_in: bool) -> dict[str, Any]:
    parts = []
    for part in form.parts:
        symbol, unit = glossary.symbol_and_unit(part.kind, built_in)
        flags = {"quantised": part.quantised, "perUser": part.per_user}
        parts.append(
            {"kind": part.kind, "symbol": symbol, "unit": unit, "reals": part.reals, "bits": part.bits} | flags
        )
    glosses = {way: glossary.gloss(form, way, built_in) for way in glossary.DIRECTIONS}
    return {"tag": form.tag, "bits": form.bits, "parts": parts, "glosses": glosses}


def _steps(ledger: Ledger, exchanges: Integers, backhaul: Backhaul) -> list[Any]:
    """Return [exchange, bits so far, seconds so far, messages] for each group of simultaneous messages."""
    rows, hops = ledger.in_telling_order(), ledger.hops()
    bits = np.cumsum((ledger.bits * ledger.counted())[rows])
    seconds = np.maximum.accumulate(schedule(ledger, backhaul).arrives_s[rows])
    places = np.flatnonzero(np.isin(ledger["exchange"][rows], exchanges)).tolist()
    steps = []
    for (exchange, _), group in itertools.groupby(places, lambda i: (ledger["exchange"][rows[i]], hops[rows[i]])):
        members = list(group)
        time_s = float(f"{seconds[members[-1]]:.6g}") if backhaul.timed else None
        steps.append([int(exchange), int(bits[members[-1]]), time_s, [_message(ledger, rows[i]) for i in members]])
    return steps


def _message(ledger: Ledger, row: int) -> list[Any]:
    """Return [sender, receiver, form, fate, values, and the values before quantising if they differ]."""
    sender, receiver, form, status = (int(ledger[name][row]) for name in ("sender", "receiver", "form", "status"))
    fate = STATUSES[status] if status else "resent" if ledger["attempt"][row] > 1 else ""
    values = ledger.values_of(row).values()
    columns = 1 + any(part.quantised for part in ledger.forms[form].parts)
    return [sender, receiver, form, fate, *([_rounded(part[:, c]) for part in values] for c in range(columns))]
