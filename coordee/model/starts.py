"""Where a base station's search begins, and the signs that it has ended badly. The engine compiles this file too."""

import numpy as np
from numpy.typing import NDArray

from coordee.model.beams import beam_powers, cost_matrices, received, scaled, steered
from coordee.model.cell import Cell
from coordee.model.pricing import solve_alone
from coordee.model.units import Complexes, Reals

# These only set where the search begins.
_SHARE_OF_IDLE_POWER = 0.3
_REGULARISATION = 10.0
_PRICE = 0.03  # of the highest possible price, α/σ²
_TOLERANCE = 0.05
# The second chance for trapped users.
_DROWNED_OVER_NOISE = 10.0
_UNSERVED_SINR = 0.1
_HIGH_WORTH_NAT = 4.0
_HIGH_WORTH_SHARE = 0.8
_HUSH = 0.001


def leakage_beams(cell: Cell, noise_w: Reals, total_w: float, regularisation: float) -> Complexes:
    """Return beams that trade signal against leakage to all users, sharing `total_w` evenly."""
    each_w = total_w / max(len(cell.own), 1)
    directions, _, _ = steered(cell, cost_matrices(cell, each_w / noise_w), regularisation)
    return scaled(directions, np.full(len(cell.own), each_w))


def moderate_beams(cell: Cell, all_noise_w: Reals, idle_w: float) -> Complexes:
    moderate_w = min(cell.power_max_w, _SHARE_OF_IDLE_POWER * idle_w / cell.pa_inefficiency)
    return leakage_beams(cell, all_noise_w, moderate_w, _REGULARISATION)


def guessed_prices(cell: Cell, beams: Complexes, all_noise_w: Reals) -> Reals:
    """A user's price is α/σ² times SINR/(1 + SINR) at most. Take the others to be like this cell's users."""
    snr = (received(cell, beams)[0] / cell.noise_w).sum() / max(len(cell.own), 1)
    return _PRICE * snr / (1 + snr) * cell.weights / all_noise_w


def informed_start(cell: Cell, all_noise_w: Reals, idle_w: float) -> Complexes:
    """Return the cell's own optimum under a guess at the prices."""
    beams = moderate_beams(cell, all_noise_w, idle_w)
    return solve_alone(cell, beams, guessed_prices(cell, beams, all_noise_w), idle_w, _TOLERANCE)


def trapped(cell: Cell, signal_w: Reals, disturbance_w: Reals, eta: float, idle_w: float) -> NDArray[np.bool_]:
    """Mark own users that show signs of a poor local optimum: drowned in interference, or else priced out.

    `idle_w` is the whole network's. At the optimum, all users together are worth η times that.
    """
    unserved = signal_w < _UNSERVED_SINR * disturbance_w
    drowned = ~unserved & (disturbance_w > _DROWNED_OVER_NOISE * cell.noise_w)
    if drowned.any() or eta <= 0:
        return drowned
    weights, watt_price = cell.weights[cell.own], eta * cell.pa_inefficiency
    gains = beam_powers(cell.matched) / cell.noise_w
    powers_w = np.minimum(np.maximum(weights / watt_price - 1 / (gains + 1e-300), 0), cell.power_max_w)
    worth_alone = weights * np.log1p(powers_w * gains) - watt_price * powers_w
    return unserved & (worth_alone > np.minimum(_HIGH_WORTH_SHARE * eta * idle_w, _HIGH_WORTH_NAT * weights))


def favouring(beams: Complexes, users: NDArray[np.bool_]) -> Complexes:
    """Return a start in which these users go first and the rest are hushed."""
    return scaled(beams, beam_powers(beams) * (_HUSH + (1 - _HUSH) * users))
