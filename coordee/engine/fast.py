"""`fast` on many draws or slots, in one process. The BSs' mathematics is the model's own."""

from typing import Any

import numpy as np

from coordee.engine import beams as loops
from coordee.engine.beams import Plain, shared
from coordee.model import beams, pricing, starts
from coordee.model.compiling import compiled, named_by_source
from coordee.model.problem import Problem
from coordee.model.units import Complexes


@shared
def cells_of(channels: Any, serving: Any, antennas: Any, weights: Any, noise_w: Any, limits_w: Any, xi: float) -> Any:
    cells = []
    for j in range(len(channels)):
        own, h = np.nonzero(serving == j)[0], channels[j, :, : antennas[j]].copy()
        cells.append(Plain(h, np.conj(h[own]), own, weights, noise_w[own], np.zeros(len(serving)), limits_w[j], xi))
    return cells


def _solve(
    channels: Any,
    serving: Any,
    antennas: Any,
    weights: Any,
    noise_w: Any,
    limits_w: Any,
    xi: float,
    idle_w: float,
    tolerance: float,
    out: Any,
) -> None:
    for draw in range(len(channels)):
        cells = cells_of(channels[draw], serving, antennas, weights, noise_w, limits_w, xi)
        K = len(cells)
        w = [starts.informed_start(cell, noise_w, idle_w / K) for cell in cells]
        anchor, response = w.copy(), w.copy()
        eta, told, first = -np.inf, 0.0, True
        while True:
            reached, retreats, step = -np.inf, 0, 1.0
            while True:
                got = [beams.received(cells[j], w[j]) for j in range(K)]
                total = noise_w.copy()
                for j in range(K):
                    total += got[j][1]
                prices, rate, power = np.zeros(len(serving)), 0.0, 0.0
                for j in range(K):
                    own = cells[j].own
                    prices[own] = pricing.prices_of(weights[own], got[j][0], total[own])
                    rate += pricing.sum_rate(weights[own], got[j][0], total[own])
                    power += pricing.total_power_w(w[j])
                efficiency = rate / (xi * power + idle_w)
                if efficiency > eta:
                    eta = efficiency
                    for j in range(K):
                        for k, n in enumerate(cells[j].own):
                            for m in range(antennas[j]):
                                out[draw, n, m] = w[j][k, m]
                gain, reached = efficiency - reached, max(reached, efficiency)
                retreats = retreats + 1 if gain < 0 else 0
                if abs(gain) <= tolerance * reached or retreats > 5:
                    break
                step = min(1.0, step * 1.5) if gain > 0 else step / 2
                for j in range(K):
                    if gain > 0:
                        own, anchor[j], told = cells[j].own, w[j], eta
                        response[j] = pricing.best_response(
                            cells[j], w[j], total[own] - got[j][1][own], prices, got[j][1], eta, 4
                        )
                    w[j] = pricing.blend(anchor[j], response[j], step)
            wronged = [starts.trapped(cells[j], got[j][0], total[cells[j].own], told, idle_w) for j in range(K)]
            if not first or not sum([x.any() for x in wronged]):
                break
            first = False
            w = [starts.favouring(starts.moderate_beams(cells[j], noise_w, idle_w / K), wronged[j]) for j in range(K)]


_compiled = compiled()(named_by_source(_solve, loops, beams, pricing, starts))


def precoders_for(problem: Problem, channels: Complexes, tolerance: float) -> Complexes:
    out = np.zeros((len(channels), *channels.shape[2:]), complex)
    facts = (problem.serving, problem.antennas, problem.weights, problem.noise_w, problem.power_max_w)
    _compiled(
        np.ascontiguousarray(channels),
        *map(np.array, facts),
        problem.pa_inefficiency,
        problem.idle_power_w,
        tolerance,
        out,
    )
    return out
