"""A run as Trace Events: one track a node, a slice for each send and receipt, an arrow between, and spans of work."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from coordee.backhaul.addresses import CONTROLLER, label
from coordee.backhaul.ledger import NEVER
from coordee.backhaul.log import STATUSES
from coordee.results.result import Record

_SLICE_NS = 2  # an arrow needs a slice at each end


def trace_events(record: Record) -> Iterator[dict[str, Any]]:
    ledger = record.ledger
    times = record.schedule
    yield {"ph": "M", "pid": 1, "name": "process_name", "args": {"name": "backhaul"}}
    for node in range(CONTROLLER, record.problem.cells):
        yield {"ph": "M", "pid": 1, "tid": node + 2, "name": "thread_name", "args": {"name": label(node)}}

    # Messages arrive while a node works, so its work has a track of its own.
    if times.spells:
        yield {"ph": "M", "pid": 2, "name": "process_name", "args": {"name": "processors"}}
    for node in sorted({spell.node for spell in times.spells}):
        yield {"ph": "M", "pid": 2, "tid": node + 2, "name": "thread_name", "args": {"name": label(node)}}
    for node, began_s, ended_s in times.spells:
        began_ns, ended_ns = round(began_s * 1e9), round(ended_s * 1e9)
        span = {"ts": began_ns / 1e3, "dur": (ended_ns - began_ns) / 1e3}
        yield {"ph": "X", "pid": 2, "tid": node + 2, "cat": "computing", "name": "compute", **span}

    # Slices on a track may not overlap, so simultaneous ones stand a few nanoseconds apart.
    taken: dict[int, set[int]] = defaultdict(set)
    left_ns: dict[int, int] = {}
    for row, is_send in ledger.events():
        sender, receiver = int(ledger["sender"][row]), int(ledger["receiver"][row])
        node, form = sender if is_send else receiver, ledger.forms[ledger["form"][row]]
        start_ns = round((times.leaves_s if is_send else times.arrives_s)[row] * 1e9)
        slot = max(start_ns, left_ns.get(row, -_SLICE_NS) + _SLICE_NS) // _SLICE_NS
        while slot in taken[node]:
            slot += 1
        taken[node].add(slot)
        left_ns.setdefault(row, slot * _SLICE_NS)

        status = STATUSES[ledger["status"][row]]
        verb = "send" if is_send else "miss" if status == "lost" else "receive"
        place = {"pid": 1, "tid": node + 2, "ts": slot * _SLICE_NS / 1e3, "cat": "signalling"}
        details = {"from": label(sender), "to": label(receiver), "status": status, "bits": form.size.bits}
        details["round"] = int(ledger["round"][row])
        yield place | {"ph": "X", "dur": _SLICE_NS / 1e3, "name": f"{verb} {form.kind}", "args": details}
        if ledger["received_tick"][row] != NEVER:
            yield (place | {"id": row, "name": form.kind} | ({"ph": "s"} if is_send else {"ph": "f", "bp": "e"}))
