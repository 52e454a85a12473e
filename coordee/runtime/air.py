"""The radio side of a run in time: what each BS measures, and what it transmits.

Rank 0 plays the air. It hands each BS blocks of its own estimates, which is measuring and not signalling.
"""

import itertools
from array import array
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.frames import MEASURING
from coordee.model import fading
from coordee.model.cell import Cell
from coordee.model.problem import Problem
from coordee.model.timeline import Timeline
from coordee.model.units import Complexes, Reals
from coordee.runtime.plan import Plan
from coordee.runtime.port import Port
from coordee.runtime.steps import Program, Receive, Send


class Air:
    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._block = fading.block_slots(problem)
        self._estimates: list[Iterator[tuple[int, fading.Estimate]]] = [
            enumerate(fading.estimates(problem, plan.options, plan.timeline, bs)) for bs in range(plan.cells)
        ]

    def measure(self, bs: int, slot: int) -> dict[str, Any]:
        """Return a block of this BS's estimates, from a slot that it has not had yet."""
        later = (estimate for at, estimate in self._estimates[bs] if at >= slot)
        columns = zip(*itertools.islice(later, self._block), strict=True)
        named = zip(fading.Estimate._fields, columns, strict=True)
        return {name: np.array(column) for name, column in named if column[0] is not None}


class Radio:
    """One BS's antennas."""

    def __init__(self, port: Port, timeline: Timeline, cell: Cell) -> None:
        self.cell = cell
        self._port, self._timeline = port, timeline
        self._block: dict[str, Any] = {"channels": ()}
        self._first, self._slot, self._measured_s = 0, 0, 0.0
        self._slots, self._informed_s, self._precoders = array("i"), array("d"), list[bytes]()

    def measure(self) -> Program[None]:
        """Bring `cell` up to the present slot."""
        slot = self._timeline.slot_at(self._port.clock_s)
        if slot != self._slot:
            if slot >= self._first + len(self._block["channels"]):
                yield Send(CONTROLLER, MEASURING, "", {"slot": slot})
                self._block, self._first = (yield Receive(CONTROLLER, MEASURING, {})), slot
            estimate = {name: values[slot - self._first].copy() for name, values in self._block.items()}
            self.cell, self._slot = replace(self.cell, **estimate), slot
            self._measured_s = float(self._timeline.measured_s(slot))
        self._port.note_measurement(self._measured_s)

    def transmit(self, precoders: Complexes) -> bool:
        """Use these precoders from the next slot that begins, if the run has one."""
        slot = self._timeline.first_slot_from(self._port.clock_s)
        if slot >= self._timeline.slots or self._port.frozen:
            return False
        if self._slots and self._slots[-1] == slot:
            del self._slots[-1], self._informed_s[-1], self._precoders[-1]
        self._slots.append(slot)
        self._informed_s.append(self._port.oldest_s)
        self._precoders.append(precoders.tobytes())
        return True

    def as_parts(self) -> dict[str, Any]:
        precoders = np.frombuffer(b"".join(self._precoders), complex)
        return {"slots": np.array(self._slots), "informed_s": np.array(self._informed_s), "precoders": precoders}


def by_slot(parts: dict[str, Any], timeline: Timeline, shape: tuple[int, ...]) -> tuple[Complexes, Reals]:
    """Return a BS's precoders in each slot, and the age of the channels behind them. Before its first, it is silent."""
    slots = np.arange(timeline.slots)
    latest = np.searchsorted(parts["slots"], slots, side="right")
    precoders = np.concatenate(
        [np.zeros((1, *shape), complex), parts["precoders"].reshape(len(parts["slots"]), *shape)]
    )
    return precoders[latest], slots * timeline.slot_s - np.append(0.0, parts["informed_s"])[latest]
