"""Loops in place of model/beams.py, over which Numba compiles the model's own pricing.py and starts.py."""

import inspect
import math
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload, register_jitable

from coordee.model import beams, pricing, starts
from coordee.model.compiling import compiled, named_by_source
from coordee.model.problem import Problem
from coordee.model.units import Complexes, Integers, Reals

OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
shared = register_jitable(**OPTIONS)


class Plain(NamedTuple):
    """What that mathematics reads of a `Cell`."""

    channels: Complexes
    matched: Complexes
    own: Integers
    weights: Reals
    noise_w: Reals
    blur: Reals
    power_max_w: float
    pa_inefficiency: float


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


def entry_point(function: Any, *modules: ModuleType) -> Any:
    """Compile a function that calls the shared mathematics."""
    return compiled()(named_by_source(function, sys.modules[__name__], beams, pricing, starts, *modules))


@shared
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
        cells.append(Plain(h, matched, own, facts.weights, noise_w, np.zeros(users), limit_w, facts.pa_inefficiency))
    return cells


@shared
def store(cell: Any, precoders: Any, everyones: Any) -> None:
    for slot in range(len(precoders)):
        for m in range(precoders.shape[1]):
            everyones[cell.own[slot], m] = precoders[slot, m]


def _twin(loops: Callable[..., Any]) -> None:
    overload(getattr(beams, loops.__name__), jit_options=OPTIONS, strict=False)(lambda *types: loops)


@shared
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@_twin
def received(cell: Any, precoders: Any) -> Any:
    signal_w, caused_w = np.empty(len(precoders)), np.zeros(len(cell.channels))
    for beam in range(len(precoders)):
        beam_w = 0.0
        for m in range(precoders.shape[1]):
            beam_w += _squared(precoders[beam, m])
        for user in range(len(caused_w)):
            amplitude = 0j
            for m in range(precoders.shape[1]):
                amplitude += cell.channels[user, m] * precoders[beam, m]
            if user == cell.own[beam]:
                signal_w[beam] = _squared(amplitude) + beam_w * cell.blur[user]
            else:
                caused_w[user] += _squared(amplitude) + beam_w * cell.blur[user]
    return signal_w, caused_w


@_twin
def beam_powers(precoders: Any) -> Any:
    powers_w = np.zeros(len(precoders))
    for beam in range(len(precoders)):
        for m in range(precoders.shape[1]):
            powers_w[beam] += _squared(precoders[beam, m])
    return powers_w


@_twin
def scaled(precoders: Any, powers_w: Any) -> Any:
    answer = np.empty_like(precoders)
    for beam in range(len(precoders)):
        present = 0.0
        for m in range(precoders.shape[1]):
            present += _squared(precoders[beam, m])
        factor = math.sqrt(powers_w[beam]) / math.sqrt(present) if present > 0 else 0.0
        for m in range(precoders.shape[1]):
            answer[beam, m] = precoders[beam, m] * factor
    return answer


@_twin
def mixed(old: Any, new: Any, share: Any) -> Any:
    answer = np.empty_like(old)
    for beam in range(len(old)):
        overlap = 0j
        for m in range(old.shape[1]):
            overlap += old[beam, m] * new[beam, m].conjugate()
        turn = overlap * (1 / abs(overlap)) if abs(overlap) > 1e-300 else 1 + 0j
        for m in range(old.shape[1]):
            answer[beam, m] = (1 - share) * old[beam, m] + share * new[beam, m] * turn
    return answer


@_twin
def cost_matrices(cell: Any, prices: Any) -> Any:
    """Only the lower triangles are filled."""
    h, antennas = cell.channels, cell.channels.shape[1]
    matrices = np.zeros((len(cell.own), antennas, antennas), np.complex128)
    for beam in range(len(cell.own)):
        diagonal = 0.0
        for user in range(len(h)):
            if user != cell.own[beam] and prices[user] > 0:
                diagonal += prices[user] * cell.blur[user]
                for row in range(antennas):
                    priced = complex(prices[user] * h[user, row].real, -prices[user] * h[user, row].imag)
                    for column in range(row + 1):
                        matrices[beam, row, column] += priced * h[user, column]
        for row in range(antennas):
            diagonal += beams.RIDGE * matrices[beam, row, row].real
        for row in range(antennas):
            matrices[beam, row, row] += diagonal
    return matrices


@_twin
def steered(cell: Any, matrices: Any, watt_price: Any) -> Any:
    count, antennas = cell.matched.shape
    x, q, lengths = cell.matched.copy(), np.zeros(count), np.zeros(count)
    lower = np.empty((antennas, antennas), np.complex128)  # Cholesky's factor, with the diagonal inverted
    for beam in range(count):
        for row in range(antennas):
            pivot, entry = matrices[beam, row, row].real + watt_price, x[beam, row]
            for column in range(row):
                value = matrices[beam, row, column]
                for k in range(column):
                    value -= lower[row, k] * lower[column, k].conjugate()
                lower[row, column] = value = value * lower[column, column].real
                pivot -= _squared(value)
                entry -= value * x[beam, column]
            lower[row, row] = inverse = 1 / math.sqrt(max(pivot, watt_price))
            x[beam, row] = entry * inverse
            q[beam] += _squared(x[beam, row])
        for row in range(antennas - 1, -1, -1):
            entry = x[beam, row]
            for k in range(row + 1, antennas):
                entry -= lower[k, row].conjugate() * x[beam, k]
            x[beam, row] = entry * lower[row, row].real
            lengths[beam] += _squared(x[beam, row])
    return x, q, lengths


for _module in (pricing, starts):
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            shared(_function)
