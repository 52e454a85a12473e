"""Loops in place of model/beams.py, over which Numba compiles the model's own pricing.py and starts.py."""

from typing import Any, NamedTuple

import numpy as np

from coordee.compiling.marks import compilable
from coordee.model.cell_view import CompiledCell
from coordee.model.problem import Problem
from coordee.model.units import Integers, Reals


class Facts(NamedTuple):
    """A problem without its channels."""

    serving: Integers
    antennas: Integers
    weights: Reals
    noise_w: Reals
    power_max_w: Reals
    pa_inefficiency: float
    idle_power_w: float

    @classmethod
    def of(cls, problem: Problem) -> "Facts":
        values = (getattr(problem, name) for name in cls._fields)
        return cls._make(np.array(value) if np.ndim(value) else value for value in values)


@compilable
def cells_of(channels: Any, facts: Any) -> Any:
    cells, users = [], len(facts.serving)
    for j in range(len(channels)):
        own, antennas = np.nonzero(facts.serving == j)[0], facts.antennas[j]
        h, matched = np.empty((users, antennas), np.complex128), np.empty((len(own), antennas), np.complex128)
        for m in range(antennas):
            for user in range(users):
                h[user, m] = channels[j, user, m]
            for slot in range(len(own)):
                matched[slot, m] = channels[j, own[slot], m].conjugate()
        noise_w, limit_w = facts.noise_w[own], facts.power_max_w[j]
        cells.append(
            CompiledCell(h, matched, own, facts.weights, noise_w, np.zeros(users), limit_w, facts.pa_inefficiency)
        )
    return cells


@compilable
def store(cell: Any, precoders: Any, everyones: Any) -> None:
    for slot in range(len(precoders)):
        for m in range(precoders.shape[1]):
            everyones[cell.own[slot], m] = precoders[slot, m]
