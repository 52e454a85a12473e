"""The replay's data on the wiring and the work: cables and routes, each message's hops, queues, and who computes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from coordee.backhaul.links import is_timed
from coordee.backhaul.timing import hop_times_s
from coordee.model.units import Integers
from coordee.report.replay import parts
from coordee.results.result import Record
from coordee.results.scoring import Summary

RESTING_SHARE = 0.4  # of a step: the instant that a paused page shows. Opposite messages then stand apart
_BYTES_PER_TIME, _BYTES_PER_SPELL = 12, 30
_MOST_QUEUES = 6
QUEUE_BYTES = 12 * _MOST_QUEUES  # of each step


def seconds(times_s: Iterable[float]) -> list[float]:
    return [float(f"{time_s:.9g}") for time_s in times_s]


class LinkData:
    def __init__(self, record: Record) -> None:
        self._record, self._backhaul = record, record.backhaul
        self.is_timed = is_timed(record.options) or record.timeline is not None
        ledger = record.ledger
        pairs, self._pair_of = np.unique(ledger.rows[:, :2], axis=0, return_inverse=True)
        self._routes = [self._backhaul.route(*pair) for pair in pairs.tolist()]
        self._used = {tuple(pairs[n].tolist()): self._routes[n] for n in np.unique(self._pair_of[ledger.signalling])}

    @cached_property
    def _hops_s(self) -> dict[int, list[float]]:
        record, times = self._record, self._record.schedule
        if not self._backhaul.is_direct:
            return hop_times_s(record.ledger, self._backhaul, record.options, record.timeline)
        rows = np.flatnonzero(record.ledger.signalling)
        columns = np.column_stack([times.ready_s, times.leaves_s, times.arrives_s])
        return dict(zip(rows.tolist(), columns[rows].tolist(), strict=True))

    def times_of(self, row: int) -> list[float] | None:
        return seconds(self._hops_s[row]) if self.is_timed else None

    def message_bytes(self) -> Integers:
        """Return what each row takes on the page, with its times and the work that may lead to it."""
        hops = np.array([max(len(route), 1) for route in self._routes])[self._pair_of]
        work_bytes = _BYTES_PER_SPELL * self._record.options.computing_takes_time
        timing_bytes = self.is_timed * (_BYTES_PER_TIME * (2 * hops + 1) + work_bytes)
        return parts.message_bytes(self._record.ledger, self._record.problem) + timing_bytes

    def slot_bytes(self) -> int:
        return (
            QUEUE_BYTES + 2 * _BYTES_PER_SPELL * self._record.problem.cells * self._record.options.computing_takes_time
        )

    def data(self, windows_s: Sequence[Sequence[float]]) -> Summary:
        """`windows_s` are the beginning and the end of each step that the page shows. A site goes by its number."""
        backhaul, wiring = self._backhaul, self._backhaul.wiring
        links = {link for route in self._used.values() for link in route} if backhaul.is_direct else wiring.links
        edges = {tuple(sorted(wiring.ends(link))): backhaul.spec_of(link).outages_s for link in sorted(links)}
        return {
            "isDirect": backhaul.is_direct,
            "sites": wiring.sites,
            "cables": [[*ends, outages_s] for ends, outages_s in edges.items()],
            "forwarders": {
                f"{sender} {receiver}": [wiring.ends(link)[1] for link in route[:-1]]
                for (sender, receiver), route in self._used.items()
                if route[1:]
            },
            "restingShare": RESTING_SHARE,
            "queues": self._queues(windows_s) if self.is_timed else [],
            "spells": self._spells(windows_s) if self._record.options.computing_takes_time else [],
        }

    def _queues(self, windows_s: Sequence[Sequence[float]]) -> list[list[list[int]]]:
        """Return for each step the longest queues, as [from, to, messages]. Those that the page lacks count too."""
        waits_s = defaultdict[int, list[tuple[float, float]]](list)
        for row, times_s in self._hops_s.items():
            for link, at_s, leaves_s in zip(
                self._routes[self._pair_of[row]], times_s[::2], times_s[1::2], strict=False
            ):
                if leaves_s > at_s:
                    waits_s[link].append((at_s, leaves_s))
        instants_s = [began_s + RESTING_SHARE * (ended_s - began_s) for began_s, ended_s in windows_s]
        queues: list[list[list[int]]] = [[] for _ in instants_s]
        for link, waits in waits_s.items():
            joined, left = (np.searchsorted(np.sort(each), instants_s, "right") for each in zip(*waits, strict=True))
            for step in np.flatnonzero(joined > left).tolist():
                queues[step].append([*self._backhaul.wiring.ends(link), int(joined[step] - left[step])])
        return [sorted(each, key=lambda queue: -queue[2])[:_MOST_QUEUES] for each in queues]

    def _spells(self, windows_s: Sequence[Sequence[float]]) -> list[list[float]]:
        """Return [node, began, ended] for the work that falls into the windows, with spells that touch joined."""
        began_s, ended_s = np.reshape(windows_s, (-1, 2)).T
        joined: list[list[float]] = []
        for node, from_s, to_s in sorted(self._record.schedule.work_intervals):
            if joined and joined[-1][0] == node and from_s <= joined[-1][2] * (1 + 1e-12):
                joined[-1][2] = to_s
            elif (n := np.searchsorted(ended_s, from_s, "right")) < len(began_s) and began_s[n] < to_s:
                joined.append([node, from_s, to_s])
        return [[int(node), *seconds(times_s)] for node, *times_s in joined]
