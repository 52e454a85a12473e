"""The controller's work around its solver in a time-varying run of `central`: CSI prediction, and standby precoders.

It takes several reports at once, so that the compiled simulator and the controller's program can both call it. Nothing
in an answer depends on a later report.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.fields import Size
from coordee.backhaul.links import backhaul_of
from coordee.compiling.marks import compilable, compiled
from coordee.environment.network import CompiledNetwork, Network
from coordee.environment.prediction import Forecaster, GainsSoFar, noise_of
from coordee.environment.timeline import Timeline
from coordee.model import flops, pricing
from coordee.model.units import Complexes, Flags, Integers, Reals, squared
from coordee.schemes.protocol import gather
from coordee.settings.options import Options
from coordee.simulator import best_response
from coordee.simulator.cells import Known, cell_among, cell_serving, cells_of, store

_ROUNDING_NOISE = 1.3  # over 4^bits: the error power of a quantised row, relative to the row's


class Pace(NamedTuple):
    """How the controller's work has gone so far."""

    free_s: float = 0.0
    worked_s: float = 0.0
    answers: int = 0

    @property
    def usual_s(self) -> float:
        return self.worked_s / max(self.answers, 1)

    def after(self, began_s: float, work_s: float) -> "Pace":
        return Pace(began_s + work_s, self.worked_s + work_s, self.answers + 1)


class Planner:
    def __init__(self, network: Network, options: Options, timeline: Timeline, answers: Sequence[Size] = ()) -> None:
        """`answers` has the size of the answer to each BS, if it is not that of `central`."""
        self._network, self._options, self._timeline = network, options, timeline
        noise = noise_of(options) + (_ROUNDING_NOISE / 4.0 ** (options.bits or 64) if options.quantised else 0.0)
        gaps = gather.may_leave_out_users(options)
        self._forecasters = [
            Forecaster(options, network.users, timeline.is_clarke, noise, gaps) for _ in network.antennas
        ]
        self._gains, self._last_estimated = [GainsSoFar(gaps) for _ in network.antennas], -1
        self._first_inactive_slot = math.inf
        self._totals = np.zeros((1, 2))  # of rate and power: before the last answers, and after each of them

        backhaul, answers = (
            backhaul_of(options, network.cells),
            answers or gather.sizes(network, options, gather.ANSWER),
        )
        self._answers_take_s = [backhaul.mean_s(CONTROLLER, bs, size.bits) for bs, size in enumerate(answers)]

    def receive(self, slots: Integers, channels: Complexes, busy: Flags) -> None:
        """Take in what the BSs sent in these slots. Only these can be answered from now on."""
        self._first_inactive_slot = min([self._first_inactive_slot, *slots[~busy.all(axis=1)][:1]])
        if not self._options.predict:
            return
        estimated = self._timeline.estimated_in(slots)
        is_new, self._last_estimated = np.diff(estimated, prepend=self._last_estimated) > 0, int(estimated[-1])
        for bs, (forecaster, antennas) in enumerate(zip(self._forecasters, self._network.antennas, strict=True)):
            if len(csi_estimates := channels[is_new, bs, :, :antennas]):
                forecaster.add(
                    csi_estimates, estimated[is_new], self._gains[bs].after(csi_estimates), int(estimated[0])
                )

    def targets(self, began_s: float, pace: Pace) -> list[float]:
        """Return, for each BS, the middle slot of those that will use an answer, if the work takes as usual."""
        if not self._options.predict:
            return []
        lasts_slots = max(self._options.period_slots(), round(pace.usual_s / self._timeline.slot_s))
        arrivals_s = (began_s + pace.usual_s + each_s for each_s in self._answers_take_s)
        return [self._timeline.first_slot_from(each_s) + (lasts_slots - 1) / 2 for each_s in arrivals_s]

    def expected(self, slots: Integers, channels: Complexes, busy: Flags, targets: Sequence[list[float]]) -> Known:
        """Return the channels to solve for: those sent in these slots, or with `predict` those of the targets."""
        known, estimated = Known.exactly(channels.copy(), busy), self._timeline.estimated_in(slots)
        for bs, wanted in enumerate(np.array(targets).T):
            antennas = self._network.antennas[bs]
            estimate = self._forecasters[bs].estimate(estimated, wanted)
            known.channels[:, bs, :, :antennas], known.error_variance[:, bs] = estimate.robust()
            known.work[:, CONTROLLER] += flops.predicting(self._network.users, antennas)
        return known

    def provide_for_traffic(self, slots: Integers, known: Known, precoders: Complexes) -> None:
        """Once a user has been inactive, add a standby precoder for each inactive user, which its BS can use at once.

        With few users active, a slot's own best ratio is far from the run's. So `fast` continues with best responses,
        at the run's η so far.
        """
        first = int(np.count_nonzero(slots < self._first_inactive_slot))
        self._totals = np.repeat(self._totals[-1:], first + 1, axis=0)
        if first == len(slots):
            return
        known, precoders = Known._make(values[first:] for values in known), precoders[first:]
        etas = self._efficiency_so_far(known, precoders)
        if self._options.solver == "fast" and self._network.min_rate_bit_per_s is None:
            best_response.ascend(self._network.compiled, known, etas, self._options.tolerance, precoders)
        _add_standby_precoders(self._network.compiled, known, etas, precoders)

    def keep_only(self, answers: int) -> None:
        """Forget all but the first few of the last answers."""
        self._totals = self._totals[: answers + 1]

    def _efficiency_so_far(self, known: Known, precoders: Complexes) -> Reals:
        network = self._network
        received_w = squared(np.einsum("sbum,sbm->sbu", known.channels[:, network.serving], precoders))
        signal_w = np.einsum("suu->su", received_w)
        interference_w = (received_w * (1 - np.eye(network.users))).sum(axis=1)
        rates = (network.weights * np.log1p(signal_w / (interference_w + network.noise_w))).sum(axis=1)
        consumed_w = network.pa_inefficiency * squared(precoders).sum(axis=(1, 2)) + network.idle_power_w
        totals = np.cumsum([self._totals[-1], *np.c_[rates, consumed_w]], axis=0)[1:]
        self._totals = np.vstack([self._totals, totals])
        return totals[:, 0] / totals[:, 1]


@compiled("the standby precoders of `central`", can_wait=True)
def _add_standby_precoders(network: CompiledNetwork, known: Known, etas: Reals, precoders: Complexes) -> None:
    """Give each inactive user its best precoder if it alone became active, at the active users' prices."""
    for row in range(len(precoders)):
        cells = cells_of(network, known, row)
        reception = best_response.reception_under(network, cells, best_response.fetch_all(cells, precoders[row]))
        prices = pricing.prices_of(network.weights, reception.signal_w, reception.disturbance_w)
        exists = known.busy[row].copy()
        for user in range(len(exists)):
            if exists[user]:
                continue
            exists[user] = True
            cell = cell_among(network, known, row, network.serving[user], exists)
            exists[user] = False
            alone = cell_serving(cell, user)
            outside_w = alone.noise_w + _interference_at(network, known, row, precoders[row], user)
            store(alone, pricing.respond(alone, outside_w, prices, prices[:0], etas[row]), precoders[row])


@compilable
def _interference_at(network: CompiledNetwork, known: Known, row: int, precoders: Complexes, user: int) -> float:
    """Return the interference that the active users' precoders cause at an inactive user."""
    total_w = 0.0
    for other in range(len(precoders)):
        if known.busy[row, other]:
            amplitude, bs = 0j, network.serving[other]
            for m in range(precoders.shape[1]):
                amplitude += known.channels[row, bs, user, m] * precoders[other, m]
                total_w += known.error_variance[row, bs, user] * abs(precoders[other, m]) ** 2
            total_w += abs(amplitude) ** 2
    return total_w
