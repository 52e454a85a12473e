"""Climbing to a local optimum with all channels in hand: the BSs respond in turn, so that no step loses."""

from typing import Any

import numpy as np

from coordee.compiling.marks import compiled
from coordee.engine.beams import Facts, cells_of, store
from coordee.model import beams, pricing
from coordee.model.problem import Problem
from coordee.model.units import Complexes, Reals

_MOST_SWEEPS, _TOLERANCE = 300, 1e-8


def _polish(channels: Any, facts: Any, precoders: Any, watt_prices: Any) -> None:
    cells, users, w = cells_of(channels, facts), len(facts.serving), []
    for cell in cells:
        given = np.zeros_like(cell.matched)
        for slot in range(len(given)):
            for m in range(given.shape[1]):
                given[slot, m] = precoders[cell.own[slot], m]
        share = min(1.0, cell.power_max_w / (pricing.total_power_w(given) + 1e-300))
        w.append(beams.scaled(given, beams.beam_powers(given) * share))
    signal_w, disturbance_w, prices = np.zeros(users), np.zeros(users), np.zeros(users)
    caused_w, powers_w, before = np.zeros((len(cells), users)), np.zeros(len(cells)), -1.0
    for step in range(-len(cells), _MOST_SWEEPS * len(cells)):  # the first sweep only takes stock
        j = step % len(cells)
        cell = cells[j]
        if step >= 0:
            eta = pricing.sum_rate(facts.weights, signal_w, disturbance_w)
            eta /= facts.pa_inefficiency * powers_w.sum() + facts.idle_power_w
            if j == 0 and eta <= before * (1 + _TOLERANCE):
                break
            before, outside_w = eta if j == 0 else before, cell.noise_w.copy()
            for slot in range(len(outside_w)):
                for other in range(len(cells)):
                    outside_w[slot] += caused_w[other, cell.own[slot]] * (other != j)
            w[j] = pricing.best_response(cell, w[j], outside_w, prices, prices[:0], eta, pricing.LOCAL_STEPS)
        signal_w[cell.own], caused = beams.received(cell, w[j])
        powers_w[j] = pricing.total_power_w(w[j])
        for user in range(users):
            caused_w[j, user] = caused[user]
            disturbance_w[user] = facts.noise_w[user] + caused_w[:, user].sum()
        prices = pricing.prices_of(facts.weights, signal_w, disturbance_w)
    for j, cell in enumerate(cells):
        store(cell, w[j], precoders)
        # At an optimum, what scaling a BS's power up would gain is the price of its power.
        for user in range(users if powers_w[j] > 0.999 * cell.power_max_w else 0):
            watt_prices[j] += (
                prices[user] * (disturbance_w[user] * (facts.serving[user] == j) - caused_w[j, user]) / powers_w[j]
            )


_compiled = compiled("the search for local optima")(_polish)


def polished(problem: Problem, start: Complexes) -> tuple[Complexes, Reals]:
    """Return the precoders, and ηξ + λ for each BS that is at its limit."""
    precoders, watt_prices = np.array(start), np.zeros(problem.cells)
    _compiled(np.array(problem.channels), Facts.of(problem), precoders, watt_prices)
    return precoders, watt_prices
