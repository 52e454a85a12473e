"""The outages and crashes of a run, and the messages that they held up."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from coordee.backhaul.addresses import address
from coordee.report.replay.links import LinkData
from coordee.results.result import Record
from coordee.results.scoring import Summary


class Incident(NamedTuple):
    """Either a time in which some links are down, or the rest of the run after a node's crash."""

    from_s: float
    to_s: float  # may lie after the end of the run
    links: tuple[int, ...] = ()  # directed
    crashed_node: int | None = None


def incidents_of(record: Record, summary: Summary, link_data: LinkData) -> list[Incident]:
    """Return in order those that begin within the run, on the links that the map draws."""
    ends_s = record.timeline.duration_s if record.timeline else record.schedule.coordination_time_s
    links_down = defaultdict[tuple[float, float], list[int]](list)
    for link in link_data.drawn:
        for outage_s in record.backhaul.spec_of(link).outages_s:
            links_down[outage_s].append(link)
    outages = [Incident(*outage_s, tuple(links)) for outage_s, links in links_down.items() if outage_s[0] < ends_s]
    crashes = [
        Incident(time_s, max(time_s, ends_s), crashed_node=address(node))
        for node, time_s in (record.options.crash_s or {}).items()
        if node in summary.get("crashed", ())
    ]
    return sorted([*outages, *crashes], key=lambda incident: incident[:2])


def described(incident: Incident, record: Record, link_data: LinkData) -> Summary:
    times = {"from": incident.from_s, "to": min(incident.to_s, np.finfo(float).max)}
    if incident.crashed_node is not None:
        return times | {"node": incident.crashed_node}
    queued_s = [link_data.waits_s[link] for link in incident.links if link in link_data.waits_s]
    joined_s, left_s = np.concatenate([np.zeros((0, 2)), *queued_s]).T
    is_held = (joined_s < incident.to_s) & (left_s > incident.from_s)
    return times | {
        "links": sorted({tuple(sorted(record.backhaul.wiring.ends(link))) for link in incident.links}),
        "held": int(is_held.sum()),
        "longestWait": float((left_s - joined_s)[is_held].max(initial=0)),
    }
