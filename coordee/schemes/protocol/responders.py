"""A BS's steps of `fast`: for one antenna a user, and for users with several antennas."""

from typing import Any, NamedTuple

import numpy as np

from coordee.backhaul.payload import Value
from coordee.compiling.marks import compilable
from coordee.model import matrices, pricing, starts
from coordee.model.beamforming import received
from coordee.model.cell import power_w, random_directions, unit
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes, Flags, Reals
from coordee.runtime.node import Station


class Feedback(NamedTuple):
    outside_w: Reals  # noise and the other cells' interference, at each own user
    disturbance_w: Reals  # with the cell's own interference too
    prices: Reals
    rate: float


@compilable
def feedback_of(cell: CellView, signal_w: Reals, caused_w: Reals, from_others_w: Reals) -> Feedback:
    """Return the own users' interference, prices and weighted sum rate."""
    weights, outside_w = cell.weights[cell.own], cell.noise_w + from_others_w
    disturbance_w = outside_w + caused_w[cell.own]
    prices = pricing.prices_of(weights, signal_w, disturbance_w)
    return Feedback(outside_w, disturbance_w, prices, pricing.sum_rate(weights, signal_w, disturbance_w))


@compilable
def first_precoders(cell: CellView, all_noise_w: Reals, idle_w: float) -> Complexes:
    return starts.informed_start(cell, all_noise_w, idle_w)


@compilable
def second_chance_precoders(cell: CellView, all_noise_w: Reals, idle_w: float, trapped: Flags) -> Complexes:
    """Return a start that favours the users that ended in a poor local optimum."""
    return starts.favouring(starts.moderate_beams(cell, all_noise_w, idle_w), trapped)


@compilable
def response_to(
    cell: CellView, w: Complexes, outside_w: Reals, prices: Reals, caused_w: Reals, eta: float
) -> Complexes:
    return pricing.best_response(cell, w, outside_w, prices, caused_w, eta, pricing.LOCAL_STEPS)


class Responder:
    """A BS's steps for single-antenna users.

    compiled/fast.py calls the functions above in the same order, and tests/simulator/test_kernels.py checks that the
    two agree.
    """

    blend = staticmethod(pricing.blend)

    def __init__(self, node: Station) -> None:
        self.cell, self._options, self._cells = node.cell.robust(), node.options, len(node.stations)
        self._all_noise_w, self._idle_w = node.briefing["all_noise_w"], node.briefing["idle_share_w"]
        self._signal: Any = None
        self._caused: Any = None
        self._outside: Any = None
        self._weights, self._random = self.cell.weights[self.cell.own], node.random()

    def start(self) -> Complexes:
        return first_precoders(self.cell, self._all_noise_w, self._idle_w)

    def restart(self, second_chance: bool) -> Complexes:
        if second_chance:
            return second_chance_precoders(self.cell, self._all_noise_w, self._idle_w, self._starved_users)
        return self._scattered(starts.moderate_beams(self.cell, self._all_noise_w, self._idle_w))

    def _scattered(self, precoders: Complexes) -> Complexes:
        """Return a random start near these precoders.

        Local optima differ most in who is served, so powers vary widely.
        """
        directions = unit(unit(precoders) + 0.5 * unit(random_directions(self._random, *precoders.shape)))
        powers_w = power_w(precoders) * 10 ** (1 - 4 * self._random.random((*precoders.shape[:-1], 1)))
        return self.cell.within_limit(directions * np.sqrt(powers_w))

    def radiate(self, w: Complexes) -> Any:
        """Return the interference caused at every user."""
        self._signal, self._caused = received(self.cell, w)
        return self._caused

    def feedback(self, from_others: Any, eta: float) -> tuple[Any, dict[str, Value]]:
        """Return the own users' prices, and the report for the controller."""
        feedback = feedback_of(self.cell, self._signal, self._caused, from_others)
        self._outside = feedback.outside_w
        self._starved_users = starts.trapped(
            self.cell, self._signal, feedback.disturbance_w, eta, self._idle_w * self._cells
        )
        return feedback.prices, {"rate": feedback.rate, "trapped": bool(self._starved_users.any())}

    def respond(self, w: Complexes, prices: Any, eta: float) -> Complexes:
        return response_to(self.cell, w, self._outside, prices, self._caused, eta)


class MatrixResponder(Responder):
    """A BS's steps for multi-antenna users, whose interference and prices are Hermitian matrices."""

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

    def feedback(self, from_others: Any, eta: float) -> tuple[Any, dict[str, Value]]:
        self._outside = self.cell.noise + from_others
        _, rates, usu = matrices.receivers(self._signal, self._outside + self._caused[self.cell.own])
        return self._weights[:, None, None] * usu, {"rate": float(self._weights @ rates), "trapped": False}

    def respond(self, w: Complexes, prices: Any, eta: float) -> Complexes:
        return matrices.best_response(self.cell, w, self._outside, prices, True, eta, pricing.LOCAL_STEPS)


def responder_for(node: Station) -> Responder:
    return MatrixResponder(node) if node.network.streams else Responder(node)
