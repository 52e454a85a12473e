"""A base station's best response to prices on the interference that it causes. docs/backhaul.md derives it."""

import numpy as np

from coordee.model.cell import Cell, power_w, unit
from coordee.model.units import Complexes, Reals, squared

_LOCAL_STEPS = 4
_LEAST_RELIEF = 0.05
_TINY = 1e-300


def prices_of(weights: Reals, signal_w: Reals, disturbance_w: Reals) -> Reals:
    """Return α·s·|μ|² = −∂(α·R)/∂interference: what a watt of interference costs each user."""
    return weights * (signal_w / disturbance_w) / (signal_w + disturbance_w)


def leakage_beams(cell: Cell, noise_w: Reals, total_w: float, regularisation: float) -> Complexes:
    """Return beams that trade signal against leakage to all users, sharing `total_w` evenly."""
    if total_w == 0 or not len(cell.own):
        return np.zeros_like(cell.matched)
    each_w = total_w / len(cell.own)
    eigenvalues, basis = np.linalg.eigh(cell.covariance(each_w / noise_w))
    directions = ((cell.matched @ basis.conj()) / (eigenvalues.clip(0) + regularisation)) @ basis.T
    return cell.within_limit(unit(directions) * np.sqrt(each_w))


def best_response(
    cell: Cell, precoders: Complexes, outside_w: Reals, prices: Reals, eta: float, curved: bool = True
) -> Complexes:
    """Return precoders that raise own weighted rates − the cost of interference − ηξ·power.

    `outside_w` [N_j] is noise plus the other cells' interference; `prices` [N] are of the other cells'
    users. With `curved`, a price is known to hold at `precoders` and falls as interference grows.
    The answer is never worse than `precoders` by this measure.
    """
    own, weights, slots = cell.own, cell.weights, np.arange(len(cell.own))
    if cell.power_max_w == 0 or not weights[own].any():
        return np.zeros_like(precoders)
    prices = np.where(cell.serving == cell.index, 0.0, prices)
    _, caused_before = cell.radiate(precoders)
    trial = best = precoders
    best_value = -np.inf
    for step in range(_LOCAL_STEPS + 1):
        amplitude, caused = cell.radiate(trial)
        signal_w, disturbance_w = squared(amplitude), outside_w + caused[own]
        growth = np.ones_like(prices)
        cost = float(prices @ caused)
        if curved:
            # A quantised or stale price can promise more relief than there is.
            growth = np.maximum(1 + prices * (caused - caused_before) / (weights + _TINY), _LEAST_RELIEF)
            cost = float(weights @ np.log(growth))
        value = float(weights[own] @ np.log1p(signal_w / disturbance_w)) - cost
        value -= eta * cell.pa_inefficiency * power_w(trial)
        improved = value >= best_value
        if improved:
            best, best_value = trial, value
        if step == _LOCAL_STEPS:
            break
        if not improved:  # the cell's own users overreacted to one another
            trial = blend(best, trial, 0.5)
            continue
        seen_by_beam = np.tile(prices / growth, (len(own), 1))
        seen_by_beam[:, own] = prices_of(weights[own], signal_w, disturbance_w)
        seen_by_beam[slots, own] = 0
        trial = _water_fill(cell, cell.covariance(seen_by_beam), disturbance_w, eta)
    return best


def _water_fill(cell: Cell, covariances: Complexes, disturbance_w: Reals, eta: float) -> Complexes:
    """Maximise Σ α·log(1 + |hᴴw|²/d) − wᴴ(B + ηξI)w under the power limit, given each user's B.

    With C = B + (ηξ + λ)I and q = hᴴC⁻¹h, the beam is C⁻¹h/q and delivers the signal (α·q − d)⁺.
    """
    weights = cell.weights[cell.own]
    eigenvalues, bases = np.linalg.eigh(covariances)
    eigenvalues = eigenvalues.clip(0)
    rotated = np.einsum("kmi,km->ki", bases.conj(), cell.matched)
    gains = squared(rotated)

    def beams_at(watt_price: float) -> tuple[Reals, float]:
        inverse = 1 / (eigenvalues + watt_price)
        q = (gains * inverse).sum(axis=1)
        amplitude = np.sqrt(np.maximum(weights * q - disturbance_w, 0))
        scaled = np.divide(amplitude, q, out=np.zeros_like(q), where=amplitude > 0)[:, None] * inverse
        return scaled, float((gains * scaled**2).sum())

    # A beam never draws more than α/(ηξ + λ), so the limit holds at `high`.
    high = weights.sum() / cell.power_max_w
    low = max(eta * cell.pa_inefficiency, 1e-18 * high)
    scaled, power = beams_at(low)
    if power > cell.power_max_w:
        from scipy.optimize import brentq

        def excess(watt_price: float) -> float:
            return beams_at(watt_price)[1] / cell.power_max_w - 1

        scaled, _ = beams_at(brentq(excess, low, 2 * high, xtol=_TINY, rtol=1e-14, maxiter=500))
    return cell.within_limit(np.einsum("kmi,ki->km", bases, rotated * scaled))


def blend(old: Complexes, new: Complexes, share: float) -> Complexes:
    """Move each beam's direction and power this share of the way. The power limit still holds."""
    if share == 1:
        return new
    aligned = new * np.exp(-1j * np.angle((old.conj() * new).sum(axis=1)))[:, None]
    powers_w = (1 - share) * squared(old).sum(axis=1) + share * squared(new).sum(axis=1)
    return unit((1 - share) * old + share * aligned) * np.sqrt(powers_w)[:, None]


def solve_alone(cell: Cell, start: Complexes, prices: Reals, idle_w: float, tolerance: float) -> Complexes:
    """Maximise one cell's own efficiency by Dinkelbach's method, blind to interference from outside."""

    def efficiency(precoders: Complexes) -> float:
        amplitude, caused = cell.radiate(precoders)
        rates = np.log1p(squared(amplitude) / (cell.noise_w + caused[cell.own]))
        return float(cell.weights[cell.own] @ rates) / (cell.pa_inefficiency * power_w(precoders) + idle_w)

    precoders, eta = start, efficiency(start)
    for _ in range(200):
        response = best_response(cell, precoders, cell.noise_w, prices, eta, curved=False)
        if not response.any():  # the prices are only a guess, and must not silence the cell
            break
        precoders, previous, eta = response, eta, efficiency(response)
        if eta - previous <= tolerance * eta:
            break
    return precoders
