"""The controller's work in `central` in time, around its solver: looking ahead, and providing for traffic.

It takes several reports at once, so that the engine and the controller's program both call it. Nothing in an answer
depends on a later report.
"""

from collections.abc import Sequence

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import backhaul_of
from coordee.compiling.marks import compilable, compiled
from coordee.engine import climbing
from coordee.engine.cells import Known, cell_among, cell_serving, cells_of, store
from coordee.model import pricing
from coordee.model.units import Complexes, Flags, Integers, Reals, squared
from coordee.schemes.protocol import gather
from coordee.settings.options import Options
from coordee.world.network import CompiledNetwork, Network
from coordee.world.prediction import Forecaster, GainsSoFar, noise_of
from coordee.world.timeline import Timeline

_ROUNDING_NOISE = 1.3  # over 4^bits: the error power of a quantised row, relative to the row's


class Planner:
    def __init__(self, network: Network, options: Options, timeline: Timeline) -> None:
        self._network, self._options, self._timeline = network, options, timeline
        noise = noise_of(options) + (_ROUNDING_NOISE / 4.0 ** (options.bits or 64) if options.quantised else 0.0)
        self._forecasters = [Forecaster(options, network.users, timeline.is_clarke, noise) for _ in network.antennas]
        self._gains, self._last_sounded = [GainsSoFar() for _ in network.antennas], -1
        self._has_seen_idle, self._rate, self._consumed_w = False, 0.0, 0.0

        backhaul, answers = backhaul_of(options, network.cells), gather.sizes(network, options, gather.ANSWER)
        self._answers_take_s = [backhaul.mean_s(CONTROLLER, bs, size.bits) for bs, size in enumerate(answers)]

    def expected(self, slots: Integers, channels: Complexes, busy: Flags, answered_s: Sequence[float]) -> Known:
        """Return the channels to solve for, from what the BSs sent in these slots and when each is answered.

        With `predict`, they are those of the middle of each answer's time on the air.
        """
        known, timeline = Known.exactly(channels.copy(), busy), self._timeline
        if not self._options.predict:
            return known
        sounded = timeline.sounded_in(slots)
        is_new, self._last_sounded = np.diff(sounded, prepend=self._last_sounded) > 0, int(sounded[-1])
        on_air_from = [
            [timeline.first_slot_from(sent_s + each_s) for each_s in self._answers_take_s] for sent_s in answered_s
        ]
        targets = np.array(on_air_from, float) + (self._options.period_slots() - 1) / 2
        for bs, (forecaster, antennas) in enumerate(zip(self._forecasters, self._network.antennas, strict=True)):
            if len(soundings := channels[is_new, bs, :, :antennas]):
                forecaster.add(soundings, sounded[is_new], self._gains[bs].after(soundings), int(sounded[0]))
            estimate = forecaster.estimate(sounded, targets[:, bs])
            known.channels[:, bs, :, :antennas], known.blur[:, bs] = estimate.robust()
        return known

    def provide_for_traffic(self, known: Known, precoders: Complexes) -> None:
        """Once a user has been idle, add a standby beam for each idle one, which its BS can turn on at once.

        With few users busy, a slot's own best ratio is far from the run's. So `fast` climbs on, at the run's η so far.
        """
        has_seen_idle = np.logical_or.accumulate(~known.busy.all(axis=1)) | self._has_seen_idle
        if not has_seen_idle.any():
            return
        self._has_seen_idle, first = True, int(has_seen_idle.argmax())
        known, precoders = Known._make(values[first:] for values in known), precoders[first:]
        etas = self._efficiency_so_far(known, precoders)
        if self._options.solver == "fast" and self._network.min_rate_bit_per_s is None:
            climbing.climb(self._network.compiled, known, etas, self._options.tolerance, precoders)
        _add_standby_beams(self._network.compiled, known, etas, precoders)

    def _efficiency_so_far(self, known: Known, precoders: Complexes) -> Reals:
        network = self._network
        received_w = squared(np.einsum("sbum,sbm->sbu", known.channels[:, network.serving], precoders))
        signal_w = np.einsum("suu->su", received_w)
        interference_w = (received_w * (1 - np.eye(network.users))).sum(axis=1)
        rates = (network.weights * np.log1p(signal_w / (interference_w + network.noise_w))).sum(axis=1)
        consumed_w = network.pa_inefficiency * squared(precoders).sum(axis=(1, 2)) + network.idle_power_w
        rates, consumed_w = np.cumsum([self._rate, *rates])[1:], np.cumsum([self._consumed_w, *consumed_w])[1:]
        self._rate, self._consumed_w = rates[-1], consumed_w[-1]
        return rates / consumed_w


@compiled("the standby beams of `central`", can_wait=True)
def _add_standby_beams(network: CompiledNetwork, known: Known, etas: Reals, precoders: Complexes) -> None:
    """Each is its user's best beam if it alone turns busy, at the prices that the busy users then have."""
    for row in range(len(precoders)):
        cells = cells_of(network, known, row)
        air = climbing.air_under(network, cells, climbing.fetch_all(cells, precoders[row]))
        prices = pricing.prices_of(network.weights, air.signal_w, air.disturbance_w)
        exists = known.busy[row].copy()
        for user in range(len(exists)):
            if exists[user]:
                continue
            exists[user] = True
            cell = cell_among(network, known, row, network.serving[user], exists)
            exists[user] = False
            alone = cell_serving(cell, user)
            outside_w = alone.noise_w + _heard_at(network, known, row, precoders[row], user)
            store(alone, pricing.respond(alone, outside_w, prices, prices[:0], etas[row]), precoders[row])


@compilable
def _heard_at(network: CompiledNetwork, known: Known, row: int, precoders: Complexes, user: int) -> float:
    """Return what the busy users' beams put at an idle user."""
    total_w = 0.0
    for beam in range(len(precoders)):
        if known.busy[row, beam]:
            amplitude, bs = 0j, network.serving[beam]
            for m in range(precoders.shape[1]):
                amplitude += known.channels[row, bs, user, m] * precoders[beam, m]
                total_w += known.blur[row, bs, user] * abs(precoders[beam, m]) ** 2
            total_w += abs(amplitude) ** 2
    return total_w
