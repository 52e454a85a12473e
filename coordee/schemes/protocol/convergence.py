"""The bookkeeping around Algorithm 2: evaluating G (15), and agreeing on which precoders W to keep.

compiled/simd/kernel.py calls the same rules, and writes the order of `ConvergenceMonitor`'s steps again.
tests/simulator/test_kernels.py checks that the two agree.
"""

import math
from typing import Any

import numpy as np

from coordee.backhaul.quantiser import LogScale
from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.model import qos
from coordee.model.units import Complexes
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.schemes.protocol import exchange
from coordee.schemes.protocol.exchange import ControllerSide
from coordee.settings.options import Options

STALL_ROUNDS = 10
_QOS_PATIENCE_ROUNDS = 150


def tie_share(options: Options) -> float:
    """Return the share of the best efficiency above which a later W replaces it.

    Quantised or stale values can make two W look equally good. The later then wins, and not the last bit of a sum.
    """
    return 1 - 1e-12 if options.quantised or options.loss else 1.0


@compilable_inline
def g_of(sum_rate: float, tx_power_w: float, eta: float, pa_inefficiency: float) -> float:
    """Return G = Σα·R − ηξ·Σ‖w‖², the objective of (15)."""
    return sum_rate - eta * pa_inefficiency * tx_power_w


@compilable_in_place
def is_worth_keeping(efficiency: float, best_kept: float, tie_share: float) -> bool:
    """Return whether the W with which an inner loop ends replaces the answer so far."""
    return efficiency > best_kept * tie_share


@compilable_in_place
def stall_after(highest_g: float, rounds_since: int, g: float, delta: float) -> tuple[float, int, bool]:
    """Return the highest G, the rounds since, and whether to end an inner loop that inexact values keep from settling.

    With exact values every round that does not converge raises G by more than δ, so this never ends one.
    """
    if g > highest_g + delta:
        return g, 0, False
    return highest_g, rounds_since + 1, rounds_since + 1 >= STALL_ROUNDS


@compilable_in_place
def has_converged(efficiency: float, eta: float, epsilon: float) -> bool:
    """Return whether a step of Dinkelbach's method has gained too little to take another."""
    return efficiency - eta <= epsilon


class ConvergenceMonitor:
    """The controller's view of the W in use. It needs only the transmit powers and s, since R = log s."""

    def __init__(self, node: Controller) -> None:
        self._node, self._exchanges = node, ControllerSide(node, *(["usu"] if node.network.streams else ["s", "mu2"]))
        self._s = np.zeros(node.network.users)
        self._reports: list[dict[str, Any]] = []
        self.sum_rate = self.tx_power_w = self.efficiency = 0.0
        self.bracket: dict[str, float] = {}
        self._kept = self._best_seen = -math.inf
        self._eta = 0.0
        self._verdicts: list[str] = []  # tags about the W in use, for the next order

    def restart(self, eta: float, warm: bool = False) -> Program[None]:
        """Announce η, and have the BSs exchange at their starting point."""
        yield from self._exchanges.order(self._tag("restart warm" if warm else "restart"), eta=eta)
        yield from self._evaluate(eta)

    def go_on(self, eta: float) -> Program[None]:
        """Have the BSs make one round, and collect their reports. The order carries η if that has changed."""
        yield from self._exchanges.share(self._tag(), **({"eta": eta} if eta != self._eta else {}))
        yield from self._evaluate(eta)

    def stop(self) -> Program[None]:
        cut_short = self._node.options.budgeted and self._node.stop_reason is not None
        yield from self._exchanges.order(self._tag("cut-short") if cut_short else self._tag(), stop=None)

    def g(self, eta: float) -> float:
        return g_of(self.sum_rate, self.tx_power_w, eta, self._node.network.pa_inefficiency)

    def begin(self, eta: float) -> float:
        """Return G as an inner loop begins."""
        self._highest_g, self._rounds_since = -math.inf, 0
        return self.g(eta)

    def may_end(self, settled: bool, g: float) -> bool:
        """Return whether the inner loop ends: G has converged, or inexact values have made it stall."""
        stall = stall_after(self._highest_g, self._rounds_since, g, self._node.options.delta)
        self._highest_g, self._rounds_since, has_stalled = stall
        return settled or has_stalled

    def has_reached(self, eta: float) -> bool:
        return has_converged(self.efficiency, eta, self._node.options.epsilon)

    def consider_keeping(self) -> None:
        """Have the BSs keep the W in use, if no earlier outer step ended with a more efficient one."""
        if is_worth_keeping(self.efficiency, self._kept, tie_share(self._node.options)):
            self._kept = max(self._kept, self.efficiency)
            self._verdicts.append("keep")

    def _evaluate(self, eta: float) -> Program[None]:
        """Collect one exchange's reports, and compute the sum rate, the power and the efficiency (4)."""
        node, network = self._node, self._node.network
        reports = self._reports = yield from self._exchanges.collect()
        for own, report in zip(network.users_of, reports, strict=True):
            self._s[own] = report["s"]
        # A BS that dropped out before it reported leaves s = 0.
        self.sum_rate = float(network.weights @ np.log(np.maximum(self._s, 1)))
        self.tx_power_w = sum(report["power"] for report in reports)
        self.efficiency, self._eta = network.efficiency(self.sum_rate, self.tx_power_w), eta
        node.note(eta=eta, g=self.g(eta), estimated_ee=self.efficiency, **self.bracket)
        self._judge()

    def _judge(self) -> None:
        """Mark the best W of any round, which is the result if a budget ends the run."""
        if self._node.options.budgeted and self.efficiency > self._best_seen:
            self._best_seen = self.efficiency
            self._verdicts.append("best-so-far")

    def _tag(self, *words: str) -> str:
        tag, self._verdicts = " ".join([*words, *self._verdicts]), []
        return tag


class QosConvergenceMonitor(ConvergenceMonitor):
    """The monitor under minimum-rate constraints.

    G may fall as the weights move, so the best W of any round is kept.
    """

    def __init__(self, node: Controller) -> None:
        super().__init__(node)
        self._best = (-1.0, 0.0)

    def _judge(self) -> None:
        self._share = min(report["floor_share"] for report in self._reports)
        if (merit := qos.merit(self._share, self.efficiency)) > self._best:
            self._best = merit
            self._verdicts += ["keep", "best-so-far"]

    def begin(self, eta: float) -> float:
        self._patience, self._calm = qos.full_patience(), 0
        return super().begin(eta)

    def may_end(self, settled: bool, g: float) -> bool:
        self._calm = self._calm + 1 if settled and self._share >= qos.MET else 0
        self._patience = qos.patience_after(self._patience, self._share, g / (abs(self.sum_rate) or 1))
        exhausted = self._patience.rounds_since >= _QOS_PATIENCE_ROUNDS
        if exhausted and self._best[0] < 1:
            self._node.stop_reason = "min_rate_bit_per_s"
        return exhausted or self._calm > 1

    def has_reached(self, eta: float) -> bool:
        """Return whether η has converged. The first η may be too high, since the start ignores the minimum rates."""
        is_too_high = self._node.outer_step == 1 and eta - self.efficiency > self._node.options.epsilon
        return super().has_reached(eta) and not is_too_high

    def consider_keeping(self) -> None:
        """Do nothing, since `_judge` has considered every round."""


def monitor_for(node: Controller) -> ConvergenceMonitor:
    return ConvergenceMonitor(node) if node.network.min_rate_bit_per_s is None else QosConvergenceMonitor(node)


class BestPrecoders:
    """A base station's copy of the precoders that the controller ordered it to keep."""

    def __init__(self, node: Station, start: Complexes) -> None:
        self._node = node
        self.answer = self._best_so_far = start
        node.remember_best(start)

    def apply(self, tags: list[str], in_use: Complexes) -> None:
        """Store the precoders in use, or fall back on earlier ones, as the tags of the controller's order say."""
        if "keep" in tags:
            self.answer = in_use
        if "best-so-far" in tags:
            self._best_so_far = in_use
            self._node.remember_best(in_use)
        if "cut-short" in tags:
            self.answer = self._best_so_far


def scales(network: Network, bits: int) -> dict[str, LogScale]:
    """Return the logarithmic quantiser of each kind of per-user value."""
    snr, boost = network.snr_ceiling, 1.0 if network.min_rate_bit_per_s is None else 1e3
    # |μ|² = signal/total² is at most 1/(4σ²). It falls as 1/signal above the noise, and as signal below.
    least_mu2 = min(1 / snr, snr / 1000) / network.noise_w.max()
    return {
        "interference": exchange.interference_scale(network, bits),
        "s": LogScale(bits, 1.0, 1.0, (1 + snr) ** min(network.streams or 1, 12)),
        "mu2": LogScale(bits, 0.0, least_mu2, boost * min(0.25, snr) / network.noise_w.min()),
        "usu": LogScale(
            bits,
            0.0,
            min(10 / snr, snr / 100, 0.01) / network.noise_w.max(),
            boost * min(1, snr) / network.noise_w.min(),
        ),
    }
