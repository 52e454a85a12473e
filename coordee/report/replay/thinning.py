"""Choosing the exchanges or slots of a long run that fit on a page. Outages and crashes are always among them."""

from collections.abc import Sequence

import numpy as np

from coordee.backhaul.ledger import NEVER
from coordee.environment.timeline import Timeline
from coordee.model.units import Integers
from coordee.report.replay import parts
from coordee.report.replay.incidents import Incident
from coordee.report.replay.links import BYTES_PER_QUEUE, LinkData
from coordee.results.result import Record

_MOST_INCIDENTS_KEPT = 50  # regardless of the page's size
_LEAD_IN, _WITHIN_OUTAGE = 4.0, 0.25  # what a slot before an incident, and one within it, adds to the distance


def shown_exchanges(
    record: Record, link_data: LinkData, incidents: Sequence[Incident], budget_bytes: float
) -> Integers:
    """Choose whole exchanges: all that have logged values if they fit, else the first and an even spread."""
    ledger, count = record.ledger, len(record.progress.round)
    signalling = ledger.signalling
    exchange = ledger["exchange"][signalling]
    sizes = link_data.message_bytes[signalling] + BYTES_PER_QUEUE * bool(link_data.waits_s)
    state_bytes = parts.state_bytes(record, record.problem.users)
    cost = np.bincount(exchange, sizes, minlength=count + 1) + state_bytes
    unlogged = np.unique(exchange[ledger["values_at"][signalling] == NEVER])
    logged = np.setdiff1d(np.arange(count + 1), unlogged)
    kept = [count]
    for incident in incidents[:_MOST_INCIDENTS_KEPT]:
        later = exchange[record.schedule.arrives_s[signalling] >= incident.from_s]
        kept += [first := int(later.min(initial=count)), min(first + 1, count)]
    room = max(3, int(budget_bytes / cost.max()) - len(kept) + 1)
    if cost[logged].sum() > budget_bytes and room < len(logged):
        targets = np.linspace(0, logged[-1], room - room // 4)
        logged = np.union1d(logged[: max(2, room // 4)], logged[np.searchsorted(logged, targets)])
    return np.union1d(logged, kept)


def slots_by_priority(timeline: Timeline, incidents: Sequence[Incident]) -> tuple[Integers, int]:
    """Order the slots by their distance from the start or an incident. Return too how many must be shown."""
    slots, last = np.arange(timeline.slots), timeline.slots - 1
    distance = slots.astype(float)
    for number, incident in enumerate(incidents):
        first = min(timeline.first_slot_from(incident.from_s), last)
        end = min(timeline.first_slot_from(min(incident.to_s, timeline.duration_s)), last) if incident.links else first
        within = _WITHIN_OUTAGE * np.minimum(slots - first, end - slots)
        own = np.select([slots < first, slots > end], [_LEAD_IN * (first - slots), slots - end], within)
        distance = np.minimum(distance, own + (number >= _MOST_INCIDENTS_KEPT))
    return np.argsort(distance, kind="stable"), int((distance == 0).sum())
