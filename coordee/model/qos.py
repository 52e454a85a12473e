"""Minimum-rate (QoS) constraints at one BS.

A constraint's Lagrange multiplier ν adds to its user's weight α, and only the serving BS knows it.
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable
from coordee.model import pricing
from coordee.model.arrays import put
from coordee.model.beamforming import received
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes, Flags, Integers, Reals
from coordee.settings.options import Options

MOST_WEIGHT = 1e5  # times the unit weight
MET = 0.9995  # the share of a minimum rate that counts as meeting it; a little stricter than the summary
_HIGH_WEIGHT = 1e4
_STRIDE = 7.0  # the most that a best response changes a weight by


@compilable
def unit_weights(weights: Reals) -> Reals:
    """Return the weights in whose terms multipliers are stated. A user of weight 0 may have a minimum rate."""
    return weights + (weights == 0) * (weights.max() or 1.0)


@compilable
def least_share(rates: Reals, min_rates: Reals) -> float:
    """Return the lowest ratio of a rate to its minimum rate, or 1 if all constraints are met."""
    share = 1.0
    for user in range(len(min_rates)):
        if min_rates[user] > 0:
            share = min(share, rates[user] / min_rates[user])
    return share


@compilable
def merit(least_share: float, efficiency: float) -> tuple[float, float]:
    """Return a sort key: the efficiency if the minimum rates are met, and else how near the worst user comes."""
    return (1.0, efficiency) if least_share >= MET else (least_share, 0.0)


class Patience(NamedTuple):
    """The rounds since a search last came nearer to the minimum rates, or improved its objective while meeting them."""

    rounds_since: int
    least_shortfall: float
    highest_value: float


@compilable
def full_patience() -> Patience:
    return Patience(0, math.inf, -math.inf)


@compilable
def patience_after(patience: Patience, least_share: float, value: float) -> Patience:
    """Return the count after one more round. It starts again from 0 if the round made progress."""
    shortfall = -math.log(min(max(least_share / MET, 1e-300), 1.0))
    # Two records, since a start may be feasible by chance, and the path to a better answer may be infeasible.
    if 0 < shortfall < 0.95 * patience.least_shortfall:
        return Patience(0, shortfall, patience.highest_value)
    if not shortfall and value > patience.highest_value + 1e-4:
        return Patience(0, patience.least_shortfall, value)
    return Patience(patience.rounds_since + 1, patience.least_shortfall, patience.highest_value)


class Inexactness(NamedTuple):
    """The error of a message's values from quantisation and from staleness, on a logarithmic scale."""

    rounding: float
    staleness: float

    @classmethod
    def of(cls, options: Options) -> "Inexactness":
        return cls(3 / (2 ** (options.bits or 64) - 1), 0.03 if options.loss or options.delay_rounds else 0.0)


@compilable
def caution(inexactness: Inexactness, interference_over_noise: Reals) -> Reals:
    """Return the factor by which noise plus interference may exceed what quantised or stale messages report."""
    return np.exp(
        np.minimum(inexactness.rounding * (0.5 + np.log1p(interference_over_noise)), 1.0) + inexactness.staleness
    )


class FloorRegulator:
    """Adapts the rate weights of one BS's users so that they meet their minimum-rate (QoS) constraints.

    Each weight is α + ν, with the multiplier ν = unit·(exp(x) − 1) and x ≥ 0. A proportional-integral controller sets x
    from the rate's shortfall, because a purely multiplicative update oscillates. Each `weights_` method advances the
    controller by one step. `FloorRegulator.at` builds one from a `Network`'s arrays.

    Parameters
    ----------
    weights : float array [N_j]
        The own users' weights α.
    unit : float array [N_j]
        The scale of each multiplier: α, or a positive value for a user of weight 0.
    floors : float array [N_j]
        The minimum rates, in nat/s/Hz. 0 stands for no constraint.
    """

    def __init__(self, weights: Reals, unit: Reals, floors: Reals) -> None:
        self._weights, self._unit, self._min_rates, self._integral = weights, unit, floors, np.zeros(len(floors))

    @classmethod
    def at(cls, own: Integers, weights: Reals, all_min_rates: Reals | None, margin: float) -> "FloorRegulator | None":
        """Return a regulator for one BS's users.

        Parameters
        ----------
        own : int array [N_j]
            The BS's users, as in `Cell.own`.
        weights : float array [N]
            All users' weights α.
        all_min_rates : float array [N] or None
            All users' minimum rates in nat/s/Hz, as in `Network.floors_nat_per_s_hz`.
        margin : float
            The regulator aims at this multiple of each minimum rate, such as 1.02.

        Returns
        -------
        FloorRegulator or None
            None if `all_min_rates` is None.
        """
        return (
            None
            if all_min_rates is None
            else cls(weights[own], unit_weights(weights)[own], margin * all_min_rates[own])
        )

    def weights_after(self, rates: Reals) -> Reals:
        """Return the weights for the next iteration on static channels.

        With e = log(minimum rate / rate), clipped to ±3, the integral grows by 0.1·e, and x is the integral plus 0.5·e.

        Parameters
        ----------
        rates : float array [N_j]
            The own users' unweighted rates in this iteration, in nat/s/Hz.

        Returns
        -------
        float array [N_j]
            The weights α + ν.
        """
        error = self._error(rates)
        return self._moved(0.1 * error, 0.5 * error)

    def weights_between_passes(self, rates: Reals) -> Reals:
        """Return the weights for the next pass over a whole time-varying run.

        Mean rates follow the weights smoothly, which allows a longer step: x grows by 0.6·log(minimum rate / rate),
        with the logarithm clipped to ±3.

        Parameters
        ----------
        rates : float array [N_j]
            The own users' mean unweighted rates in the last pass, in nat/s/Hz.

        Returns
        -------
        float array [N_j]
            The weights α + ν.
        """
        return self._moved(0.6 * self._error(rates), 0.0)

    def _error(self, rates: Reals) -> Reals:
        return np.clip(np.log((self._min_rates + 1e-300) / (rates + 1e-300)), -3, 3) * (self._min_rates > 0)

    def weights_in_time(self, rates: Reals, busy: Flags) -> Reals:
        """Return the weights for the next slot of a time-varying run.

        For each active user, x grows by 0.03·(1 − rate / minimum rate). The constraint therefore applies to the mean
        rate over the slots in which the user is active.

        Parameters
        ----------
        rates : float array [active own users]
            The unweighted rates of the active users alone in this slot, in nat/s/Hz.
        busy : bool array [N_j]
            Which own users are active.

        Returns
        -------
        float array [N_j]
            The weights α + ν.
        """
        deficit = np.zeros(len(busy))
        deficit[busy] = np.where(self._min_rates[busy] > 0, 1 - rates / (self._min_rates[busy] + 1e-300), 0)
        return self._moved(0.03 * deficit, 0.0)

    def _moved(self, step: Reals, lead: Reals | float) -> Reals:
        self._integral = np.clip(self._integral + step, 0, np.log(MOST_WEIGHT))
        return self._weights + self._unit * np.expm1(np.maximum(self._integral + lead, 0))


@compilable
def best_response(
    cell: CellView, precoders: Complexes, outside_w: Reals, prices: Reals, eta: float, min_rates: Reals, weights: Reals
) -> tuple[Complexes, Reals, Reals]:
    """Return a best response under minimum rates: the precoders, the weights α + ν, and the own users' prices.

    Each precoder delivers the signal max((α·q − d)⁺, γ·d), where γ is the SINR that the minimum rate needs, d is
    interference plus noise, and q is as in `pricing._filled`.
    """
    plain, unit = cell.weights[cell.own], unit_weights(cell.weights)[cell.own]
    signal_w, caused_w = received(cell, precoders)
    disturbance_w, most = outside_w + caused_w[cell.own], plain.copy()
    for stream in range(len(min_rates)):
        if min_rates[stream] > 0:
            rate = math.log1p(signal_w[stream] / disturbance_w[stream])
            most[stream] = _most_weight(weights[stream], unit[stream], min_rates[stream] / (rate + 1e-300))
    if cell.power_max_w == 0 or not most.any():
        return np.zeros_like(precoders), weights, 0 * weights
    limits = (np.expm1(np.minimum(min_rates, 200)), np.minimum(np.maximum(plain, weights / _STRIDE), most), most)
    seen = prices.copy()
    put(seen, cell.own, pricing.prices_of(weights, signal_w, disturbance_w))
    for _ in range(2 * pricing.LOCAL_STEPS):
        precoders, weights = pricing.fill_to_min_rates(cell, seen, disturbance_w, eta, limits)
        signal_w, caused_w = received(cell, precoders)
        put(seen, cell.own, pricing.prices_of(weights, signal_w, disturbance_w))  # this is SINR/q
        disturbance_w = outside_w + caused_w[cell.own]
    return precoders, weights, seen[cell.own]


@compilable
def _most_weight(weight: float, unit: float, min_rate_over_rate: float) -> float:
    """Return the upper limit on a user's next weight.

    Where the minimum rates are infeasible, the weights converge in favour of the users that are furthest short.
    """
    ceiling = weight**0.8 * (unit * _HIGH_WEIGHT * min(max(min_rate_over_rate, 1.0), 1e3) ** 4) ** 0.2
    return max(min(weight * _STRIDE, ceiling), unit * _STRIDE)
