"""The transport's tables as arrays of records, which compiled code can read."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from typing import TYPE_CHECKING, cast

import numpy as np

from coordee.backhaul import transport as transports
from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import Backhaul
from coordee.backhaul.tables import Sender, State, Transmission, Transport, Window, Wire
from coordee.engine.forms import Batch, Counts
from coordee.model.units import Records
from coordee.world.randomness import Purpose, stream
from coordee.world.timeline import Timeline

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

COUNTED = ("messages", "reals", "bits", "bits_with_headers")


class Tables:
    """A batch's transport. BSs keep their numbers, and the controller is last."""

    def __init__(self, batch: Batch, messages_a_node: int, capacity: int = 0, timeline: Timeline | None = None) -> None:
        """Numbers for loss and jitter are drawn ahead for so many messages, as a port would draw them one by one."""
        options, addresses = batch.options, [*range(batch.problem.cells), CONTROLLER]
        backhaul, chances = Backhaul(options), int(messages_a_node / (1 - options.loss))
        is_drawn = {Purpose.LOSS: bool(options.loss), Purpose.JITTER: backhaul.has_jitter}
        self._numbers = {
            purpose: np.empty((len(batch.draws), len(addresses), chances * is_drawn[purpose])) for purpose in is_drawn
        }
        self._streams = {
            (purpose, row, node): stream(options.seed, draw, purpose, address + 1)
            for purpose in filter(is_drawn.get, is_drawn)
            for row, draw in enumerate(batch.draws)
            for node, address in enumerate(addresses)
        }
        wires = [Wire(*backhaul.link(sender, receiver)) for sender in addresses for receiver in addresses]
        self._wires, self._timeline = _records(Wire, wires).reshape(len(addresses), -1), timeline
        self._senders = _records(Sender, [Sender(losses_used=chances, jitters_used=chances)] * len(addresses))
        self._state = _records(State, [State(capacity, chances)])
        transmissions = np.zeros(capacity, _records(Transmission, []).dtype)  # untouched pages take no memory
        tables = (self._wires, self._senders, transmissions, self._state, *self._numbers.values())
        self.transport = Transport._make([*tables, options.loss, Window.of(timeline)])
        self.draw_more()

    def draw_more(self) -> None:
        """Drop the numbers that each node has used, and draw as many more."""
        for (purpose, row, node), random in self._streams.items():
            is_loss, numbers = purpose == Purpose.LOSS, self._numbers[purpose][row, node]
            used = self._senders["losses_used" if is_loss else "jitters_used"][node]
            numbers[:] = np.append(
                numbers[used:], random.random(used) if is_loss else random.standard_exponential(used)
            )
        self._senders["losses_used"] = self._senders["jitters_used"] = 0

    @property
    def has_run_out(self) -> bool:
        return bool(self._state["has_run_out"][0])

    def counts_in_time(self) -> Counts:
        assert self._timeline
        senders = [Sender(*each) for each in self._senders.tolist()]
        wires = [Wire(*each) for each in self._wires[self._wires["offered_bits"] > 0].tolist()]
        totals: Counts = {f"signalling_{name}": self._senders[name].sum() for name in COUNTED}
        return totals | transports.rates(self._timeline, senders, wires)


def twin_of(transport: Transport) -> Transport:
    """Return a transport on which another draw of the batch can run at the same time."""
    shared = ("losses", "jitters", "loss", "window")
    return Transport._make(
        each if name in shared else cast(Records, each).copy() for name, each in transport._asdict().items()
    )


def _records(kind: type["DataclassInstance"], entries: Sequence["DataclassInstance"]) -> Records:
    return np.array(
        [*map(astuple, entries)], [(each.name, "f8" if each.type is float else "i8") for each in fields(kind)]
    )
