"""The radio side of a time-varying run: each BS's CSI estimates, and the precoders with which it transmits.

The master rank simulates the radio channel, and sends each BS blocks of its own estimates. That models channel
estimation, so it does not count as signalling.
"""

from array import array
from dataclasses import replace
from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.frames import MEASURING
from coordee.environment import fading, traffic
from coordee.environment.csi import CsiEstimator
from coordee.environment.prediction import Estimate, as_if_exact
from coordee.environment.problem import Problem
from coordee.environment.timeline import Timeline
from coordee.model import flops
from coordee.model.cell import Cell
from coordee.model.units import Complexes, Flags, Reals
from coordee.runtime.plan import CsiMode, Plan
from coordee.runtime.port import Port
from coordee.runtime.steps import Program, Receive, Send


class RadioChannel:
    """The true channels and traffic, of which each BS learns only its own part."""

    def __init__(self, problem: Problem, plan: Plan, outlook: CsiMode, is_joint: bool = False) -> None:
        options = replace(plan.options, predict=False) if outlook is CsiMode.ESTIMATED else plan.options
        self._timeline, self._users_of = plan.timeline, plan.network.users_of
        self._is_trusted = options.predict and outlook is CsiMode.TRUSTED
        self._truths = [
            fading.blocks_of(problem, options, bs)
            if plan.timeline
            else iter([problem.channels[None, bs, ..., : problem.antennas[bs]]])
            for bs in range(plan.cells)
        ]
        self.busy = traffic.busy_by_slot(problem, options, plan.timeline) if plan.timeline else np.ones((1, 0), bool)
        self._estimators = [CsiEstimator(problem, options, plan.timeline, bs, self.busy) for bs in range(plan.cells)]
        has_traffic, self._is_joint = not self.busy.all(), is_joint
        self._loads = [traffic.load_so_far(self.busy[:, own]) for own in self._users_of if has_traffic]

    def measure(self, bs: int, slot: int, lead_slots: float | None = None) -> dict[str, Any]:
        """Return a BS's CSI in this slot, predicted `lead_slots` ahead; or without a lead, that of a block of slots."""
        estimator = self._estimators[bs]
        while slot >= estimator.block.stop:
            estimator.advance(next(self._truths[bs]))
        slots = range(slot, min(estimator.block.stop, len(self.busy)) if lead_slots is None else slot + 1)
        estimate = estimator.estimates(slots, lead_slots or 0.0)
        if self._is_trusted:
            estimate = Estimate(as_if_exact(*estimate.robust(), estimate.channels.shape[-1]))
        known: dict[str, Any] = {name: values for name, values in estimate._asdict().items() if values is not None}
        if self._loads:
            known |= {"idle": ~self.busy[slots][:, self._users_of[bs]], "load": self._loads[bs][slots]}
            known |= {"active_users": self.busy[slots]} if self._is_joint else {}
        return known


class Radio:
    """One BS's radio: it fetches CSI estimates, and records the precoders in use in each slot."""

    def __init__(self, port: Port, timeline: Timeline, cell: Cell, outlook: CsiMode) -> None:
        self.cell = self._configured = cell
        self.active_users: Flags | None = None  # [N], under joint transmission with traffic
        predicts = port.options.predict and outlook is not CsiMode.ESTIMATED
        self._flops = flops.predicting(*cell.channels.shape) if predicts else 0
        self._port, self._timeline = port, timeline
        self._block: dict[str, Any] = {"channels": ()}
        self._first, self.slot, self._is_predicted = 0, -1, False
        self._measured_s: list[float] = []  # for each slot of the block
        self._slots, self._informed_s, self._precoders = array("i"), array("d"), list[bytes]()

    def measure(self, lead_slots: float = 0.0) -> Program[None]:
        """Bring `cell` up to the present slot. With a lead, its channels are those expected so much later."""
        slot = self._timeline.slot_at(self._port.clock.now_s)
        if slot != self.slot:
            if lead_slots or slot >= self._first + len(self._block["channels"]):
                yield Send(
                    CONTROLLER, MEASURING, "", {"slot": slot} | ({"lead_slots": lead_slots} if lead_slots else {})
                )
                self._block, self._first = (yield Receive(CONTROLLER, MEASURING, {})), slot
                self._measured_s = self._timeline.measured_s(slot + np.arange(len(self._block["channels"]))).tolist()
            self.cell, self.slot = self._cell_in(slot - self._first), slot
            self._is_predicted = False
        self._port.measured_s[self._port.node] = self._measured_s[slot - self._first]

    def _cell_in(self, row: int) -> Cell:
        known, cell = {name: values[row] for name, values in self._block.items()}, self._configured
        self.active_users = known.pop("active_users", None)
        if "idle" in known and known["idle"].any():
            known["weights"] = cell.weights.copy()
            known["weights"][cell.own[known["idle"]]] = 0
        else:
            known["idle"] = None
        return cell.renewed(known)

    def transmit(self, precoders: Complexes, ready_s: float | None = None) -> bool:
        """Use these precoders from the next slot that begins after `ready_s`, or after now, if the run has one."""
        if self._flops and not self._is_predicted:  # prediction costs flops only if precoders use its result
            self.cell.work[0], self._is_predicted = self.cell.work[0] + self._flops, True
        usable_from_s = self._port.clock.transmits_from_s()
        slot = max(self._timeline.first_slot_from(usable_from_s if ready_s is None else ready_s), self.slot)
        if slot >= self._timeline.slots or self._port.position.is_frozen:
            return False
        if self._slots and self._slots[-1] == slot:
            del self._slots[-1], self._informed_s[-1], self._precoders[-1]
        self._slots.append(slot)
        self._informed_s.append(self._port.oldest_csi_s)
        self._precoders.append(precoders.tobytes())
        return True

    def as_parts(self) -> dict[str, Any]:
        precoders = np.frombuffer(b"".join(self._precoders), complex)
        return {"slots": np.array(self._slots), "informed_s": np.array(self._informed_s), "precoders": precoders}


def by_slot(parts: dict[str, Any], timeline: Timeline, shape: tuple[int, ...]) -> tuple[Complexes, Reals]:
    """Return a BS's precoders in each slot, which are zero before its first, and the age of the CSI behind them."""
    slots = np.arange(timeline.slots)
    latest = np.searchsorted(parts["slots"], slots, side="right")
    precoders = np.concatenate(
        [np.zeros((1, *shape), complex), parts["precoders"].reshape(len(parts["slots"]), *shape)]
    )
    return precoders[latest], slots * timeline.slot_s - np.append(0.0, parts["informed_s"])[latest]
