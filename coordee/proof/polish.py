"""Local refinement of precoders by sequential best responses, which gives the prover its lower bounds."""

import numpy as np

from coordee.compiling.marks import compiled
from coordee.environment.network import CompiledNetwork, Network, efficiency_of
from coordee.environment.problem import Problem
from coordee.model import beamforming, pricing
from coordee.model.units import Complexes, Reals
from coordee.simulator import best_response
from coordee.simulator.cells import Known, cells_of, fetch, store

_MOST_SWEEPS, _TOLERANCE = 300, 1e-8


def polished(problem: Problem, start: Complexes) -> tuple[Complexes, Reals]:
    """Return locally optimal precoders from this start, and ηξ + λ for each BS that is at its power limit."""
    precoders, watt_prices = np.array(start), np.zeros(problem.cells)
    _polish(Network.of(problem).compiled, Known.exactly(problem.channels[None]), precoders, watt_prices)
    return precoders, watt_prices


@compiled("the local refinement of `global`")
def _polish(network: CompiledNetwork, known: Known, precoders: Complexes, watt_prices: Reals) -> None:
    cells, w = cells_of(network, known, 0), []
    for cell in cells:
        given = fetch(cell, precoders)
        share = min(1.0, cell.power_max_w / (pricing.total_power_w(given) + 1e-300))
        w.append(beamforming.scaled(given, beamforming.beam_powers(given) * share))
    reception, before = best_response.reception_under(network, cells, w), -1.0
    for turn in range(_MOST_SWEEPS * len(cells)):
        eta = efficiency_of(network, best_response.sum_rate(reception, network.weights), reception.powers_w.sum())
        if turn % len(cells) == 0:
            if eta <= before * (1 + _TOLERANCE):
                break
            before = eta
        best_response.take_turn(reception, network, cells, w, turn % len(cells), eta)

    prices = pricing.prices_of(network.weights, reception.signal_w, reception.disturbance_w)
    for bs, cell in enumerate(cells):
        store(cell, w[bs], precoders)
        if reception.powers_w[bs] > 0.999 * cell.power_max_w:  # then its power's price is what more of it would gain
            gain = (prices[cell.own] * reception.disturbance_w[cell.own]).sum() - (
                prices * reception.caused_w[bs]
            ).sum()
            watt_prices[bs] = gain / reception.powers_w[bs]
