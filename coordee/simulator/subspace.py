"""The setting `subspace` in the compiled simulator: a static kernel runs on the channels' coordinates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coordee.environment.network import problem_of
from coordee.model import subspace
from coordee.simulator.kernels import Batch, Solved, no_precoders


def in_subspace(solve: Callable[[Batch], Solved]) -> Callable[[Batch], Solved]:
    """Return a kernel that honours `subspace`. `solve` must charge each BS the batch's `subspace_flops`."""

    def run(batch: Batch) -> Solved:
        antennas, dimensions = batch.problem.antennas, batch.network.antennas
        if not batch.subspace_flops.any():
            return solve(batch)
        channels, bases = batch.channels[..., : dimensions.max()].copy(), {}
        for bs in np.flatnonzero(dimensions < antennas):
            channels[:, bs], bases[bs] = subspace.coordinates_and_basis(batch.channels[:, bs, :, : antennas[bs]])
        problem = problem_of(batch.network, channels[0])
        found, counts = solve(replace(batch, problem=problem, channels=channels, unreduced=batch.problem))
        precoders = no_precoders(batch.channels)
        precoders[..., : dimensions.max()] = found
        for bs, basis in bases.items():
            own = batch.network.users_of[bs]
            precoders[:, own, : antennas[bs]] = found[:, own] @ basis
        return Solved(precoders, counts)

    return run
