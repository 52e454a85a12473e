"""The closed-form WMMSE updates of the paper's Algorithm 2: equations (19), (20) and (28).

schemes/compiled/simd/ implements these steps and their starting point again for sweeps, and
tests/simulator/test_kernels.py checks that the two agree. After an edit here, run `coordee sweep --messages`.
"""

from typing import Any

import numpy as np

from coordee.model.cell import Cell
from coordee.model.units import Complexes, Reals, squared

_MULTIPLIER_TOLERANCE = 1e-12
_EPSILON = float(np.finfo(float).eps)


def receivers(amplitude: Complexes, disturbance_w: Reals) -> tuple[Complexes, Reals]:
    """Return the MMSE receivers μ of (19) and the MSE weights s of (20): steps 2 and 3 of Algorithm 2.

    `amplitude` is hᴴw and `disturbance_w` is interference plus noise, both [N_j]. Then μ = hᴴw / total received power,
    and s = 1/ê = 1 + SINR. The form ê = 1 − signal/total of (21) is avoided, because it loses its digits at high SINR.
    """
    signal_w = squared(amplitude)
    return amplitude / (signal_w + disturbance_w), 1 + signal_w / disturbance_w


def update_precoders(cell: Cell, eta: float, mu: Complexes, s: Reals, mu2: Reals) -> Complexes:
    """Return the precoders [N_j, M_j] of equation (28): step 4 of Algorithm 2.

    For each own user, w = α·s·μ·(A + λI)†·h, with A = Σ α·s·|μ|²·h·hᴴ + ηξI. `mu` [N_j] is of the own users; `s` and
    `mu2` = |μ|² [N] are of all users.
    """
    weighted_s = cell.weights * s
    return solve_update(cell, eta, weighted_s * mu2, (weighted_s[cell.own] * mu)[:, None] * cell.matched)


def solve_update(cell: Cell, eta: float, prices: Any, targets: Complexes) -> Complexes:
    """Return (cell.covariance(prices) + (ηξ + λ)I)† times each row of `targets`.

    λ is the least multiplier that meets the power limit. It is found in the covariance's eigenbasis, as in (25) to
    (27).
    """
    if cell.power_max_w == 0 or not targets.any():
        return np.zeros_like(targets)
    eigenvalues, basis = np.linalg.eigh(cell.covariance(prices))
    # Every target lies in the span of the priced channels, so what falls outside it is rounding.
    # Dropping it is the pseudo-inverse.
    threshold = eigenvalues[-1] * len(eigenvalues) * _EPSILON
    if eigenvalues[0] <= threshold:
        spanned = eigenvalues > threshold
        eigenvalues, basis = eigenvalues[spanned], basis[:, spanned]
    eigenvalues += eta * cell.pa_inefficiency
    rotated = targets @ basis.conj()
    multiplier = power_multiplier(squared(rotated).sum(axis=0), eigenvalues, cell.power_max_w, order=2)
    return cell.within_limit((rotated / (eigenvalues + multiplier)) @ basis.T)


def power_multiplier(demand: Reals, cost: Reals, power_max_w: float, order: int) -> float:
    """Return the least λ ≥ 0 with φ(λ) = Σ demand/(cost + λ)^order ≤ P. With order 2, these are (26) and (27).

    No single term may exceed P, which bounds λ from below. φ^(−1/order) is concave and increasing, so Newton's method
    rises from that bound to the root and never passes it.
    """
    # Plain floats: with a handful of terms, NumPy's overhead would be most of a round.
    terms = [(d ** (1 / order), c) for d, c in zip(demand.tolist(), cost.tolist(), strict=True) if d > 0]
    limit = power_max_w ** (1 / order)
    multiplier = max([0.0] + [root / limit - c for root, c in terms])
    for _ in range(100):
        power = slope = 0.0
        for root, c in terms:
            share = (root / (c + multiplier)) ** order
            power += share
            slope += share / (c + multiplier)
        if power <= power_max_w:
            break
        step = power / slope * ((power / power_max_w) ** (1 / order) - 1)
        multiplier += step
        if step <= _MULTIPLIER_TOLERANCE * multiplier:
            break
    return multiplier


def update_powers(cell: Cell, directions: Complexes, eta: float, s: Reals, mu2: Reals) -> Complexes:
    """Return fixed unit-norm directions at the powers of one step of successive convex approximation.

    log(1 + SINR) is bounded below by a·log SINR + b with a = 1 − 1/s, and −log(interference + noise) by
    its tangent. The bound is tight here and is largest at p = α·a/(ηξ + λ + Σ_others α·s·|μ|²·gain).
    """
    if cell.power_max_w == 0:
        return np.zeros_like(directions)
    gains = squared(directions @ cell.channels.T)
    gains[np.arange(len(cell.own)), cell.own] = 0
    cost = gains @ (cell.weights * s * mu2) + eta * cell.pa_inefficiency
    demand = cell.weights[cell.own] * (1 - 1 / s[cell.own])
    cost += power_multiplier(demand, cost, cell.power_max_w, order=1)
    powers_w = np.divide(demand, cost, out=np.zeros_like(demand), where=demand > 0)
    return cell.within_limit(np.sqrt(powers_w)[:, None] * directions)
