"""The replay's data for a time-varying run: the slots that the page shows in full, and its efficiency throughout."""

from collections.abc import Sequence

import numpy as np

from coordee.model.units import Integers, Reals
from coordee.report.replay import parts
from coordee.report.replay.effects import effects_in
from coordee.report.replay.incidents import Incident
from coordee.report.replay.links import LinkData
from coordee.results.curves import delivered
from coordee.results.result import Result, record_of
from coordee.results.scoring import Summary

_BYTES_PER_USER, _BYTES_PER_ACTIVATION, _BYTES_PER_UPDATE = 14, 140, 80  # beside a slot's state


class SlotData:
    """`by_priority` has all slots, in the order in which they get room on the page."""

    def __init__(self, result: Result, link_data: LinkData, by_priority: Integers) -> None:
        self._result, self._link_data, self._by_priority = result, link_data, by_priority
        record = self._record = record_of(result)
        assert record.timeline
        self._timeline, times, rows = record.timeline, record.schedule, np.flatnonzero(record.ledger.signalling)
        self._rows = rows = rows[np.argsort(times.leaves_s[rows], kind="stable")]
        slot_s, slots = self._timeline.slot_s, self._timeline.slots
        # A message is in transit from the slot in which it leaves its sender, up to the one in which it can be used.
        self._first = np.floor(times.leaves_s[rows] / slot_s + 1e-9).clip(0, slots).astype(int)
        self._end = np.maximum(np.ceil(times.arrives_s[rows] / slot_s), self._first + 1).clip(0, slots).astype(int)
        # A message is needed by the first of those slots to get room. One that leaves after the end is never needed.
        ranks = np.append(np.argsort(by_priority), [slots, slots])
        self._needed_at = np.minimum.reduceat(ranks, np.c_[self._first, self._end + 1].ravel())[::2]

    def _windows_s(self, slots: Integers) -> Reals:
        return np.c_[slots, slots + 1] * self._timeline.slot_s

    def bytes_by_priority(self) -> Reals:
        """Return the most that each further slot adds to the page."""
        problem, is_active = self._record.problem, self._result.busy_by_slot
        assert is_active is not None
        onsets = (np.diff(is_active.astype(int), axis=0, prepend=1) > 0).sum(axis=1)[self._by_priority]
        sizes, slots = self._link_data.message_bytes[self._rows], self._timeline.slots
        return (
            np.bincount(self._needed_at, sizes, slots + 1)[:slots]
            + parts.state_bytes(self._record, is_active.sum(axis=1)[self._by_priority])
            + _BYTES_PER_USER * problem.users
            + self._link_data.step_bytes(self._windows_s(self._by_priority))
            + onsets * (_BYTES_PER_ACTIVATION + _BYTES_PER_UPDATE * problem.cells)
        )

    def data(self, count: int, incidents: Sequence[Incident], message_budget_bytes: float) -> Summary:
        """Return the `count` slots of the highest priority, with as many of their messages as the budget allows."""
        record, timeline, link_data, rows = self._record, self._timeline, self._link_data, self._rows
        shown, ledger = np.sort(self._by_priority[:count]), record.ledger
        needed = rows[self._needed_at < count]
        flights = needed[np.cumsum(link_data.message_bytes[needed]) < message_budget_bytes].tolist()

        def so_far(slots: Integers, amounts: Integers | None = None) -> Reals:
            return np.cumsum(np.bincount(slots, amounts, timeline.slots + 1))

        def bits_so_far(bits: Integers) -> Reals:
            return so_far(self._first.clip(0, timeline.slots - 1), (bits * ledger.counted())[rows])

        effects = effects_in(self._result, link_data, shown, incidents)
        return {
            "windows": self._windows_s(shown),
            "rows": shown,
            "bits": bits_so_far(ledger.bits),
            "withHeaders": bits_so_far(ledger.bits_with_headers(record.backhaul)),
            "received": effects.pop("received"),
            "time": {
                "slot": timeline.slot_s,
                "warmup": timeline.warmup_slots * timeline.slot_s,
                "delivered": parts.rounded(np.column_stack(delivered(record)[:2])),
                "flights": [parts.message(record, row, link_data.times_of(row)) for row in flights],
                "inTransit": (so_far(self._first) - so_far(self._end))[shown].tolist(),
                **effects,
            },
        }
