"""A BS's steps of `fast`: for one antenna a user, under rate floors, and for users with several antennas."""

from typing import Any

import numpy as np

from coordee.model import floors, matrices, pricing, starts
from coordee.model.beams import received
from coordee.model.cell import power_w, random_directions, unit
from coordee.model.units import Complexes, Reals
from coordee.runtime.node import Station


class Responder:
    blend = staticmethod(pricing.blend)

    def __init__(self, node: Station) -> None:
        self.cell, self._options, self._cells = node.cell.robust(), node.options, len(node.stations)
        self._all_noise_w, self._idle_w = node.briefing["all_noise_w"], node.briefing["idle_share_w"]
        self._signal: Any = None
        self._caused: Any = None
        self._outside: Any = None
        self._weights, self._random = self.cell.weights[self.cell.own], node.random()

    def start(self) -> Complexes:
        return starts.informed_start(self.cell, self._all_noise_w, self._idle_w)

    def restart(self, second_chance: bool) -> Complexes:
        beams = starts.moderate_beams(self.cell, self._all_noise_w, self._idle_w)
        return starts.favouring(beams, self._wronged) if second_chance else self._scattered(beams)

    def _scattered(self, beams: Complexes) -> Complexes:
        """Local optima differ mostly in which users are served, so vary the powers widely."""
        directions = unit(unit(beams) + 0.5 * unit(random_directions(self._random, *beams.shape)))
        powers_w = power_w(beams) * 10 ** (1 - 4 * self._random.random((*beams.shape[:-1], 1)))
        return self.cell.within_limit(directions * np.sqrt(powers_w))

    def radiate(self, w: Complexes) -> Any:
        """Return the interference caused at every user."""
        self._signal, self._caused = received(self.cell, w)
        return self._caused

    def feedback(self, from_others: Any, eta: float) -> tuple[Any, dict[str, Any]]:
        """Return the own users' prices, and the report for the controller."""
        self._outside = self.cell.noise_w + from_others
        signal_w, disturbance_w = self._signal, self._outside + self._caused[self.cell.own]
        self._wronged = starts.trapped(self.cell, signal_w, disturbance_w, eta, self._idle_w * self._cells)
        report = {
            "rate": pricing.sum_rate(self._weights, signal_w, disturbance_w),
            "trapped": bool(self._wronged.any()),
        }
        return pricing.prices_of(self._weights, signal_w, disturbance_w), report

    def respond(self, w: Complexes, prices: Any, eta: float) -> Complexes:
        return pricing.best_response(self.cell, w, self._outside, prices, self._caused, eta, pricing.LOCAL_STEPS)


class FloorResponder(Responder):
    _AIM = 1.002  # a little above the floor, so that the last steps of the others do not undo it

    def __init__(self, node: Station, all_floors: Reals) -> None:
        super().__init__(node)
        self._prices = np.zeros(len(self._weights))
        self._floors, self._raised = all_floors[self.cell.own], self._weights

    def start(self) -> Complexes:
        beams = starts.moderate_beams(self.cell, self._all_noise_w, self._idle_w)
        prices = 0.3 * starts.highest_prices(self.cell, beams, self._all_noise_w)
        self._outside = self.cell.noise_w
        return self.respond(beams, prices, pricing.own_efficiency(self.cell, beams, self._idle_w))

    def feedback(self, from_others: Any, eta: float) -> tuple[Any, dict[str, Any]]:
        prices, report = super().feedback(from_others, eta)
        self._outside = self._outside * floors.caution(self._options, from_others / self.cell.noise_w)
        disturbance_w = self._outside + self._caused[self.cell.own]
        share = floors.least_share(np.log1p(self._signal / disturbance_w), self._floors)
        # A user held at its floor keeps the price SINR/q. By its measured SINR, it would ask less as it drowns.
        return np.where(self._raised > self._weights, np.maximum(self._prices, prices), prices), report | {
            "floor_share": share
        }

    def respond(self, w: Complexes, prices: Any, eta: float) -> Complexes:
        aims = self._AIM * self._floors
        w, self._raised, self._prices = floors.best_response(
            self.cell, w, self._outside, prices, eta, aims, self._raised
        )
        return w


class MatrixResponder(Responder):
    blend = staticmethod(matrices.blend)

    def start(self) -> Complexes:
        snr = float(np.sum(self.cell.serving_snr())) / max(len(self.cell.own), 1)
        guess = 0.03 * snr / (1 + snr) * self.cell.weights / self._all_noise_w
        return matrices.solve_alone(
            self.cell, guess[:, None, None] * np.eye(self.cell.channels.shape[1]) + 0j, self._idle_w, 0.05
        )

    def restart(self, second_chance: bool) -> Complexes:
        return self._scattered(self.start())

    def radiate(self, w: Complexes) -> Any:
        self._signal, self._caused = self.cell.radiate(w)
        return self._caused

    def feedback(self, from_others: Any, eta: float) -> tuple[Any, dict[str, Any]]:
        self._outside = self.cell.noise + from_others
        _, rates, usu = matrices.receivers(self._signal, self._outside + self._caused[self.cell.own])
        return self._weights[:, None, None] * usu, {"rate": float(self._weights @ rates), "trapped": False}

    def respond(self, w: Complexes, prices: Any, eta: float) -> Complexes:
        return matrices.best_response(self.cell, w, self._outside, prices, True, eta, pricing.LOCAL_STEPS)


def responder_for(node: Station) -> Responder:
    if (all_floors := node.network.floors_nat_per_s_hz) is not None:
        return FloorResponder(node, all_floors)
    return MatrixResponder(node) if node.network.streams else Responder(node)
