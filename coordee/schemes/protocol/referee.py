"""The bookkeeping around Algorithm 2: evaluating G, and agreeing on which W to keep."""

import math

import numpy as np

from coordee.model.units import Complexes
from coordee.runtime.node import Controller, Program
from coordee.schemes.protocol.exchange import Hub

STALL_ROUNDS = 10


class Referee:
    """The controller's view of the W in use. It needs only s and the transmit powers."""

    def __init__(self, node: Controller) -> None:
        self._node, self._hub = node, Hub(node, "s", "mu2")
        self.sum_rate = self.tx_power_w = self.efficiency = 0.0
        self.bracket: dict[str, float] = {}
        self._kept = self._best_seen = -math.inf
        self._eta = 0.0
        self._verdicts: list[str] = []  # tags about the W in use, for the next order

    def restart(self, eta: float, warm: bool = False) -> Program[None]:
        """Announce η, and have the BSs exchange at their starting point."""
        yield from self._hub.order(self._tag("restart", *["warm"] * warm), eta=eta)
        yield from self._evaluate(eta)

    def go_on(self, eta: float) -> Program[None]:
        """Let the BSs make one round. A new η travels along."""
        yield from self._hub.share(self._tag(), **({"eta": eta} if eta != self._eta else {}))
        yield from self._evaluate(eta)

    def stop(self) -> Program[None]:
        cut_short = self._node.options.budgeted and self._node.stop_reason is not None
        yield from self._hub.order(self._tag(*["cut-short"] * cut_short), stop=None)

    def g(self, eta: float) -> float:
        """Return G = Σα·R − ηξ·Σ‖w‖²."""
        return self.sum_rate - eta * self._node.network.pa_inefficiency * self.tx_power_w

    def consider_keeping(self) -> None:
        """Have the BSs keep the W in use, if no earlier outer step ended with a more efficient one."""
        if self.efficiency > self._kept:
            self._kept = self.efficiency
            self._verdicts.append("keep")

    def _evaluate(self, eta: float) -> Program[None]:
        node, network = self._node, self._node.network
        reports = yield from self._hub.collect()
        # A BS that dropped out before it reported leaves s = 0.
        self.sum_rate = float(network.weights @ np.log(np.maximum(self._hub.feedback["s"], 1)))
        self.tx_power_w = sum(report["power"] for report in reports)
        self.efficiency, self._eta = network.efficiency(self.sum_rate, self.tx_power_w), eta
        node.note(eta=eta, g=self.g(eta), estimated_ee=self.efficiency, **self.bracket)
        if node.options.budgeted and self.efficiency > self._best_seen:
            self._best_seen = self.efficiency
            self._verdicts.append("best-so-far")

    def _tag(self, *words: str) -> str:
        tag, self._verdicts = " ".join([*words, *self._verdicts]), []
        return tag


class Keeper:
    """A base station's memory of the precoders that the controller told it to keep."""

    def __init__(self, start: Complexes) -> None:
        self.answer = self._best_so_far = start

    def heed(self, tags: list[str], in_use: Complexes) -> None:
        if "keep" in tags:
            self.answer = in_use
        if "best-so-far" in tags:
            self._best_so_far = in_use
        if "cut-short" in tags:
            self.answer = self._best_so_far


class Stall:
    """Ends an inner loop that quantised, lost or late values keep from settling.

    With exact values every round that does not converge raises G by more than δ, so this never acts.
    """

    def __init__(self, delta: float) -> None:
        self._delta, self._record, self._rounds_since = delta, -math.inf, 0

    def after(self, g: float) -> bool:
        self._rounds_since += 1
        if g > self._record + self._delta:
            self._record, self._rounds_since = g, 0
        return self._rounds_since >= STALL_ROUNDS
