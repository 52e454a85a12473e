"""Rate floors at one BS. A floor's multiplier ν adds to its user's weight α, and only this BS knows it."""

import numpy as np

from coordee.model import pricing
from coordee.model.beams import received
from coordee.model.cell import Cell
from coordee.model.settings import Options
from coordee.model.units import Complexes, Reals

MOST_WEIGHT = 1e5  # times the unit weight
MET = 0.9995  # of a floor; a little stricter than the summary
_HIGH_WEIGHT = 1e4
_STRIDE = 7.0  # the most that a best response changes a weight by


def unit_weights(weights: Reals) -> Reals:
    """Return the weights in whose terms multipliers are stated. A user of weight 0 may still have a floor."""
    return np.where(weights > 0, weights, weights.max() or 1.0)


def least_share(rates: Reals, floors: Reals) -> float:
    """Return the lowest rate as a share of its floor, or 1 if none is short."""
    return float(np.min(rates[floors > 0] / floors[floors > 0], initial=1.0))


def caution(options: Options, heard_over_noise: Reals) -> Reals:
    """Return how much more noise plus interference there may be than inexact messages say."""
    rounding = 3 / (2 ** (options.bits or 64) - 1) * (0.5 + np.log1p(heard_over_noise))
    return np.exp(np.minimum(rounding, 1.0) + 0.03 * bool(options.loss or options.delay_rounds))


class Regulator:
    """Moves the weights by a proportional-integral rule. A purely multiplicative one oscillates."""

    def __init__(self, weights: Reals, unit: Reals, floors: Reals) -> None:
        self._weights, self._unit, self._floors, self._integral = weights, unit, floors, np.zeros(len(floors))

    def weights_after(self, rates: Reals) -> Reals:
        """For an iteration that settles: each rate is led to its floor."""
        error = np.clip(np.log((self._floors + 1e-300) / (rates + 1e-300)), -3, 3) * (self._floors > 0)
        return self._moved(0.1 * error, 0.5 * error)

    def weights_in_time(self, rates: Reals) -> Reals:
        """For a fading link: the mean rate is led to its floor."""
        deficit = np.where(self._floors > 0, 1 - rates / (self._floors + 1e-300), 0)
        return self._moved(0.03 * deficit, 0.0)

    def _moved(self, step: Reals, lead: Reals | float) -> Reals:
        self._integral = np.clip(self._integral + step, 0, np.log(MOST_WEIGHT))
        return self._weights + self._unit * np.expm1(np.maximum(self._integral + lead, 0))


def best_response(
    cell: Cell, precoders: Complexes, outside_w: Reals, prices: Reals, eta: float, floors: Reals, weights: Reals
) -> tuple[Complexes, Reals, Reals]:
    """Return precoders that deliver the signal max((α·q − d)⁺, γ·d), the weights α + ν, and the prices."""
    if cell.power_max_w == 0 or not len(cell.own):
        return np.zeros_like(precoders), weights, 0 * weights
    plain, unit = cell.weights[cell.own], unit_weights(cell.weights)[cell.own]
    signal_w, caused_w = received(cell, precoders)
    short = np.clip(floors / (np.log1p(signal_w / (outside_w + caused_w[cell.own])) + 1e-300), 1, 1e3)
    # Where floors are out of reach, the weights settle in favour of the users that are furthest short.
    ceiling = weights**0.8 * (unit * _HIGH_WEIGHT * short**4) ** 0.2
    most = np.where(floors > 0, np.maximum(np.minimum(weights * _STRIDE, ceiling), unit * _STRIDE), plain)
    limits, seen = (
        (np.expm1(np.minimum(floors, 200)), np.minimum(np.maximum(plain, weights / _STRIDE), most), most),
        prices.copy(),
    )
    if not most.any():
        return np.zeros_like(precoders), weights, 0 * weights
    disturbance_w = outside_w + caused_w[cell.own]
    seen[cell.own] = pricing.prices_of(weights, signal_w, disturbance_w)
    for _ in range(2 * pricing.LOCAL_STEPS):
        precoders, weights = pricing.fill_to_floors(cell, seen, disturbance_w, eta, limits)
        signal_w, caused_w = received(cell, precoders)
        seen[cell.own] = pricing.prices_of(weights, signal_w, disturbance_w)  # this is SINR/q
        disturbance_w = outside_w + caused_w[cell.own]
    return precoders, weights, seen[cell.own]
