"""A best response under caps on the interference caused, or under a quadratic penalty on it.

Either acts as a price that depends on the interference. This module searches for those prices, and pricing.py computes
the best response to them.
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.model import pricing
from coordee.model.beamforming import received
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes, Reals

_MOST_STEPS = 200
_SETTLED = 1e-3  # of a price
_LONGEST_STRIDE = 10.0  # the most that a step multiplies or divides a price by
_FIRST_PRICE = 0.01  # over the interference: where a price that was 0 begins
_TINY = 1e-300


class InterferenceLimits(NamedTuple):
    """The cost of interference at each user. All fields have the shape [N].

    Interference I costs price·I + penalty·(I − target)²/2, and may not exceed its cap.
    """

    prices: Reals
    penalties: Reals
    targets_w: Reals
    caps_w: Reals

    def marginal_prices(self, caused_w: Reals) -> Reals:
        """Return the cost's derivative in I, clipped at 0 so that interference is never rewarded."""
        return np.maximum(self.prices + self.penalties * (caused_w - self.targets_w), 0)

    def cost(self, caused_w: Reals) -> float:
        level_below_w = self.targets_w - self.prices / np.maximum(self.penalties, _TINY + _TINY * self.prices)
        counted_w = np.maximum(caused_w, level_below_w)
        return float(self.prices @ counted_w + self.penalties @ (counted_w - self.targets_w) ** 2 / 2)

    def next_prices(self, prices: Reals, caused_w: Reals) -> Reals:
        """Return the prices after one Newton step.

        The step assumes that interference falls as 1/price², as it does once a precoder steers a null towards a user.
        """
        wanted = np.where(caused_w > self.caps_w, math.inf, self.marginal_prices(caused_w))
        prices = np.maximum(prices, np.minimum(wanted, _FIRST_PRICE / (caused_w + _TINY)) * (prices == 0))
        slope = 2 * self.penalties * caused_w + prices + _TINY
        for_penalty = 1 + (self.marginal_prices(caused_w) - prices) / slope
        for_cap = np.sqrt(caused_w / self.caps_w)
        return prices * np.maximum(for_penalty, for_cap).clip(1 / _LONGEST_STRIDE, _LONGEST_STRIDE)


def respond(cell: CellView, start: Complexes, outside_w: Reals, limits: InterferenceLimits, eta: float) -> Complexes:
    """Return the best precoders found within the caps. They are no worse than a `start` that meets the caps."""
    prices, w = limits.prices, start
    best, best_value = _within_caps(cell, start if len(start) else 0 * cell.matched, outside_w, limits, eta)
    shares, last_change = np.ones(len(prices)), np.zeros(len(prices))
    for _ in range(_MOST_STEPS):
        w = pricing.best_response(cell, w, outside_w, prices, prices[:0], eta, 2)
        candidate, value = _within_caps(cell, w, outside_w, limits, eta)
        if value > best_value:
            best, best_value = candidate, value
        change = limits.next_prices(prices, received(cell, w)[1]) - prices
        shares = np.where(change * last_change < 0, shares / 2, np.minimum(1.2 * shares, 1))  # damp overshoots
        prices, last_change = prices + shares * change, change
        is_significant = prices * received(cell, w)[1] > _SETTLED**2
        if (abs(shares * change) <= _SETTLED * prices)[is_significant | (change > 0)].all():
            break
    return best


def _within_caps(
    cell: CellView, precoders: Complexes, outside_w: Reals, limits: InterferenceLimits, eta: float
) -> tuple[Complexes, float]:
    """Return the precoders, scaled down until they meet the caps, and their objective value."""
    signal_w, caused_w = received(cell, precoders)
    share = 1 / max(1.0, float((caused_w / limits.caps_w).max()))
    rate = pricing.sum_rate(cell.weights[cell.own], share * signal_w, outside_w + share * caused_w[cell.own])
    power_cost = eta * cell.pa_inefficiency * share * pricing.total_power_w(precoders)
    return precoders * math.sqrt(share), rate - limits.cost(share * caused_w) - power_cost
