"""Every message of a run, gathered from the nodes' logs, and its totals."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordee.backhaul import mpi_header
from coordee.backhaul.addresses import CONTROLLER, label, prose
from coordee.backhaul.frames import PHASES, SIGNALLING, Envelope, Form
from coordee.backhaul.links import Backhaul
from coordee.backhaul.log import FREE, LOST, SENT_COLUMNS, VALUES_KEPT_PER_PART, Collected
from coordee.common.errors import ProtocolError
from coordee.model.units import Integers, Reals

COLUMNS = (*SENT_COLUMNS, "received_tick")
WORK_COLUMNS = ("node", "tick", "flops", "began_s")  # the work follows the node's send or receipt at that tick
NEVER = -1


@dataclass(frozen=True)
class Ledger:
    """One row for each transmission, in a causal order that does not depend on how nodes are mapped to ranks."""

    rows: Integers  # [messages, COLUMNS]
    forms: list[Form]
    values: Reals  # as in Collected
    ready_s: Reals  # when each row was sent, and when the last node ended; empty unless a node read the clock

    work: Reals | None  # [intervals, WORK_COLUMNS]; formats 1 to 3 may lack it

    @classmethod
    def of(cls, logs: dict[int, Collected], log_deliveries: list[tuple[Envelope, Form, int]], work: Reals) -> "Ledger":
        """Merge the nodes' logs, and match each send with its receive."""
        form_column, values_column = COLUMNS.index("form"), COLUMNS.index("values_at")
        forms: dict[Form, int] = {}
        blocks, values_before = [], 0
        clocks_s = [log.ready_s if len(log.ready_s) else np.zeros(len(log.sent) + 1) for log in logs.values()]
        for log in logs.values():
            sent = log.sent.copy()
            renumbered = np.array([forms.setdefault(form, len(forms)) for form in log.forms], dtype=int)
            sent[:, form_column] = renumbered[sent[:, form_column]]
            sent[sent[:, values_column] != NEVER, values_column] += values_before
            values_before += len(log.values)
            blocks.append(sent)
        for envelope, form, status in log_deliveries:
            blocks.append(np.array([[*envelope[:7], forms.setdefault(form, len(forms)), status, 1, NEVER]]))
        rows = np.concatenate(blocks)
        sender, _, phase, tick = rows.T[:4]
        steps = rows[:, COLUMNS.index("outer_step")]
        # A BS that sends before it has received anything does not know that the first outer step has begun.
        steps[(phase == SIGNALLING) & (steps == 0)] = min(steps.max(), 1)
        order = np.lexsort((sender, tick, phase))
        rows, ready_s = rows[order], np.zeros(0)
        if any(len(log.ready_s) for log in logs.values()):
            ready_s = np.concatenate([*(clock_s[:-1] for clock_s in clocks_s), np.zeros(len(log_deliveries))])
            ready_s = np.append(ready_s[order], max(clock_s[-1] for clock_s in clocks_s))

        # A sender and its tick identify a message.
        keys = (rows[:, 0] << 32) + rows[:, 3]
        receipts = np.concatenate([log.receipts for log in logs.values()])
        receipt_keys = (receipts[:, 0] << 32) + receipts[:, 1]
        _, matched, matching = np.intersect1d(keys, receipt_keys, assume_unique=True, return_indices=True)
        received_tick = np.full(len(rows), NEVER)
        received_tick[matched] = receipts[matching, 2]
        values = np.concatenate([log.values for log in logs.values()])
        return cls(np.column_stack([rows, received_tick]), list(forms), values, ready_s, work)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Integers:
        return self.rows[:, COLUMNS.index(column)]

    @cached_property
    def reals(self) -> Integers:
        return np.array([form.size.reals for form in self.forms])[self["form"]]

    @cached_property
    def bits(self) -> Integers:
        return np.array([form.size.bits for form in self.forms])[self["form"]]

    @property
    def signalling(self) -> NDArray[np.bool_]:
        return self["phase"] == SIGNALLING

    def counted(self, phase: int = SIGNALLING) -> NDArray[np.bool_]:
        """Select the messages of a phase that cross the backhaul, lost ones included."""
        return (self["phase"] == phase) & (self["status"] != FREE)

    def bits_with_headers(self, backhaul: Backhaul) -> Integers:
        ends, link_of_row = np.unique(self.rows[:, :2], axis=0, return_inverse=True)
        return self.bits + np.array([backhaul.header_bits(*each) for each in ends.tolist()])[link_of_row.ravel()]

    def bits_by_link(self, backhaul: Backhaul) -> dict[int, int]:
        """Return the signalling bits offered to each directed link, with headers."""
        bits = Counter[int]()
        for ends, totals in self._grouped(self.counted(), "sender", "receiver").items():
            for link in backhaul.route(*ends):
                bits[link] += totals["bits"] + 8 * backhaul.spec_of(link).header_bytes * totals["messages"]
        return dict(sorted(bits.items()))

    def bits_by_exchange(self, exchanges: int, headers_of: Backhaul | None = None) -> Integers:
        """Return the signalling bits spent by the end of each exchange: the payload, or with a backhaul's headers."""
        counted, bits = self.counted(), self.bits_with_headers(headers_of) if headers_of else self.bits
        spent = np.bincount(self["exchange"][counted], bits[counted], minlength=exchanges + 1)
        return np.cumsum(spent.astype(np.int64))[1:]

    def outer_step_by_exchange(self, exchanges: int) -> Integers:
        """Return the outer step that each exchange belongs to: that of its BSs' messages."""
        steps = np.zeros(exchanges + 1, np.int64)
        from_stations = self["sender"] != CONTROLLER
        np.maximum.at(steps, self["exchange"][from_stations], self["outer_step"][from_stations])
        return np.maximum.accumulate(steps)[1:]

    def flops_by_node(self, cells: int) -> Reals:
        """Return the floating-point operations of each BS, followed by the controller's."""
        assert self.work is not None
        return np.bincount(self.work[:, 0].astype(int) % (cells + 1), self.work[:, 2], cells + 1).astype(float)

    def hops(self) -> Integers:
        """Return each signalling message's causal depth: the length of the longest message chain that ends in it."""
        depth: dict[int, int] = {}
        hops = np.zeros(len(self), np.int64)
        senders, receivers = self["sender"].tolist(), self["receiver"].tolist()
        for row, is_send in self.events():
            if is_send:
                hops[row] = depth.get(senders[row], 0) + 1
            else:
                depth[receivers[row]] = max(depth.get(receivers[row], 0), hops[row])
        return hops

    def in_telling_order(self) -> Integers:
        """Return the signalling rows by exchange and hop, so that simultaneous messages stand together."""
        rows = np.flatnonzero(self.signalling)
        return rows[np.lexsort((self["sender"][rows], self.hops()[rows], self["exchange"][rows]))]

    def events(self) -> Iterator[tuple[int, bool]]:
        """Yield (row, whether it is the send or the receipt) for all signalling, causes before effects."""
        rows = np.flatnonzero(self.signalling)
        received = rows[self["received_tick"][rows] != NEVER]
        order = np.argsort(np.concatenate([self["tick"][rows], self["received_tick"][received]]), kind="stable")
        return zip(np.concatenate([rows, received])[order].tolist(), (order < len(rows)).tolist(), strict=True)

    def values_of(self, row: int) -> dict[str, Reals]:
        """Return each part's leading rows of `values`, where they were logged."""
        offset = int(self["values_at"][row])
        if offset == NEVER:
            return {}
        values = {}
        for part in self.forms[self["form"][row]].parts:
            count = min(part.reals, VALUES_KEPT_PER_PART)
            values[part.kind] = self.values[offset : offset + count]
            offset += count
        return values

    @property
    def unreceived(self) -> NDArray[np.bool_]:
        """Select the signalling messages that were not lost on the way, and that were never received."""
        return self.signalling & (self["received_tick"] == NEVER) & (self["status"] != LOST)

    def lose_messages_to(self, crashed: list[int]) -> None:
        """Mark as lost what these nodes would have received after they crashed."""
        vanished = self.unreceived & np.isin(self["receiver"], crashed) & (self["status"] != FREE)
        self["status"][vanished] = LOST

    def check_all_received(self, excused: list[int]) -> None:
        """Raise ProtocolError if a delivered message was never received, unless its receiver is `excused`."""
        unread = self.unreceived & ~np.isin(self["receiver"], excused)
        if not unread.any():
            return
        row, more = int(unread.argmax()), int(unread.sum()) - 1
        sender, receiver, form = int(self["sender"][row]), int(self["receiver"][row]), self.forms[self["form"][row]]
        if form.is_of_mpi_call:
            fault = mpi_header.never_received(sender + 1, receiver + 1, form.kind, mpi_header.from_text(form.tag))
            raise ProtocolError(fault + (f"; {more} more went unreceived" if more else ""))
        raise ProtocolError(
            f"{prose(sender)} sent {prose(receiver)} {form.kind!r} in round {self['round'][row]}, "
            "but it was never received" + (f", nor were {more} other messages" if more else "")
        )

    def totals(self, selected: NDArray[np.bool_]) -> dict[str, Any]:
        reals, bits = int(self.reals[selected].sum()), int(self.bits[selected].sum())
        return {"messages": int(selected.sum()), "reals": reals, "bits": bits}

    def traffic(self, backhaul: Backhaul) -> dict[str, Any]:
        """Return the totals of each phase, and the signalling by kind, link and outer step."""
        traffic = {name: self.totals(self.counted(phase)) for phase, name in enumerate(PHASES)}
        counted = self.counted()
        by_link = self._grouped(counted, "sender", "receiver")
        header_bits = sum(backhaul.header_bits(*ends) * t["messages"] for ends, t in by_link.items())
        by_kind: dict[str, Counter[str]] = {"messages": Counter(), "reals": Counter(), "bits": Counter()}
        for (form,), totals in self._grouped(counted, "form").items():
            for part in self.forms[form].parts:
                for unit, amount in (("messages", 1), ("reals", part.reals), ("bits", part.bits)):
                    by_kind[unit][part.kind] += amount * totals["messages"]
        by_step = self._grouped(counted, "outer_step")
        traffic["signalling"] |= {
            "bits_with_headers": traffic["signalling"]["bits"] + header_bits,
            "lost_messages": int((counted & (self["status"] == LOST)).sum()),
            "resent_messages": int((counted & (self["attempt"] > 1)).sum()),
            "free_messages": int((self.signalling & ~counted).sum()),
            "by_kind": dict(by_kind["reals"]),
            "bits_by_kind": dict(by_kind["bits"]),
            "messages_by_kind": dict(by_kind["messages"]),
            "by_link": {f"{label(a)}->{label(b)}": totals for (a, b), totals in by_link.items()},
            "by_wire": {backhaul.link_name(link): bits for link, bits in self.bits_by_link(backhaul).items()},
            "by_outer_step": [{"outer_step": step} | totals for (step,), totals in by_step.items()],
        }
        return traffic

    def _grouped(self, selected: NDArray[np.bool_], *columns: str) -> dict[tuple[int, ...], dict[str, int]]:
        """Return the totals of the selected messages, grouped by their values in these columns."""
        keys = np.zeros(int(selected.sum()), np.int64)
        for column in columns:
            keys = (keys << 31) + self[column][selected] + 1
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        names = np.column_stack([self[column][selected][first] for column in columns]).tolist()
        sums = [np.bincount(group, weights) for weights in (None, self.reals[selected], self.bits[selected])]
        return {
            tuple(name): {"messages": int(messages), "reals": int(reals), "bits": int(bits)}
            for name, messages, reals, bits in zip(names, *sums, strict=True)
        }
