"""Cutting one draw or slot into each BS's slice, and putting the BSs' precoders back together."""

import numpy as np

from coordee.compiling.marks import compilable, compilable_in_place
from coordee.model.cell_view import CompiledCell
from coordee.model.network import CompiledNetwork
from coordee.model.units import Complexes


@compilable
def cells_of(network: CompiledNetwork, channels: Complexes) -> list[CompiledCell]:
    """Return each BS's cell, from the channels [K, N, M]."""
    cells, users = [], len(network.serving)
    for bs in range(len(channels)):
        own, antennas = np.nonzero(network.serving == bs)[0], network.antennas[bs]
        h, matched = np.empty((users, antennas), np.complex128), np.empty((len(own), antennas), np.complex128)
        for m in range(antennas):
            for user in range(users):
                h[user, m] = channels[bs, user, m]
            for beam in range(len(own)):
                matched[beam, m] = channels[bs, own[beam], m].conjugate()
        cells.append(
            CompiledCell(
                channels=h,
                matched=matched,
                own=own,
                weights=network.weights,
                noise_w=network.noise_w[own],
                blur=np.zeros(users),
                power_max_w=network.power_max_w[bs],
                pa_inefficiency=network.pa_inefficiency,
            )
        )
    return cells


@compilable_in_place
def store(cell: CompiledCell, precoders: Complexes, everyones: Complexes) -> None:
    """Write a BS's precoders into those of all users [N, M]."""
    for beam in range(len(precoders)):
        for m in range(precoders.shape[1]):
            everyones[cell.own[beam], m] = precoders[beam, m]


@compilable
def fetch(cell: CompiledCell, everyones: Complexes) -> Complexes:
    """Return a BS's rows of all users' precoders [N, M]."""
    precoders = np.empty_like(cell.matched)
    for beam in range(len(precoders)):
        for m in range(precoders.shape[1]):
            precoders[beam, m] = everyones[cell.own[beam], m]
    return precoders
