"""Rate floors at one BS. A floor's multiplier ν adds to its user's weight α, and only this BS knows it."""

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
MET = 0.9995  # of a floor; a little stricter than the summary
_HIGH_WEIGHT = 1e4
_STRIDE = 7.0  # the most that a best response changes a weight by


@compilable
def unit_weights(weights: Reals) -> Reals:
    """Return the weights in whose terms multipliers are stated. A user of weight 0 may still have a floor."""
    return weights + (weights == 0) * (weights.max() or 1.0)


@compilable
def least_share(rates: Reals, min_rates: Reals) -> float:
    """Return the lowest rate as a share of its floor, or 1 if none is short."""
    share = 1.0
    for user in range(len(min_rates)):
        if min_rates[user] > 0:
            share = min(share, rates[user] / min_rates[user])
    return share


@compilable
def merit(least_share: float, efficiency: float) -> tuple[float, float]:
    """Rank precoders by efficiency if they meet the floors, and else by how near the worst user comes."""
    return (1.0, efficiency) if least_share >= MET else (least_share, 0.0)


class Patience(NamedTuple):
    """How long a search has come no nearer to the floors, or within them no higher."""

    rounds_since: int
    least_shortfall: float
    highest_value: float


@compilable
def full_patience() -> Patience:
    return Patience(0, math.inf, -math.inf)


@compilable
def patience_after(patience: Patience, least_share: float, value: float) -> Patience:
    shortfall = -math.log(min(max(least_share / MET, 1e-300), 1.0))
    # Two records, since a start may meet the floors by chance, and the way to a better answer leads below them.
    if 0 < shortfall < 0.95 * patience.least_shortfall:
        return Patience(0, shortfall, patience.highest_value)
    if not shortfall and value > patience.highest_value + 1e-4:
        return Patience(0, patience.least_shortfall, value)
    return Patience(patience.rounds_since + 1, patience.least_shortfall, patience.highest_value)


class Inexactness(NamedTuple):
    """How far off a message's values may be, on a logarithmic scale."""

    rounding: float
    staleness: float

    @classmethod
    def of(cls, options: Options) -> "Inexactness":
        return cls(3 / (2 ** (options.bits or 64) - 1), 0.03 if options.loss or options.delay_rounds else 0.0)


@compilable
def caution(inexactness: Inexactness, interference_over_noise: Reals) -> Reals:
    """Return how much more noise plus interference there may be than inexact messages say."""
    return np.exp(
        np.minimum(inexactness.rounding * (0.5 + np.log1p(interference_over_noise)), 1.0) + inexactness.staleness
    )


class FloorRegulator:
    """Moves the weights by a proportional-integral rule. A purely multiplicative one oscillates."""

    def __init__(self, weights: Reals, unit: Reals, floors: Reals) -> None:
        self._weights, self._unit, self._min_rates, self._integral = weights, unit, floors, np.zeros(len(floors))

    @classmethod
    def at(cls, own: Integers, weights: Reals, all_min_rates: Reals | None, margin: float) -> "FloorRegulator | None":
        """Return one for a BS's own users, which aims so many times above their floors; None without floors."""
        return (
            None
            if all_min_rates is None
            else cls(weights[own], unit_weights(weights)[own], margin * all_min_rates[own])
        )

    def weights_after(self, rates: Reals) -> Reals:
        """For an iteration that settles: each rate is led to its floor."""
        error = self._error(rates)
        return self._moved(0.1 * error, 0.5 * error)

    def weights_between_passes(self, rates: Reals) -> Reals:
        """For mean rates over a whole run, which follow the weights smoothly and so allow longer steps."""
        return self._moved(0.6 * self._error(rates), 0.0)

    def _error(self, rates: Reals) -> Reals:
        return np.clip(np.log((self._min_rates + 1e-300) / (rates + 1e-300)), -3, 3) * (self._min_rates > 0)

    def weights_in_time(self, rates: Reals, busy: Flags) -> Reals:
        """For a fading link: the mean rate over a user's busy slots is led to its floor. `rates` are of those busy."""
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
    """Return precoders that deliver the signal max((α·q − d)⁺, γ·d), the weights α + ν, and the prices."""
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
    """Where floors are out of reach, the weights settle in favour of the users that are furthest short."""
    ceiling = weight**0.8 * (unit * _HIGH_WEIGHT * min(max(min_rate_over_rate, 1.0), 1e3) ** 4) ** 0.2
    return max(min(weight * _STRIDE, ceiling), unit * _STRIDE)
