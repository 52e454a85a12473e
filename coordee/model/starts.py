"""Starting precoders for a base station's search, and a test for a poor local optimum.

The compiled simulator compiles this file too. `idle_w` is static (circuit) power, in watts.
"""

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
# These detect a poor local optimum, and set the restart from it.
_STRONG_INTERFERENCE_OVER_NOISE = 10.0
_UNSERVED_SINR = 0.1
_HIGH_WORTH_NAT = 4.0
_HIGH_WORTH_SHARE = 0.5
_OTHERS_POWER_SHARE = 0.001


@compilable
def leakage_beams(cell: CellView, noise_w: Reals, total_w: float, regularisation: float) -> Complexes:
    """Return regularised signal-to-leakage-plus-noise ratio (SLNR) precoders, which share `total_w` equally."""
    each_w = total_w / max(len(cell.own), 1)
    directions, _, _ = steered(cell, cost_matrices(cell, each_w / noise_w), regularisation)
    return scaled(directions, np.full(len(cell.own), each_w))


@compilable
def moderate_beams(cell: CellView, all_noise_w: Reals, idle_w: float) -> Complexes:
    """Return SLNR precoders whose consumed power is at most a fixed share of the static power."""
    moderate_w = min(cell.power_max_w, _SHARE_OF_STATIC_POWER * idle_w / cell.pa_inefficiency)
    return leakage_beams(cell, all_noise_w, moderate_w, _REGULARISATION)


@compilable
def _mean_snr(cell: CellView, precoders: Complexes) -> float:
    return (received(cell, precoders)[0] / cell.noise_w).sum() / max(len(cell.own), 1)


@compilable
def highest_prices(cell: CellView, beams: Complexes, all_noise_w: Reals) -> Reals:
    """Estimate the largest interference price of every user, without any signalling.

    A user's price is at most (α/σ²)·SINR/(1 + SINR). Every user is assumed to have the mean SNR of this cell's users.

    Parameters
    ----------
    cell : Cell
        The BS's cell. Its users must have one antenna.
    beams : complex array [N_j, M_j]
        The precoders at which that mean SNR is taken.
    all_noise_w : float array [N]
        Every user's noise power σ², in watts.

    Returns
    -------
    float array [N]
        (α/σ²)·SNR/(1 + SNR), in nat/s/Hz/W.
    """
    snr = _mean_snr(cell, beams)
    return snr / (1 + snr) * cell.weights / all_noise_w


@compilable
def informed_start(cell: CellView, all_noise_w: Reals, idle_w: float) -> Complexes:
    """Return starting precoders for a coordinated scheme, from local CSI alone.

    From regularised signal-to-leakage-plus-noise ratio (SLNR) precoders, it takes two Dinkelbach steps on the cell's
    own energy efficiency, with the interference prices guessed as a tenth of `highest_prices`.

    Parameters
    ----------
    cell : Cell
        The BS's cell. Its users must have one antenna.
    all_noise_w : float array [N]
        Every user's noise power σ², in watts.
    idle_w : float
        This BS's static power M_j·P_c + P_0 in watts, as in `Network.cell_idle_power_w`.

    Returns
    -------
    complex array [N_j, M_j]
        Precoders within the power limit.
    """
    precoders = moderate_beams(cell, all_noise_w, idle_w)
    return _under_guess(cell, precoders, _START_PRICE * highest_prices(cell, precoders, all_noise_w), idle_w, 2)


@compilable
def unaided(cell: CellView, all_noise_w: Reals, idle_w: float, price_guess: float) -> Complexes:
    """Return the best precoders that we know without coordination. They use a higher guess at the prices."""
    precoders = moderate_beams(cell, all_noise_w, idle_w)
    relief = (1 + _mean_snr(cell, precoders)) ** _RELIEF_AT_HIGH_SNR  # strong users tolerate more interference
    # Other users are assumed to be active as often as its own, and an active user's price to fall with the load too.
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
        if total_power_w(response) == 0:  # a guess must not switch the cell off
            break
        precoders = response
    return precoders


@compilable
def trapped(cell: CellView, signal_w: Reals, disturbance_w: Reals, eta: float, idle_w: float) -> NDArray[np.bool_]:
    """Mark own users that suggest a poor local optimum: those under strong interference, or else those unserved.

    An unserved user is marked only if serving it alone would add much to rate − ηξ·power. `idle_w` is the whole
    network's static power. At the optimum, rate − ηξ·power of all users together is η times that, by equation (8).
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
    """Return a start in which these users keep their power, and the rest have almost none."""
    return scaled(precoders, beam_powers(precoders) * (_OTHERS_POWER_SHARE + (1 - _OTHERS_POWER_SHARE) * users))
