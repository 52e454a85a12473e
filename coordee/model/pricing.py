"""A base station's best response to prices on the interference that it causes.

docs/background/algorithms.md derives it.

The compiled simulator compiles this file as it stands, so it keeps to what Numba accepts.
"""

import math

import numpy as np

from coordee.compiling.marks import compilable, hot
from coordee.model.arrays import put
from coordee.model.beamforming import beam_powers, cost_matrices, mixed, received, scaled, steered
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes, Reals

# For each own user: the SINR that its minimum rate needs, and the lower and upper limits on its weight.
MinRateLimits = tuple[Reals, Reals, Reals]
LOCAL_STEPS, RESPONSE_STEPS = 4, 3
STEP_REGROWTH = 1.5
_LEAST_RELIEF = 0.05
_TINY = 1e-300
# Flops are counted until a search has converged this far. After that, rounding errors alone decide its steps.
_SETTLED_VALUE, _SETTLED_POWER = 1e-9, 1e-6


@compilable
def prices_of(weights: Reals, signal_w: Reals, disturbance_w: Reals) -> Reals:
    """Return interference prices: the weighted rate that each user loses for a further watt of interference.

    The price is −∂(α·R)/∂Υ = α·SINR/(signal + disturbance). It equals α·s·|μ|², with the μ and s of the paper's
    equations (19) and (20).

    Parameters
    ----------
    weights : float array [n]
        The rate weights α of any n users.
    signal_w : float array [n]
        Their signal powers |hᴴw|², in watts.
    disturbance_w : float array [n]
        Their interference plus noise Υ + σ², in watts.

    Returns
    -------
    float array [n]
        The prices, in nat/s/Hz/W.
    """
    return weights * (signal_w / disturbance_w) / (signal_w + disturbance_w)


@compilable
def sum_rate(weights: Reals, signal_w: Reals, disturbance_w: Reals) -> float:
    """Return Σ α·log(1 + SINR) in nat/s/Hz: the numerator of the paper's equation (4)."""
    return float((weights * np.log1p(signal_w / disturbance_w)).sum())


@compilable
def total_power_w(precoders: Complexes) -> float:
    """Return the transmit power of a BS's precoders.

    Parameters
    ----------
    precoders : complex array [N_j, M_j]
        One row w for each own user.

    Returns
    -------
    float
        Σ‖w‖² in watts: the left side of the power constraint in the paper's problem (5).
    """
    return float(beam_powers(precoders).sum())


@hot("the best response")
def best_response(
    cell: CellView, precoders: Complexes, outside_w: Reals, prices: Reals, priced_at_w: Reals, eta: float, steps: int
) -> Complexes:
    """Return precoders that raise own weighted rates − the cost of interference − ηξ·power.

    `outside_w` [N_j] is noise plus the other cells' interference. `prices` [N] are of the other cells' users; each
    holds while this BS causes `priced_at_w` [N] there, and falls as that grows. With `priced_at_w` empty,
    prices stay as they are. The answer is never worse than `precoders` by this measure. With those empty, the
    search begins by water-filling.
    """
    own, weights = cell.own, cell.weights[cell.own]
    if cell.power_max_w == 0 or not weights.any():
        return np.zeros_like(cell.matched)
    if not len(precoders):
        precoders = water_fill(cell, prices, outside_w, eta)
    foreign = prices.copy()
    put(foreign, own, np.zeros(len(own)))
    curvature = foreign * (cell.weights > 0) / (cell.weights + _TINY)  # an inactive user may have an old price
    trial, best, best_value, counted = precoders, precoders, -math.inf, math.inf
    for step in range(steps + 1):
        signal_w, caused_w = received(cell, trial)
        disturbance_w = outside_w + caused_w[own]
        if len(priced_at_w):
            # A quantised or stale price can predict a larger gain in rate than is possible.
            growth = np.maximum(1 + curvature * (caused_w - priced_at_w), _LEAST_RELIEF)
            seen, cost = foreign / growth, (cell.weights * np.log(growth)).sum()
        else:
            seen, cost = foreign.copy(), (foreign * caused_w).sum()
        value = sum_rate(weights, signal_w, disturbance_w) - cost - eta * cell.pa_inefficiency * total_power_w(trial)
        improved = value >= best_value
        if abs(value - best_value) <= _SETTLED_VALUE * weights.sum():
            counted = min(counted, cell.work[0])
        if improved:
            best, best_value = trial, value
        if step == steps:
            break
        if improved:
            put(seen, own, prices_of(weights, signal_w, disturbance_w))
            trial = water_fill(cell, seen, disturbance_w, eta)
        else:  # the cell's own users overreacted to one another
            trial = blend(best, trial, 0.5)
    cell.work[0] = min(counted, cell.work[0])
    return best


@compilable
def respond(cell: CellView, outside_w: Reals, prices: Reals, priced_at_w: Reals, eta: float) -> Complexes:
    """Return a BS's best response to interference prices, computed without a starting point.

    Use it when the channels have changed, so that the precoders in use are no guide. A few steps of iterative
    water-filling raise Σ α·log(1 + SINR) − cost − ηξ·Σ‖w‖² under the power limit. The cost of causing the interference
    I at a user of another cell is price·I, or with `priced_at_w`, α·log(1 + price·(I − priced_at)/α).

    Parameters
    ----------
    cell : Cell
        The BS's cell. Its users must have one antenna.
    outside_w : float array [N_j]
        Noise plus inter-cell interference at each own user, in watts.
    prices : float array [N]
        Each user's interference price, in nat/s/Hz/W. See `prices_of`.
    priced_at_w : float array [N] or [0]
        The interference from this BS, in watts, at which each price holds. If it is empty, the prices are constant.
    eta : float
        The energy efficiency η at which power is charged, in nat/J/Hz, as in the paper's problem (15).

    Returns
    -------
    complex array [N_j, M_j]
        Precoders within the power limit.
    """
    return best_response(cell, cell.matched[:0], outside_w, prices, priced_at_w, eta, RESPONSE_STEPS)


@compilable
def water_fill(cell: CellView, prices: Reals, disturbance_w: Reals, eta: float) -> Complexes:
    """Maximise Σ α·log(1 + |hᴴw|²/d) − wᴴ(B + ηξI)w under the power limit, where B prices the other users."""
    weights = cell.weights[cell.own]
    return fill_to_min_rates(cell, prices, disturbance_w, eta, (weights, weights, weights))[0]


@compilable
def fill_to_min_rates(
    cell: CellView, prices: Reals, disturbance_w: Reals, eta: float, limits: MinRateLimits
) -> tuple[Complexes, Reals]:
    """Water-fill with each weight raised as far as its user's minimum rate needs. Return the weights too."""
    matrices, limit_w = cost_matrices(cell, prices), cell.power_max_w
    # A precoder never uses more than α/(ηξ + λ), so the limit holds at `high_price`.
    high_price = limits[2].sum() / limit_w
    low_price = max(eta * cell.pa_inefficiency, 1e-18 * high_price)
    directions, powers_w, weights = _filled(cell, matrices, disturbance_w, low_price, limits)
    over, under = powers_w.sum() / limit_w - 1, math.nan
    if over <= 0:
        return scaled(directions, powers_w), weights

    # Power is nearly linear in the water level 1/(ηξ + λ), so interpolate in that: the Illinois method.
    price, side, counted = high_price, 0, math.inf
    for _ in range(100):
        directions, powers_w, weights = _filled(cell, matrices, disturbance_w, price, limits)
        excess = powers_w.sum() / limit_w - 1
        if abs(excess) < _SETTLED_POWER:
            counted = min(counted, cell.work[0])
        if abs(excess) < 1e-11 or high_price - low_price < 1e-13 * high_price:
            break
        if excess > 0:
            low_price, over, under, side = price, excess, under / 2 if side > 0 else under, 1
        else:
            high_price, under, over, side = price, excess, over / 2 if side < 0 else over, -1
        price = max(high_price / 8, (over - under) / (over / high_price - under / low_price))
        if high_price > 64 * low_price or math.isnan(price):
            price, side = high_price / 8, 0
    cell.work[0] = min(counted, cell.work[0])
    return scaled(directions, powers_w / max(1.0, excess + 1)), weights


@compilable
def _filled(
    cell: CellView, matrices: Complexes, disturbance_w: Reals, watt_price: float, limits: MinRateLimits
) -> tuple[Complexes, Reals, Reals]:
    """Return the water-filling directions, powers and weights at one price of a watt.

    With C = B + watt_price·I and q = hᴴC⁻¹h, the precoder along C⁻¹h delivers the signal (α·q − d)⁺.
    """
    directions, q, powers_w = steered(cell, matrices, watt_price)
    for slot in range(len(q)):
        user, watts_per_cost = cell.own[slot], powers_w[slot] / (q[slot] + _TINY)
        signal_per_cost = q[slot] + cell.error_variance[user] * watts_per_cost + _TINY
        needed = (1 + limits[0][slot]) * disturbance_w[slot] / signal_per_cost
        q[slot] = weight = min(max(needed, limits[1][slot]), limits[2][slot])
        powers_w[slot] = max(weight - disturbance_w[slot] / signal_per_cost, 0.0) * watts_per_cost
    return directions, powers_w, q


@compilable
def blend(old: Complexes, new: Complexes, share: float) -> Complexes:
    """Move each precoder's direction and power this share of the way. The power limit still holds."""
    if share == 1:
        return new
    return scaled(mixed(old, new, share), (1 - share) * beam_powers(old) + share * beam_powers(new))


@compilable
def solve_alone(cell: CellView, start: Complexes, idle_w: float, tolerance: float) -> Complexes:
    """Maximise one cell's own efficiency by Dinkelbach's method, ignoring inter-cell interference."""
    precoders, eta, prices = start, own_efficiency(cell, start, idle_w), np.zeros(len(cell.weights))
    for _ in range(200):
        response = best_response(cell, precoders, cell.noise_w, prices, prices[:0], eta, LOCAL_STEPS)
        if total_power_w(response) == 0:
            break
        precoders, previous, eta = response, eta, own_efficiency(cell, response, idle_w)
        if eta - previous <= tolerance * eta:
            break
    return precoders


@compilable
def own_efficiency(cell: CellView, precoders: Complexes, idle_w: float) -> float:
    """Return the efficiency (4) of this cell alone, without inter-cell interference. `idle_w` is its static power."""
    signal_w, caused_w = received(cell, precoders)
    rate = sum_rate(cell.weights[cell.own], signal_w, cell.noise_w + caused_w[cell.own])
    return rate / (cell.pa_inefficiency * total_power_w(precoders) + idle_w)
