"""One step of joint transmission's solver: every user's best precoder, at given prices of interference and of power.

Channels are divided by each user's noise amplitude, and the BSs' antennas lie side by side. User n's precoder maximises

    α_n·log(1 + |h_n·w|²/I_n) − Σ_{m≠n} π_m·|h_m·w|² − Σ_j c_j·‖w_j‖²

over the antennas of its cluster, where I_n is its interference plus noise, π_m is user m's interference price, and c_j
is the price of a watt at BS j. The direction is that of A⁻¹·h_nᴴ, with A = Σ_m π_m·h_mᴴ·h_m + diag(c), and the power
follows by water-filling. Users with the same cluster share one factorisation of A.

The prices c are the Lagrange multipliers of the BSs' power limits, plus what a watt costs in any case. Newton's method
finds them on the dual function, which is convex. All of this is written as loops, for Numba.
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable, compilable_in_place, compilable_inline
from coordee.model.units import Complexes, Flags, Integers, Reals

_MOST_NEWTON_STEPS, _MOST_HALVINGS = 80, 8
_LEAST_PIVOT = 1e-15  # as a share of the diagonal entry; anything less is rounding


class JointSystem(NamedTuple):
    """One problem, as the solver sees it."""

    channels: Complexes  # [N, K·M], over the noise amplitude
    error_variance: Reals  # [K, N], over the noise: what a watt at a BS adds at a user, beyond what `channels` shows
    clusters: Flags  # [N, K]: the BSs that serve each user, without those that have no power
    antennas: Integers  # [K]
    power_max_w: Reals  # [K]
    work: Reals  # one entry, to which the flops are added


class Prices(NamedTuple):
    """What a response answers."""

    weights: Reals  # [N]; a user with the weight 0 gets no power
    disturbance: Reals  # [N]: I
    interference: Reals  # [N]: π
    least_power: Reals  # [K]: the price of a watt where the limit does not bind
    power: Reals  # [K]: c


class Response(NamedTuple):
    """The users' precoders, and the room in which they are worked out."""

    precoders: Complexes  # [N, K·M]; each reaches its own user with a real, positive amplitude
    power_w: Reals  # [K]
    curvature: Reals  # [K, K]: −∂power_j/∂c_k
    group: Integers  # [N]: the first user that has the same cluster
    factor: Complexes
    inverse: Complexes
    direction: Complexes
    columns: Integers  # the antennas of the cluster at hand
    station: Integers  # and the BS of each
    shares: Reals  # [K]: each BS's power in a precoder of unit gain


@compilable
def new_response(system: JointSystem) -> Response:
    (users, columns), cells = system.channels.shape, len(system.antennas)
    group, size = np.zeros(users, np.int64), cells
    for user in range(users):
        for first in range(user + 1):
            differences = antennas = 0
            for bs in range(cells):
                differences += system.clusters[first, bs] != system.clusters[user, bs]
                antennas += system.clusters[user, bs] * system.antennas[bs]
            if not differences:
                group[user], size = first, max(size, antennas)
                break
    return Response(
        np.zeros((users, columns), np.complex128),
        np.zeros(cells),
        np.zeros((cells, cells)),
        group,
        np.zeros((size, size), np.complex128),
        np.zeros((size, size), np.complex128),
        np.zeros(size, np.complex128),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(cells),
    )


@compilable_inline
def power_of(amplitude: complex) -> float:
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag


@compilable
def respond_within_limits(system: JointSystem, prices: Prices, tolerance: float, response: Response) -> None:
    """Fill in the response at the least prices of power that keep every BS within its limit.

    The search begins at `prices.power`, and leaves its result there.
    """
    cells = len(system.antennas)
    before, step = np.zeros(cells), np.zeros(cells)
    dual = respond(system, prices, response)
    for _ in range(_MOST_NEWTON_STEPS):
        if _meets_limits(system, prices, response, tolerance):
            break
        _newton_step(system, prices, response, step)
        for bs in range(cells):
            before[bs] = prices.power[bs]
        share, previous = 1.0, dual
        for _ in range(_MOST_HALVINGS):
            for bs in range(cells):
                prices.power[bs] = max(before[bs] + share * step[bs], before[bs] / 8, prices.least_power[bs])
            dual = respond(system, prices, response)
            if dual < previous:
                break
            share /= 4
        if not dual < previous:
            break
    # What excess is left is taken from all BSs alike, since scaling one alone would spoil the nulls.
    excess = 1.0
    for bs in range(cells):
        if response.power_w[bs] > excess * system.power_max_w[bs]:
            excess = response.power_w[bs] / system.power_max_w[bs]
    scale = 1 / math.sqrt(excess)
    for user in range(len(response.precoders)):
        for column in range(response.precoders.shape[1]):
            response.precoders[user, column] *= scale


@compilable_inline
def _is_binding(system: JointSystem, prices: Prices, response: Response, bs: int) -> bool:
    if system.power_max_w[bs] == 0:
        return False
    return bool(prices.power[bs] > prices.least_power[bs] or response.power_w[bs] > system.power_max_w[bs])


@compilable_inline
def _meets_limits(system: JointSystem, prices: Prices, response: Response, tolerance: float) -> bool:
    for bs in range(len(system.antennas)):
        miss_w = abs(response.power_w[bs] - system.power_max_w[bs])
        if _is_binding(system, prices, response, bs) and miss_w > tolerance * system.power_max_w[bs]:
            return False
    return True


@compilable_in_place
def _newton_step(system: JointSystem, prices: Prices, response: Response, step: Reals) -> None:
    """Fill in the change of each price that would bring the binding limits to equality."""
    size = 0
    for bs in range(len(step)):
        step[bs] = 0.0
        if _is_binding(system, prices, response, bs):
            response.station[size] = bs
            size += 1
    for row in range(size):
        bs = response.station[row]
        excess_w = response.power_w[bs] - system.power_max_w[bs]
        for column in range(row + 1):
            response.factor[row, column] = response.curvature[bs, response.station[column]]
        # A BS that sends nothing has no curvature. This damping bounds its step, and vanishes at the solution.
        response.factor[row, row] += abs(excess_w) / (4 * prices.power[bs]) + 1e-300
        response.direction[row] = excess_w
    _factorise(response.factor, size)
    _solve(response.factor, size, response.direction)
    for row in range(size):
        step[response.station[row]] = response.direction[row].real
    system.work[0] += size**3 / 3 + 2 * size**2


@compilable_in_place
def respond(system: JointSystem, prices: Prices, response: Response) -> float:
    """Fill in the response to these prices, whatever power it takes, and return the dual function's value."""
    users, cells, dual = len(system.channels), len(system.antennas), 0.0
    for bs in range(cells):
        response.power_w[bs] = 0.0
        dual += prices.power[bs] * system.power_max_w[bs]
        for other in range(cells):
            response.curvature[bs, other] = 0.0
    for user in range(users):
        for column in range(response.precoders.shape[1]):
            response.precoders[user, column] = 0.0
    for first in range(users):
        size = 0
        for user in range(first, users):
            if response.group[user] == first and prices.weights[user] > 0:
                if not size:
                    size = _factorise_cluster(system, prices, first, response)
                dual += _respond_for_user(system, prices, user, size, response)
    return dual


@compilable_in_place
def _factorise_cluster(system: JointSystem, prices: Prices, user: int, response: Response) -> int:
    """Work out A's factor and inverse on the antennas of this user's cluster, and return how many those are."""
    channels, factor, size = system.channels, response.factor, 0
    width = channels.shape[1] // len(system.antennas)
    for bs in range(len(system.antennas)):
        for antenna in range(system.antennas[bs] if system.clusters[user, bs] else 0):
            response.columns[size], response.station[size] = bs * width + antenna, bs
            size += 1
    for row in range(size):
        for column in range(row):
            factor[row, column] = 0.0
        factor[row, row] = prices.power[response.station[row]]
    for other in range(len(channels)):
        if prices.interference[other] > 0:
            for row in range(size):
                weighted = prices.interference[other] * channels[other, response.columns[row]].conjugate()
                for column in range(row + 1):
                    factor[row, column] += weighted * channels[other, response.columns[column]]
            system.work[0] += size * (4 * size + 6)
    _factorise(factor, size)
    _invert(factor, size, response.inverse)
    system.work[0] += 4 * size**3
    return size


@compilable_in_place
def _respond_for_user(system: JointSystem, prices: Prices, user: int, size: int, response: Response) -> float:
    """Add one user's precoder to the response, and return its term of the dual function."""
    channels, columns, station, direction = system.channels, response.columns, response.station, response.direction
    for row in range(size):
        direction[row] = channels[user, columns[row]].conjugate()
    _solve(response.factor, size, direction)
    gain = _amplitude(channels, user, columns, size, direction).real
    if not gain > 1e-150:
        return 0.0

    # The cost of a unit of signal is added up term by term, since 1/gain − π_n cancels at a high SINR.
    cost = 0.0
    for row in range(size):
        response.shares[station[row]] = 0.0
    for row in range(size):
        direction[row] *= 1 / gain
        response.shares[station[row]] += power_of(direction[row])
        cost += prices.power[station[row]] * power_of(direction[row])
    for other in range(len(channels)):
        if other != user and prices.interference[other] > 0:
            cost += prices.interference[other] * power_of(_amplitude(channels, other, columns, size, direction))
    system.work[0] += 8 * size * (size + 1) + 9 * size * len(channels)
    weight, disturbance = prices.weights[user], prices.disturbance[user]
    signal = weight / cost - disturbance
    if not signal > 0:
        return 0.0

    for row in range(size):
        response.precoders[user, columns[row]] = math.sqrt(signal) * direction[row]
        response.power_w[station[row]] += signal * power_of(direction[row])
    # The powers change with c through the water level, and through the direction. Only a triangle is filled in.
    through_level = weight / cost**2 - 2 * signal * gain
    for row in range(size):
        bs = station[row]
        for column in range(row + 1):
            other = station[column]
            term = 2 * signal * (direction[row].conjugate() * response.inverse[row, column] * direction[column]).real
            response.curvature[bs, other] += 2 * term if bs == other and row != column else term
            if (row == 0 or station[row - 1] != bs) and (column == 0 or station[column - 1] != other):
                response.curvature[bs, other] += through_level * response.shares[bs] * response.shares[other]
    system.work[0] += 6 * size * (size + 1)
    return float(weight * math.log1p(signal / disturbance) - cost * signal)


@compilable_inline
def _amplitude(channels: Complexes, user: int, columns: Integers, size: int, direction: Complexes) -> complex:
    total = 0j
    for row in range(size):
        total += channels[user, columns[row]] * direction[row]
    return total


@compilable_in_place
def _factorise(matrix: Complexes, size: int) -> None:
    """Replace a Hermitian matrix's lower triangle by its Cholesky factor, with the reciprocals on the diagonal."""
    for row in range(size):
        for column in range(row + 1):
            total = matrix[row, column]
            for inner in range(column):
                total -= matrix[row, inner] * matrix[column, inner].conjugate()
            if column < row:
                matrix[row, column] = total * matrix[column, column].real
            else:
                matrix[row, row] = 1 / math.sqrt(max(total.real, _LEAST_PIVOT * abs(matrix[row, row].real)))


@compilable_in_place
def _solve(factor: Complexes, size: int, vector: Complexes) -> None:
    for row in range(size):
        total = vector[row]
        for column in range(row):
            total -= factor[row, column] * vector[column]
        vector[row] = total * factor[row, row].real
    for row in range(size - 1, -1, -1):
        vector[row] *= factor[row, row].real
        for column in range(row):
            vector[column] -= factor[row, column].conjugate() * vector[row]


@compilable_in_place
def _invert(factor: Complexes, size: int, inverse: Complexes) -> None:
    """Fill in the inverse of the factorised matrix, from its last row up, by Lᴴ·A⁻¹ = L⁻¹."""
    for row in range(size - 1, -1, -1):
        for column in range(size - 1, row - 1, -1):
            total = factor[row, row] if column == row else 0j
            for inner in range(row + 1, size):
                total -= factor[inner, row].conjugate() * inverse[inner, column]
            inverse[row, column] = total * factor[row, row].real
            inverse[column, row] = inverse[row, column].conjugate()
