"""Cutting one draw or slot into each BS's slice, and putting the BSs' precoders back together."""

from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable, compilable_in_place
from coordee.environment.network import CompiledNetwork
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Flags, Reals


class Known(NamedTuple):
    """The CSI and traffic from which precoders are computed, for each draw or slot. `Cell` explains the fields."""

    channels: Complexes  # [D, K, N, M]
    error_variance: Reals  # [D, K, N]
    busy: Flags  # [D, N]
    load: Reals  # [D, K]
    work: Reals  # [D, K + 1], filled with each BS's flops and last the controller's

    @classmethod
    def exactly(cls, channels: Complexes, busy: Flags | None = None) -> "Known":
        draws, cells, users = channels.shape[:3]
        busy = np.ones((draws, users), bool) if busy is None else busy.copy()
        return cls(
            np.require(channels, requirements=["C", "W"]),
            np.zeros((draws, cells, users)),
            busy,
            np.ones((draws, cells)),
            np.zeros((draws, cells + 1)),
        )


@compilable
def cells_of(network: CompiledNetwork, known: Known, row: int) -> list[CompiledCell]:
    """Return each BS's cell, with the inactive users of all cells left out."""
    return [cell_among(network, known, row, bs, known.busy[row]) for bs in range(len(network.antennas))]


@compilable
def own_view(network: CompiledNetwork, known: Known, row: int, bs: int) -> CompiledCell:
    """Return a BS's cell as `Cell.without_idle_users` does. It cannot see which users of other cells are inactive."""
    exists = np.empty(len(network.serving), np.bool_)
    for user in range(len(exists)):
        exists[user] = known.busy[row, user] or network.serving[user] != bs
    return cell_among(network, known, row, bs, exists)


@compilable
def cell_among(network: CompiledNetwork, known: Known, row: int, bs: int, exists: Flags) -> CompiledCell:
    """Return a BS's cell with only the users that `exists` [N] marks. The others have zero channels and weights."""
    users, antennas, streams = len(exists), network.antennas[bs], 0
    channels, matched = np.zeros((users, antennas), np.complex128), np.empty((users, antennas), np.complex128)
    own, weights, noise_w, error_variance = np.empty(users, np.int64), np.zeros(users), np.zeros(users), np.zeros(users)
    for user in range(users):
        if exists[user]:
            weights[user], error_variance[user] = network.weights[user], known.error_variance[row, bs, user]
            for m in range(antennas):
                channels[user, m] = known.channels[row, bs, user, m]
        if exists[user] and network.serving[user] == bs:
            own[streams], noise_w[streams] = user, network.noise_w[user]
            for m in range(antennas):
                matched[streams, m] = channels[user, m].conjugate()
            streams += 1
    return CompiledCell(
        channels=channels,
        matched=matched[:streams],
        own=own[:streams],
        weights=weights,
        noise_w=noise_w[:streams],
        error_variance=error_variance,
        load=known.load[row, bs],
        power_max_w=network.power_max_w[bs],
        pa_inefficiency=network.pa_inefficiency,
        work=known.work[row, bs:],
    )


@compilable
def cell_serving(cell: CompiledCell, user: int) -> CompiledCell:
    """Return the cell with a precoder for one of its users alone."""
    stream = 0
    while cell.own[stream] != user:
        stream += 1
    matched, own, noise_w = (
        cell.matched[stream : stream + 1],
        cell.own[stream : stream + 1],
        cell.noise_w[stream : stream + 1],
    )
    return CompiledCell(cell.channels, matched, own, cell.weights, noise_w, *cell[5:])


@compilable_in_place
def store(cell: CompiledCell, precoders: Complexes, all_precoders: Complexes) -> None:
    """Write a BS's precoders into those of all users [N, M]."""
    for stream in range(len(precoders)):
        for m in range(precoders.shape[1]):
            all_precoders[cell.own[stream], m] = precoders[stream, m]


@compilable
def fetch(cell: CompiledCell, all_precoders: Complexes) -> Complexes:
    """Return a BS's rows of all users' precoders [N, M]."""
    precoders = np.empty_like(cell.matched)
    for stream in range(len(precoders)):
        for m in range(precoders.shape[1]):
            precoders[stream, m] = all_precoders[cell.own[stream], m]
    return precoders


@compilable
def store_all(cells: list[CompiledCell], w: list[Complexes], all_precoders: Complexes) -> None:
    for bs, cell in enumerate(cells):
        store(cell, w[bs], all_precoders)
