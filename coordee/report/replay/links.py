"""The replay's data on the backhaul and the work: links and their loads, each message's hops, queues and computing."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from coordee.backhaul.links import is_timed
from coordee.backhaul.timing import hop_times_s
from coordee.model.units import Integers, Reals
from coordee.report.replay import parts
from coordee.results.result import Record
from coordee.results.scoring import Summary

RESTING_SHARE = 0.4  # of a step: the instant that a paused page shows. Opposite messages then stand apart
BYTES_PER_QUEUE = 13
_BYTES_PER_TIME, _BYTES_PER_WORK_INTERVAL = 12, 30
_MOST_LINKS_OF_A_WHOLE_FILE = 40  # of a larger topology file, only the links that carry something are drawn

Windows = Sequence[Sequence[float]] | Reals  # the beginning and the end of each step, in seconds


def seconds(times_s: Iterable[float]) -> list[float]:
    return [float(f"{time_s:.9g}") for time_s in times_s]


class LinkData:
    def __init__(self, record: Record) -> None:
        self._record, self._backhaul = record, record.backhaul
        links = self._backhaul.wiring.links if record.shared_data_by_link else ()
        offered = {link: record.shared_data_by_link.get(self._backhaul.link_name(link)) for link in links}
        self._shared_bit_per_s = {link: rate for link, rate in offered.items() if rate}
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

    @cached_property
    def waits_s(self) -> dict[int, Reals]:
        """By directed link: when each message that had to wait for it joined its queue, and when it left."""
        waits_s = defaultdict[int, list[tuple[float, float]]](list)
        for row, times_s in self._hops_s.items() if self.is_timed else ():
            route = self._routes[self._pair_of[row]]
            for link, at_s, leaves_s in zip(route, times_s[::2], times_s[1::2], strict=False):
                if leaves_s > at_s:
                    waits_s[link].append((at_s, leaves_s))
        return {link: np.array(each) for link, each in waits_s.items()}

    @cached_property
    def drawn(self) -> list[int]:
        """The directed links that the map draws."""
        links, is_file = self._backhaul.wiring.links, isinstance(self._record.options.wiring, dict)
        if self._backhaul.is_direct or (is_file and len(links) > 2 * _MOST_LINKS_OF_A_WHOLE_FILE):
            return sorted({link for route in self._used.values() for link in route} | self._shared_bit_per_s.keys())
        return list(links)

    def times_of(self, row: int) -> list[float] | None:
        """Return when a message reaches and leaves the queue of each link on its route, and last its arrival."""
        return seconds(self._hops_s[row]) if self.is_timed else None

    @cached_property
    def message_bytes(self) -> Integers:
        """What each row takes on the page, with its times and the work that may lead to it."""
        hops = np.array([max(len(route), 1) for route in self._routes])[self._pair_of]
        work_bytes = _BYTES_PER_WORK_INTERVAL * self._record.options.computing_takes_time
        timing_bytes = self.is_timed * (_BYTES_PER_TIME * (2 * hops + 1) + work_bytes)
        return parts.message_bytes(self._record) + timing_bytes

    def step_bytes(self, windows_s: Windows) -> Integers:
        """Return what the queues and the work of each step take on the page."""
        queues = sum((lengths > 0 for _, lengths in self._queue_lengths(windows_s)), np.zeros(len(windows_s), int))
        work_intervals = 2 * self._record.problem.cells * self._record.options.computing_takes_time
        return BYTES_PER_QUEUE * queues + _BYTES_PER_WORK_INTERVAL * work_intervals

    def data(self, windows_s: Windows) -> Summary:
        """Return the backhaul for the steps that the page shows. A site goes by its number."""
        backhaul, wiring = self._backhaul, self._backhaul.wiring
        loads = self._record.link_loads if self.is_timed or self._shared_bit_per_s else {}
        edges = sorted({tuple(sorted(wiring.ends(link))) for link in self.drawn})
        return {
            "isDirect": backhaul.is_direct,
            "links": edges,
            "loads": [[*wiring.ends(link), float(f"{load:.6g}")] for link in self.drawn if (load := loads.get(link))],
            "sharedData": [[*wiring.ends(link), round(rate)] for link, rate in self._shared_bit_per_s.items()],
            "routes": {
                f"{sender} {receiver}": [wiring.ends(route[0])[0], *(wiring.ends(link)[1] for link in route)]
                for (sender, receiver), route in self._used.items()
                if route
            },
            "restingShare": RESTING_SHARE,
            "queues": self._queues(windows_s),
            "work": self._work(windows_s) if self._record.options.computing_takes_time else [],
        }

    def _queue_lengths(self, windows_s: Windows) -> Iterable[tuple[int, Integers]]:
        """Yield each directed link with its queue's length in each step. Messages that the page lacks count too."""
        began_s, ended_s = np.reshape(windows_s, (-1, 2)).T
        instants_s = began_s + RESTING_SHARE * (ended_s - began_s)
        for link, waits_s in self.waits_s.items():
            joined, left = (np.searchsorted(np.sort(each), instants_s, "right") for each in waits_s.T)
            yield link, joined - left

    def _queues(self, windows_s: Windows) -> list[list[list[int]]]:
        """Return every queue of each step as [from, to, messages], the longest first."""
        queues: list[list[list[int]]] = [[] for _ in windows_s]
        for link, lengths in self._queue_lengths(windows_s):
            for step in np.flatnonzero(lengths).tolist():
                queues[step].append([*self._backhaul.wiring.ends(link), int(lengths[step])])
        return [sorted(each, key=lambda queue: -queue[2]) for each in queues]

    def _work(self, windows_s: Windows) -> list[list[float]]:
        """Return [node, began, ended] for the work that falls into the windows. Intervals that touch are joined."""
        began_s, ended_s = np.reshape(windows_s, (-1, 2)).T
        joined: list[list[float]] = []
        for node, from_s, to_s in sorted(self._record.schedule.work_intervals):
            if joined and joined[-1][0] == node and from_s <= joined[-1][2] * (1 + 1e-12):
                joined[-1][2] = to_s
            elif (n := np.searchsorted(ended_s, from_s, "right")) < len(began_s) and began_s[n] < to_s:
                joined.append([node, from_s, to_s])
        return [[int(node), *seconds(times_s)] for node, *times_s in joined]
