"""Numbers, messages and received powers in the compact forms that the page unpacks."""

import json
from typing import Any

import numpy as np

from coordee.backhaul.ledger import NEVER
from coordee.backhaul.log import STATUSES, VALUES_KEPT_PER_PART
from coordee.environment.problem import Problem
from coordee.model.units import Flags, Integers, Reals
from coordee.results.result import Record

_BYTES_PER_MESSAGE, _BYTES_PER_VALUE, _BYTES_PER_STATE = 10, 10, 250
_SAMPLES = 4
_USERS_SHOWN = 6
_INTERFERED_USERS_SHOWN, _FAINTEST_DB = 7, -10


def rounded(values: Reals, digits: int = 4) -> Any:
    """Return nested lists with few digits, and None for NaN."""
    if values.ndim > 1:
        return [rounded(row, digits) for row in values]
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.tolist()]


def _values_shown(kind: str, problem: Problem) -> int:
    return VALUES_KEPT_PER_PART if kind == "users" else _USERS_SHOWN * problem.user_antennas**2


def message(record: Record, row: int, times_s: list[float] | None) -> list[Any]:
    """Return [sender, receiver, form, fate, attempt, times, values, and those before quantising if they differ]."""
    ledger, problem, names = record.ledger, record.problem, ("sender", "receiver", "form", "status", "attempt")
    sender, receiver, form, status, attempt = (int(ledger[name][row]) for name in names)
    is_unread = ledger["received_tick"][row] == NEVER and not record.timeline  # as after a deadline or a crash
    fate = STATUSES[status] if status else "unread" if is_unread else "resent" if attempt > 1 else ""
    values = [part[: _values_shown(kind, problem)] for kind, part in ledger.values_of(row).items()]
    columns = 2 if any(part.quantised for part in ledger.forms[form].parts) else 1
    sent = ([rounded(part[:, c]) for part in values] for c in range(columns))
    return [sender, receiver, form, fate, attempt, times_s, *sent]


def message_bytes(record: Record) -> Integers:
    """Return about what each row of the ledger takes on the page, from a few samples of each form."""
    ledger, sizes = record.ledger, np.zeros(len(record.ledger.forms), int)
    logged = np.flatnonzero(ledger.signalling & (ledger["values_at"] != NEVER))
    for form in np.unique(ledger["form"][logged]).tolist():
        rows = logged[ledger["form"][logged] == form]
        samples = rows[np.linspace(0, len(rows) - 1, _SAMPLES).astype(int)].tolist()
        sizes[form] = max(len(json.dumps(message(record, row, None), separators=(",", ":"))) for row in samples)
    return _BYTES_PER_MESSAGE + sizes[ledger["form"]]


def state_bytes(record: Record, active_users: Integers | int) -> Integers:
    """Return the most that the rates, powers and notes of an exchange or a slot take on the page."""
    users, cells, notes = record.problem.users, record.problem.cells, len(record.progress.notes)
    interference_entries = np.multiply(active_users, min(users - 1, _INTERFERED_USERS_SHOWN))
    cluster_bytes = 0 if record.progress.transmitting_stations is None else users * (cells + 3)
    return _BYTES_PER_STATE + cluster_bytes + _BYTES_PER_VALUE * (interference_entries + 2 * users + 2 * cells + notes)


def in_db(ratios: Reals) -> Any:
    return np.rint(10 * np.log10(np.maximum(ratios, 1e-9))).astype(int).tolist()


def received_powers(over_noise: Reals, is_active: Flags | bool = True) -> list[Any] | None:
    """Return each user's signal and interference, and each precoder's strongest [precoder, user, interference].

    Powers are in whole dB over the noise. Interference at active users goes first.
    """
    if np.isnan(over_noise).any():
        return None
    interference = over_noise * (1 - np.eye(len(over_noise)))
    strongest = np.argsort(-interference * np.where(is_active, 1, 1e-30), axis=1)[:, :_INTERFERED_USERS_SHOWN]
    each_db = in_db(interference)
    shown = [[k, n, each_db[k][n]] for k, row in enumerate(strongest.tolist()) for n in row]
    return [
        in_db(np.diag(over_noise)),
        in_db(interference.sum(axis=0)),
        [entry for entry in shown if entry[2] > _FAINTEST_DB],
    ]
