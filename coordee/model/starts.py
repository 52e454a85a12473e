"""Where a base station's search begins, and the signs that it has ended badly. The engine compiles this file too."""

import numpy as np
from numpy.typing import NDArray

from coordee.compiling.marks import compilable
from coordee.model.arrays import put
from coordee.model.beamforming import beam_powers, cost_matrices, received, scaled, steered
from coordee.model.cell_view import CellView
from coordee.model.pricing import own_efficiency, respond, solve_alone, total_power_w
from coordee.model.units import Complexes, Reals

ALONE_TOLERANCE = 1e-8
# These only set where the search begins.
_SHARE_OF_STATIC_POWER = 0.3
_REGULARISATION = 10.0
_START_PRICE = 0.1  # of the highest possible price
_RELIEF_AT_HIGH_SNR = 0.2
# The second chance for trapped users.
_STRONG_INTERFERENCE_OVER_NOISE = 10.0
_UNSERVED_SINR = 0.1
_HIGH_WORTH_NAT = 4.0
_HIGH_WORTH_SHARE = 0.5
_OTHERS_POWER_SHARE = 0.001


@compilable
def leakage_beams(cell: CellView, noise_w: Reals, total_w: float, regularisation: float) -> Complexes:
    """Return beams that trade signal against leakage to all users, sharing `total_w` evenly."""
    each_w = total_w / max(len(cell.own), 1)
    directions, _, _ = steered(cell, cost_matrices(cell, each_w / noise_w), regularisation)
    return scaled(directions, np.full(len(cell.own), each_w))


@compilable
def moderate_beams(cell: CellView, all_noise_w: Reals, idle_w: float) -> Complexes:
    moderate_w = min(cell.power_max_w, _SHARE_OF_STATIC_POWER * idle_w / cell.pa_inefficiency)
    return leakage_beams(cell, all_noise_w, moderate_w, _REGULARISATION)


@compilable
def _mean_snr(cell: CellView, precoders: Complexes) -> float:
    return (received(cell, precoders)[0] / cell.noise_w).sum() / max(len(cell.own), 1)


@compilable
def highest_prices(cell: CellView, beams: Complexes, all_noise_w: Reals) -> Reals:
    """A user's price is α/σ² times SINR/(1 + SINR) at most. Take the others to be like this cell's users."""
    snr = _mean_snr(cell, beams)
    return snr / (1 + snr) * cell.weights / all_noise_w


@compilable
def informed_start(cell: CellView, all_noise_w: Reals, idle_w: float) -> Complexes:
    """Return a start for coordination: the cell's own optimum under a low guess at the prices."""
    precoders = moderate_beams(cell, all_noise_w, idle_w)
    return _under_guess(cell, precoders, _START_PRICE * highest_prices(cell, precoders, all_noise_w), idle_w, 2)


@compilable
def unaided(cell: CellView, all_noise_w: Reals, idle_w: float, price_guess: float) -> Complexes:
    """Return the best that we know a BS to do with no word from the others, which takes a higher guess."""
    precoders = moderate_beams(cell, all_noise_w, idle_w)
    relief = (1 + _mean_snr(cell, precoders)) ** _RELIEF_AT_HIGH_SNR  # strong users put up with more
    # The others are taken to be as often busy as its own users, and a busy user's price to fall with the load too.
    prices = price_guess * highest_prices(cell, precoders, all_noise_w) * cell.load**2 / relief
    return _under_guess(cell, precoders, prices, idle_w, 3)


@compilable
def selfish(cell: CellView, idle_w: float) -> Complexes:
    """Return the cell's own optimum, as if it were alone."""
    own_noise_w = np.full(len(cell.weights), np.inf)
    put(own_noise_w, cell.own, cell.noise_w)
    start = leakage_beams(cell, own_noise_w, min(cell.power_max_w, idle_w / cell.pa_inefficiency), 1.0)
    return solve_alone(cell, start, idle_w, ALONE_TOLERANCE)


@compilable
def _under_guess(cell: CellView, precoders: Complexes, prices: Reals, idle_w: float, steps: int) -> Complexes:
    for _ in range(steps):
        response = respond(cell, cell.noise_w, prices, np.zeros(len(prices)), own_efficiency(cell, precoders, idle_w))
        if total_power_w(response) == 0:  # a guess must not silence the cell
            break
        precoders = response
    return precoders


@compilable
def trapped(cell: CellView, signal_w: Reals, disturbance_w: Reals, eta: float, idle_w: float) -> NDArray[np.bool_]:
    """Mark own users that show signs of a poor local optimum: drowned in interference, or else priced out.

    `idle_w` is the whole network's. At the optimum, all users together are worth η times that.
    """
    unserved = signal_w < _UNSERVED_SINR * disturbance_w
    interference_limited = ~unserved & (disturbance_w > _STRONG_INTERFERENCE_OVER_NOISE * cell.noise_w)
    if interference_limited.any() or eta <= 0:
        return interference_limited
    weights, watt_price = cell.weights[cell.own], eta * cell.pa_inefficiency
    gains = beam_powers(cell.matched) / cell.noise_w
    powers_w = np.minimum(np.maximum(weights / watt_price - 1 / (gains + 1e-300), 0), cell.power_max_w)
    worth_alone = weights * np.log1p(powers_w * gains) - watt_price * powers_w
    return unserved & (worth_alone > np.minimum(_HIGH_WORTH_SHARE * eta * idle_w, _HIGH_WORTH_NAT * weights))


@compilable
def favouring(precoders: Complexes, users: NDArray[np.bool_]) -> Complexes:
    """Return a start in which these users go first and the rest are hushed."""
    return scaled(precoders, beam_powers(precoders) * (_OTHERS_POWER_SHARE + (1 - _OTHERS_POWER_SHARE) * users))
