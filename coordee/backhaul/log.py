"""One node's own record of a run, handed to the controller in the report phase."""

import json
from array import array
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordee.backhaul.frames import Envelope, Form
from coordee.backhaul.payload import Value
from coordee.model.units import Complexes, Integers, Reals

STATUSES = ("delivered", "lost", "free")
DELIVERED, LOST, FREE = range(3)
SENT_COLUMNS = (
    *("sender", "receiver", "phase", "tick", "exchange", "round", "outer_step"),
    *("form", "status", "attempt", "values_at"),
)
VALUES_KEPT_PER_PART = 64
_DETAIL_REALS = 2_000_000


def detailed_exchanges(cells: int, users: int, antennas: int) -> int:
    """Return how many exchanges can keep their values and precoders before the log must thin out."""
    return max(16, _DETAIL_REALS // (3 * cells * users + 2 * users * antennas))


@dataclass(frozen=True)
class Collected:
    """A node's log as the controller receives it."""

    sent: Integers  # [messages, SENT_COLUMNS]
    forms: list[Form]
    receipts: Integers  # [messages, (sender, its tick, the receiver's tick)]
    values: Reals  # [reals, 1], as decoded; a quantised run has a second column, before quantising
    start_exchanges: Integers  # those that began with a start, not a round
    snapshot_exchanges: Integers
    snapshots: Complexes  # the precoders in use at those exchanges, flattened
    ready_s: Reals  # the node's clock at each row of `sent`, and at its end; empty unless it read the clock
    account: dict[str, Any]  # a BS's report on the run: notes, whether it converged, and so on

    @classmethod
    def from_parts(cls, parts: dict[str, Any]) -> "Collected":
        return cls(
            parts["log_sent"].astype(np.int64).reshape(-1, len(SENT_COLUMNS)),
            [Form.from_json(form) for form in json.loads(parts["log_forms"].tobytes())],
            parts["log_receipts"].astype(np.int64).reshape(-1, 3),
            parts["log_values"],
            parts["log_start_exchanges"].astype(np.int64),
            parts["log_snapshot_exchanges"].astype(np.int64),
            parts["log_snapshots"],
            parts.get("log_ready_s", np.zeros(0)),
            json.loads(parts["log_account"].tobytes()) if "log_account" in parts else {},
        )


class Log:
    """The messages that one node sends and receives, and snapshots of its precoders."""

    def __init__(self, detail: int, quantised: bool) -> None:
        self._detail, self._quantised = detail, quantised
        self.start_exchanges = array("i")
        self.receipts = array("i")  # for each message received: its sender, the sender's tick, and the receiver's
        self._sent, self._snapshot_exchanges = array("i"), array("i")
        self._decoded, self._exact, self._snapshots = bytearray(), bytearray(), bytearray()
        self._forms: dict[Form, int] = {}
        self._ready_s = array("d")
        self.printed: list[tuple[int, str]] = []  # what an MPI program has printed, each with the logical clock

    def wants_detail(self, exchange: int) -> bool:
        """Return whether to log an exchange's values: all at first, then half as many each time the run doubles."""
        return self._detail > 0 and exchange % (1 << (exchange // self._detail).bit_length()) == 0

    def sent(
        self,
        envelope: Envelope,
        form: Form,
        status: int,
        attempt: int,
        values: list[tuple[bytes, bytes]] | None,
        ready_s: float,
    ) -> None:
        """Record one transmission. `values` pairs each part's doubles as decoded with those before quantisation."""
        values_at = -1 if values is None else len(self._decoded) // 8
        for decoded, exact in values or ():
            self._decoded += decoded[: 8 * VALUES_KEPT_PER_PART]
            if self._quantised:
                self._exact += exact[: 8 * VALUES_KEPT_PER_PART]
        form_index = self._forms.setdefault(form, len(self._forms))
        self._sent.fromlist([*envelope[:7], form_index, status, attempt, values_at])
        self._ready_s.append(ready_s)

    def snapshot(self, exchange: int, precoders: Complexes) -> None:
        if self.wants_detail(exchange):
            self._snapshot_exchanges.append(exchange)
            self._snapshots += precoders.tobytes()

    def as_parts(self, ended_s: float | None, account: Mapping[str, object]) -> dict[str, Value]:
        """Return the log as the values of a message to the controller.

        Without `ended_s`, the times follow from the messages alone, and are left out.
        """
        further: dict[str, Value] = {} if ended_s is None else {"log_ready_s": np.array([*self._ready_s, ended_s])}
        if account:
            further["log_account"] = np.frombuffer(json.dumps(account).encode(), np.uint8)
        columns = [self._decoded, self._exact] if self._quantised else [self._decoded]
        parts: dict[str, Value] = {
            "log_sent": np.array(self._sent),
            "log_forms": np.frombuffer(json.dumps(list(self._forms)).encode(), np.uint8),
            "log_receipts": np.array(self.receipts),
            "log_values": np.stack([np.frombuffer(column) for column in columns], axis=1),
            "log_start_exchanges": np.array(self.start_exchanges),
            "log_snapshot_exchanges": np.array(self._snapshot_exchanges),
            "log_snapshots": np.frombuffer(bytes(self._snapshots), complex),
        }
        return parts | further
