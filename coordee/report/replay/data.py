"""The data of the replay, taken from a run's own logs and thinned to what a browser handles well."""

import itertools
from typing import Any

import numpy as np

from coordee.backhaul.frames import Form
from coordee.backhaul.ledger import NEVER
from coordee.backhaul.log import LOST
from coordee.environment import metrics
from coordee.model.units import Integers
from coordee.report import glossary
from coordee.report.replay import parts, slots
from coordee.report.replay.links import QUEUE_BYTES, LinkData, seconds
from coordee.report.replay.parts import rounded
from coordee.results.curves import best_so_far
from coordee.results.result import Record, Result, record_of
from coordee.runtime.scheme import Scheme
from coordee.settings.options import OPTIONS

_CURVE_POINTS = 400


def replay_data(result: Result, budget_bytes: float, slot_count: int) -> dict[str, Any]:
    """Return one run's data, in about this many bytes at most; or in time, for so many slots."""
    record, summary = record_of(result), result.summary()
    problem, progress, ledger = record.problem, record.progress, record.ledger
    options, built_in = record.options, glossary.built_in_scheme(result)
    if record.timeline:
        own = slots.slots_and_flights(result, slot_count, budget_bytes)
    else:
        own = _exchanges_and_steps(result, budget_bytes)
    rows, floors = own.pop("rows"), problem.floors_nat_per_s_hz
    del summary["traffic"]["signalling"]["by_outer_step"]  # in time there can be thousands
    exchanges = {
        "number": (rows + 1).tolist(),
        "round": progress.round[rows].astype(int).tolist(),
        "outerStep": ledger.outer_step_by_exchange(len(progress.round))[rows].tolist(),
        "bits": own.pop("bits")[rows].tolist(),
        "withHeaders": own.pop("withHeaders")[rows].tolist(),
        "efficiency": rounded(progress.ee_nat_per_j_hz[rows], 6),
        "rates": rounded(progress.rates_nat_per_s_hz[rows]),
        "powers": rounded(progress.tx_power_w[rows]),
        "beams": own.pop("beams"),
        "notes": {name: rounded(values[rows], 6) for name, values in progress.notes.items()},
    }
    return own | {
        "summary": summary,
        "builtIn": built_in is not None,
        "goneFrom": _gone_from(record) if summary.get("dropped_out") else None,
        "options": {k: v for k, v in record.settings.items() if k in OPTIONS and k in options.changed()}
        | ({"wiring": options.wiring["name"]} if isinstance(options.wiring, dict) else {}),
        "network": {
            "serving": problem.serving.tolist(),
            "antennas": problem.antennas.tolist(),
            "userAntennas": problem.user_antennas,
            "limits": problem.power_max_w.tolist(),
            "floors": None if floors is None else rounded(floors),
            "bandwidth": problem.bandwidth_hz,
            "stations": None if problem.bs_positions_m is None else rounded(problem.bs_positions_m, 7),
            "users": None if problem.user_positions_m is None else rounded(problem.user_positions_m, 7),
            "radius": problem.radius_m,
        },
        "forms": [_form(form, built_in, options.bits) for form in ledger.forms],
        "exchangeCount": len(progress.round),
        "exchanges": exchanges,
    }


def _gone_from(record: Record) -> int:
    """Return the first exchange or slot in which the BS that drops out is gone."""
    ledger, gone = record.ledger, record.options.dropout_bs
    is_heard = (ledger["receiver"] == gone) & (ledger["status"] != LOST)
    took_part = ledger.signalling & ((ledger["sender"] == gone) | is_heard)
    return int(ledger["exchange"][took_part].max(initial=-1)) + 1


def _exchanges_and_steps(result: Result, budget_bytes: float) -> dict[str, Any]:
    link_data = LinkData(record := record_of(result))
    problem, beams, exchanges = record.problem, record.progress.beams, _shown_exchanges(record, link_data, budget_bytes)
    steps = _steps(record, link_data, exchanges)
    rows = exchanges[exchanges > 0] - 1
    bits, _, best = best_so_far(record, result.summary())
    sampled = np.unique(np.geomspace(1, len(bits), _CURVE_POINTS).round().astype(int) - 1)
    return {
        "rows": rows,
        "bits": record.ledger.bits_by_exchange(len(record.progress.round)),
        "withHeaders": bits,
        "beams": [parts.beams(beams[row]) for row in rows] if len(beams) else [],
        "answerBeams": parts.beams(metrics.over_noise(problem, result.precoders, problem.channels)),
        "decisions": _decisions(record),
        "steps": steps,
        "wiring": link_data.data([window_s for *_, window_s, _ in steps if window_s]),
        "curve": {"bits": bits[sampled].tolist(), "efficiency": rounded(best[sampled], 6)},
    }


def _decisions(record: Record) -> list[dict[str, Any]]:
    notes, names = record.progress.notes, {"low": "eta_low", "eta": "eta", "high": "eta_high", "f": "f"}
    if not notes.keys() >= {*names.values()}:
        return []
    steps = record.ledger.outer_step_by_exchange(len(record.progress.round))
    rows = np.flatnonzero(np.isfinite([notes[name] for name in names.values()]).all(axis=0))
    return [{"outerStep": int(steps[row])} | {key: notes[name][row] for key, name in names.items()} for row in rows]


def _shown_exchanges(record: Record, link_data: LinkData, budget_bytes: float) -> Integers:
    """Choose whole exchanges: all that have logged values if they fit, else the first and an even spread."""
    ledger, count = record.ledger, len(record.progress.round)
    signalling = ledger.signalling
    exchange = ledger["exchange"][signalling]
    sizes = link_data.message_bytes()[signalling]
    state_bytes = parts.state_bytes(record.problem, len(record.progress.notes)) + 4 * QUEUE_BYTES * link_data.is_timed
    cost = np.bincount(exchange, sizes, minlength=count + 1) + state_bytes
    unlogged = np.unique(exchange[ledger["values_at"][signalling] == NEVER])
    logged = np.setdiff1d(np.arange(count + 1), unlogged)
    room = max(3, int(budget_bytes / cost.max()))
    if cost[logged].sum() > budget_bytes and room < len(logged):
        targets = np.linspace(0, logged[-1], room - room // 4)
        logged = np.union1d(logged[: max(2, room // 4)], logged[np.searchsorted(logged, targets)])
    return np.union1d(logged, [count])


def _form(form: Form, built_in: Scheme | None, bits: int | None) -> dict[str, Any]:
    described = []
    for part in form.parts:
        symbol, unit = glossary.symbol_and_unit(part.kind, built_in)
        each_bits = part.bits // max(part.reals, 1) if part.coding == "scaled" else bits
        flags = {"quantised": part.quantised, "perUser": part.per_user, "eachBits": each_bits}
        described.append({"kind": part.kind, "symbol": symbol, "unit": unit, "reals": part.reals} | flags)
    glosses = {way: glossary.gloss(form, way, built_in) for way in glossary.DIRECTIONS}
    resent = glossary.gloss(form, "up", built_in, is_resent=True)
    return {"tag": form.tag, "bits": form.size.bits, "parts": described, "glosses": glosses | {"resent": resent}}


def _steps(record: Record, link_data: LinkData, exchanges: Integers) -> list[Any]:
    """Return [exchange, outer step, bits so far, with headers, [from, to], messages] for each simultaneous group."""
    ledger, backhaul = record.ledger, record.backhaul
    rows, hops = ledger.in_telling_order(), ledger.hops()
    bits, with_headers = (
        np.cumsum((each * ledger.counted())[rows]) for each in (ledger.bits, ledger.bits_with_headers(backhaul))
    )
    clock_s = np.maximum.accumulate(np.append(0.0, record.schedule.arrives_s[rows]))  # before each, and after the last
    outer_steps = np.maximum.accumulate(ledger["outer_step"][rows])
    places = np.flatnonzero(np.isin(ledger["exchange"][rows], exchanges)).tolist()
    steps = []
    for (exchange, _), group in itertools.groupby(places, lambda i: (ledger["exchange"][rows[i]], hops[rows[i]])):
        *_, last = members = list(group)
        window_s = seconds(clock_s[[members[0], last + 1]]) if link_data.is_timed else None
        messages = [parts.message(record, rows[i], link_data.times_of(rows[i])) for i in members]
        steps.append(
            [int(exchange), int(outer_steps[last]), int(bits[last]), int(with_headers[last]), window_s, messages]
        )
    return steps
