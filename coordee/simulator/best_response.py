"""Climbing with all channels in hand: the BSs respond in turn, so that no step loses."""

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


class Air(NamedTuple):
    """What the precoders in use put at every user. Updated in place."""

    signal_w: Reals  # [N]
    disturbance_w: Reals  # [N]
    caused_w: Reals  # [K, N]
    powers_w: Reals  # [K]


@compilable
def air_under(network: CompiledNetwork, cells: list[CompiledCell], w: list[Complexes]) -> Air:
    users = len(network.serving)
    air = Air(np.zeros(users), np.zeros(users), np.zeros((len(cells), users)), np.zeros(len(cells)))
    for bs, cell in enumerate(cells):
        _radiate(air, network, cell, w[bs], bs)
    return air


@compilable
def sum_rate(air: Air, weights: Reals) -> float:
    return pricing.sum_rate(weights, air.signal_w, air.disturbance_w)


@compilable
def take_turn(
    air: Air, network: CompiledNetwork, cells: list[CompiledCell], w: list[Complexes], bs: int, eta: float
) -> None:
    """Give one BS its best response to the others. Rates lie above their tangents, so rate − ηξ·power cannot fall."""
    cell = cells[bs]
    outside_w = cell.noise_w.copy()
    for beam in range(len(outside_w)):
        for other in range(len(cells)):
            if other != bs:
                outside_w[beam] += air.caused_w[other, cell.own[beam]]
    prices = pricing.prices_of(cell.weights, air.signal_w, air.disturbance_w)
    w[bs] = pricing.best_response(cell, w[bs], outside_w, prices, prices[:0], eta, pricing.LOCAL_STEPS)
    _radiate(air, network, cell, w[bs], bs)


@compiled("the climb at one η", can_wait=True)
def climb(network: CompiledNetwork, known: Known, etas: Reals, tolerance: float, precoders: Complexes) -> None:
    """Raise rate − ηξ·power in each slot, from these precoders [D, N, M] and in their place."""
    for row in range(len(precoders)):
        cells = cells_of(network, known, row)
        w = fetch_all(cells, precoders[row])
        air, value = air_under(network, cells, w), -math.inf
        for _ in range(_MOST_SWEEPS):
            before = value
            value = sum_rate(air, network.weights) - etas[row] * network.pa_inefficiency * air.powers_w.sum()
            if value - before <= tolerance * etas[row] * network.idle_power_w:
                break
            for bs in range(len(cells)):
                take_turn(air, network, cells, w, bs, etas[row])
        store_all(cells, w, precoders[row])


@compilable
def fetch_all(cells: list[CompiledCell], precoders: Complexes) -> list[Complexes]:
    return [fetch(cell, precoders) for cell in cells]


@compilable
def _radiate(air: Air, network: CompiledNetwork, cell: CompiledCell, precoders: Complexes, bs: int) -> None:
    signal_w, caused_w = beamforming.received(cell, precoders)
    put(air.signal_w, cell.own, signal_w)
    assign(air.caused_w[bs], caused_w)
    air.powers_w[bs] = pricing.total_power_w(precoders)
    for user in range(len(caused_w)):
        interference_w = 0.0
        for each in range(len(air.powers_w)):
            interference_w += air.caused_w[each, user]
        air.disturbance_w[user] = network.noise_w[user] + interference_w
