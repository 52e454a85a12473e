"""The operations of beamforming.py as plain loops for Numba, and the flop counts that both versions share.

beamforming.py describes each operation. tests/simulator/test_kernels.py checks that the two agree.
"""

import math

import numpy as np

from coordee.compiling.marks import compilable, compilable_inline
from coordee.model import flops
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes, Reals

RIDGE = 1e-14  # of a covariance's trace; below it, its smallest eigenvalues are rounding


@compilable
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compilable_inline
def count_received(cell: CellView) -> None:
    users, antennas = cell.channels.shape
    cell.work[0] += flops.radiating(users, len(cell.own), antennas) + flops.bookkeeping(users)


@compilable_inline
def count_cost_matrices(cell: CellView) -> None:
    cell.work[0] += len(cell.own) * flops.covariance(*cell.channels.shape)


@compilable_inline
def count_steered(cell: CellView) -> None:
    cell.work[0] += len(cell.own) * flops.solving(cell.channels.shape[1])


def received(cell: CellView, precoders: Complexes) -> tuple[Reals, Reals]:
    count_received(cell)
    signal_w, caused_w = np.empty(len(precoders)), np.zeros(len(cell.channels))
    for stream in range(len(precoders)):
        stream_w = 0.0
        for m in range(precoders.shape[1]):
            stream_w += _squared(precoders[stream, m])
        for user in range(len(caused_w)):
            amplitude = 0j
            for m in range(precoders.shape[1]):
                amplitude += cell.channels[user, m] * precoders[stream, m]
            if user == cell.own[stream]:
                signal_w[stream] = _squared(amplitude) + stream_w * cell.error_variance[user]
            else:
                caused_w[user] += _squared(amplitude) + stream_w * cell.error_variance[user]
    return signal_w, caused_w


def beam_powers(precoders: Complexes) -> Reals:
    powers_w = np.zeros(len(precoders))
    for stream in range(len(precoders)):
        for m in range(precoders.shape[1]):
            powers_w[stream] += _squared(precoders[stream, m])
    return powers_w


def scaled(precoders: Complexes, powers_w: Reals) -> Complexes:
    answer = np.empty_like(precoders)
    for stream in range(len(precoders)):
        present = 0.0
        for m in range(precoders.shape[1]):
            present += _squared(precoders[stream, m])
        factor = math.sqrt(powers_w[stream]) / math.sqrt(present) if present > 0 else 0.0
        for m in range(precoders.shape[1]):
            answer[stream, m] = precoders[stream, m] * factor
    return answer


def mixed(old: Complexes, new: Complexes, share: float) -> Complexes:
    answer = np.empty_like(old)
    for stream in range(len(old)):
        overlap = 0j
        for m in range(old.shape[1]):
            overlap += old[stream, m] * new[stream, m].conjugate()
        turn = overlap * (1 / abs(overlap)) if abs(overlap) > 1e-300 else 1 + 0j
        for m in range(old.shape[1]):
            answer[stream, m] = (1 - share) * old[stream, m] + share * new[stream, m] * turn
    return answer


def cost_matrices(cell: CellView, prices: Reals) -> Complexes:
    """Return the matrices of `beamforming.cost_matrices`, with only their lower triangles filled."""
    count_cost_matrices(cell)
    h, antennas = cell.channels, cell.channels.shape[1]
    matrices = np.zeros((len(cell.own), antennas, antennas), np.complex128)
    for stream in range(len(cell.own)):
        diagonal = 0.0
        for user in range(len(h)):
            if user != cell.own[stream] and prices[user] > 0:
                diagonal += prices[user] * cell.error_variance[user]
                for row in range(antennas):
                    priced = complex(prices[user] * h[user, row].real, -prices[user] * h[user, row].imag)
                    for column in range(row + 1):
                        matrices[stream, row, column] += priced * h[user, column]
        for row in range(antennas):
            diagonal += RIDGE * matrices[stream, row, row].real
        for row in range(antennas):
            matrices[stream, row, row] += diagonal
    return matrices


def steered(cell: CellView, matrices: Complexes, watt_price: float) -> tuple[Complexes, Reals, Reals]:
    count_steered(cell)
    count, antennas = cell.matched.shape
    x, q, lengths = cell.matched.copy(), np.zeros(count), np.zeros(count)
    lower = np.empty((antennas, antennas), np.complex128)  # Cholesky's factor, with the diagonal inverted
    for stream in range(count):
        for row in range(antennas):
            pivot, entry = matrices[stream, row, row].real + watt_price, x[stream, row]
            for column in range(row):
                value = matrices[stream, row, column]
                for k in range(column):
                    value -= lower[row, k] * lower[column, k].conjugate()
                lower[row, column] = value = value * lower[column, column].real
                pivot -= _squared(value)
                entry -= value * x[stream, column]
            lower[row, row] = inverse = 1 / math.sqrt(max(pivot, watt_price))
            x[stream, row] = entry * inverse
            q[stream] += _squared(x[stream, row])
        for row in range(antennas - 1, -1, -1):
            entry = x[stream, row]
            for k in range(row + 1, antennas):
                entry -= lower[k, row].conjugate() * x[stream, k]
            x[stream, row] = entry * lower[row, row].real
            lengths[stream] += _squared(x[stream, row])
    return x, q, lengths
