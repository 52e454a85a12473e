"""A run in the Trace Event Format, which Perfetto opens.

Each node has a track, with a slice for each send and receive. An arrow joins the two ends of a message, and each
interval of computation is a span.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from coordee.backhaul.addresses import CONTROLLER, label
from coordee.backhaul.ledger import NEVER
from coordee.backhaul.log import STATUSES
from coordee.results.result import Record

_SLICE_NS = 2  # an arrow needs a slice at each end


def _span(began_ns: int, ended_ns: int) -> dict[str, float]:
    """Return a span in microseconds whose `ts + dur`, as doubles add, does not pass a span that begins at its end."""
    began_us, ended_us = began_ns / 1e3, ended_ns / 1e3
    duration_us = (ended_ns - began_ns) / 1e3
    while began_us + duration_us > ended_us:
        duration_us = max(duration_us - math.ulp(ended_us), 0.0)
    return {"ts": began_us, "dur": duration_us}


def trace_events(record: Record) -> Iterator[dict[str, Any]]:
    """Yield the trace events of a run, with times in microseconds."""
    ledger = record.ledger
    times = record.schedule
    yield {"ph": "M", "pid": 1, "name": "process_name", "args": {"name": "backhaul"}}
    for node in range(CONTROLLER, record.problem.cells):
        yield {"ph": "M", "pid": 1, "tid": node + 2, "name": "thread_name", "args": {"name": label(node)}}

    # Messages arrive while a node computes, so its computation has a track of its own.
    if times.work_intervals:
        yield {"ph": "M", "pid": 2, "name": "process_name", "args": {"name": "processors"}}
    for node in sorted({interval.node for interval in times.work_intervals}):
        yield {"ph": "M", "pid": 2, "tid": node + 2, "name": "thread_name", "args": {"name": label(node)}}
    free_ns: dict[int, int] = defaultdict(int)
    for node, began_s, ended_s in sorted(times.work_intervals):
        began_ns = max(round(began_s * 1e9), free_ns[node])
        free_ns[node] = max(round(ended_s * 1e9), began_ns)
        span = _span(began_ns, free_ns[node])
        yield {"ph": "X", "pid": 2, "tid": node + 2, "cat": "computing", "name": "compute", **span}

    # Slices on a track may not overlap, so simultaneous ones stand a few nanoseconds apart.
    taken: dict[int, set[int]] = defaultdict(set)
    left_ns: dict[int, int] = {}
    for row, is_send in ledger.events():
        sender, receiver = int(ledger["sender"][row]), int(ledger["receiver"][row])
        node, layout = sender if is_send else receiver, ledger.forms[ledger["form"][row]]
        start_ns = round((times.leaves_s if is_send else times.arrives_s)[row] * 1e9)
        slot = max(start_ns, left_ns.get(row, -_SLICE_NS) + _SLICE_NS) // _SLICE_NS
        while slot in taken[node]:
            slot += 1
        taken[node].add(slot)
        left_ns.setdefault(row, slot * _SLICE_NS)

        status = STATUSES[ledger["status"][row]]
        verb = "send" if is_send else "miss" if status == "lost" else "receive"
        place = {"pid": 1, "tid": node + 2, "ts": slot * _SLICE_NS / 1e3, "cat": "signalling"}
        details = {"from": label(sender), "to": label(receiver), "status": status, "bits": layout.size.bits}
        details["round"] = int(ledger["round"][row])
        yield (
            place
            | _span(slot * _SLICE_NS, (slot + 1) * _SLICE_NS)
            | {"ph": "X", "name": f"{verb} {layout.kind}", "args": details}
        )
        if ledger["received_tick"][row] != NEVER:
            yield (place | {"id": row, "name": layout.kind} | ({"ph": "s"} if is_send else {"ph": "f", "bp": "e"}))
