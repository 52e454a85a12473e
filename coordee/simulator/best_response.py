"""Sequential best responses with full CSI. The BSs update in turn, so the objective never falls."""

import math
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable, compiled
from coordee.environment.network import CompiledNetwork
from coordee.model import beamforming, pricing
from coordee.model.arrays import assign, put
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Reals
from coordee.simulator.cells import Known, cells_of, fetch, store_all

_MOST_SWEEPS = 20


class Reception(NamedTuple):
    """The powers that the precoders in use deliver to every user. Updated in place."""

    signal_w: Reals  # [N]
    disturbance_w: Reals  # [N]
    caused_w: Reals  # [K, N]
    powers_w: Reals  # [K]


@compilable
def reception_under(network: CompiledNetwork, cells: list[CompiledCell], w: list[Complexes]) -> Reception:
    users = len(network.serving)
    reception = Reception(np.zeros(users), np.zeros(users), np.zeros((len(cells), users)), np.zeros(len(cells)))
    for bs, cell in enumerate(cells):
        _radiate(reception, network, cell, w[bs], bs)
    return reception


@compilable
def sum_rate(reception: Reception, weights: Reals) -> float:
    return pricing.sum_rate(weights, reception.signal_w, reception.disturbance_w)


@compilable
def take_turn(
    reception: Reception, network: CompiledNetwork, cells: list[CompiledCell], w: list[Complexes], bs: int, eta: float
) -> None:
    """Give one BS its best response to the others. Rates lie above their tangents, so rate − ηξ·power cannot fall."""
    cell = cells[bs]
    outside_w = cell.noise_w.copy()
    for stream in range(len(outside_w)):
        for other in range(len(cells)):
            if other != bs:
                outside_w[stream] += reception.caused_w[other, cell.own[stream]]
    prices = pricing.prices_of(cell.weights, reception.signal_w, reception.disturbance_w)
    w[bs] = pricing.best_response(cell, w[bs], outside_w, prices, prices[:0], eta, pricing.LOCAL_STEPS)
    _radiate(reception, network, cell, w[bs], bs)


@compiled("the best responses at one η", can_wait=True)
def ascend(network: CompiledNetwork, known: Known, etas: Reals, tolerance: float, precoders: Complexes) -> None:
    """Raise rate − ηξ·power in each slot, from these precoders [D, N, M] and in their place."""
    for row in range(len(precoders)):
        cells = cells_of(network, known, row)
        w = fetch_all(cells, precoders[row])
        reception, value = reception_under(network, cells, w), -math.inf
        for _ in range(_MOST_SWEEPS):
            before = value
            value = (
                sum_rate(reception, network.weights) - etas[row] * network.pa_inefficiency * reception.powers_w.sum()
            )
            if value - before <= tolerance * etas[row] * network.idle_power_w:
                break
            for bs in range(len(cells)):
                take_turn(reception, network, cells, w, bs, etas[row])
        store_all(cells, w, precoders[row])


@compilable
def fetch_all(cells: list[CompiledCell], precoders: Complexes) -> list[Complexes]:
    return [fetch(cell, precoders) for cell in cells]


@compilable
def _radiate(reception: Reception, network: CompiledNetwork, cell: CompiledCell, precoders: Complexes, bs: int) -> None:
    signal_w, caused_w = beamforming.received(cell, precoders)
    put(reception.signal_w, cell.own, signal_w)
    assign(reception.caused_w[bs], caused_w)
    reception.powers_w[bs] = pricing.total_power_w(precoders)
    for user in range(len(caused_w)):
        interference_w = 0.0
        for each in range(len(reception.powers_w)):
            interference_w += reception.caused_w[each, user]
        reception.disturbance_w[user] = network.noise_w[user] + interference_w
