"""Branch and bound over uplink powers q: is f(q) = Σ α·log(1 + q·g(q)) − Σ q anywhere above a threshold?

docs/background/algorithms.md derives the bounds. Channels are scaled so that the noise at every BS is 1.
Covariances are only ever added to, in square-root form, so that rounding grows with the root of the SNR;
`margin` covers it.
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable, compiled
from coordee.model.units import Complexes, Integers, Reals

PROVED, EXCEEDED, UNFINISHED = range(3)


class Uplink(NamedTuple):
    h: Complexes  # [K, N, M]
    serving: Integers
    weights: Reals
    margin: float  # a bound on the relative error of a gain
    least_sinr: Reals  # only points that give every user at least this SINR count
    most_sinr: Reals  # SINR above this adds no rate


@compilable
def _add(factors: Complexes, n: int, h: Complexes, bs: int, user: int, power: float, room: Complexes) -> None:
    """Turn the Cholesky factor of A into that of A + power·h·hᴴ, by Givens rotations."""
    size, amplitude = len(room), math.sqrt(power)
    for m in range(size):
        room[m] = complex(h[bs, user, m].real * amplitude, h[bs, user, m].imag * amplitude)
    for k in range(size):
        pivot, entry = factors[n, k, k].real, room[k]
        factors[n, k, k] = length = math.sqrt(pivot * pivot + entry.real**2 + entry.imag**2)
        cosine, sine = pivot / length, complex(entry.real / length, entry.imag / length)
        for m in range(k + 1, size):
            below = factors[n, k, m]
            factors[n, k, m] = complex(cosine * below.real, cosine * below.imag) + sine.conjugate() * room[m]
            room[m] = complex(cosine * room[m].real, cosine * room[m].imag) - sine * below


@compilable
def _gain(factors: Complexes, n: int, h: Complexes, bs: int, user: int, room: Complexes) -> float:
    """Return hᴴA⁻¹h, and leave L⁻¹h in `room`."""
    total = 0.0
    for m in range(len(room)):
        entry = h[bs, user, m]
        for k in range(m):
            entry -= factors[n, k, m] * room[k]
        inverse = 1 / factors[n, m, m].real
        room[m] = complex(entry.real * inverse, entry.imag * inverse)
        total += room[m].real ** 2 + room[m].imag ** 2
    return total


@compilable
def _copy(source: Complexes, n: int, target: Complexes, to: int) -> None:
    for k in range(source.shape[1]):
        for m in range(k, source.shape[1]):
            target[to, k, m] = source[n, k, m]


@compilable
def _gains(h: Complexes, serving: Integers, q: Reals, factors: Complexes, gains: Reals, room: Complexes) -> None:
    """Fill in each user's g, and the Cholesky factor of the interference-plus-noise covariance at its BS."""
    spare = len(q)
    for bs in range(len(h)):
        for k in range(len(room)):
            for m in range(k, len(room)):
                factors[spare, k, m] = 1.0 if k == m else 0.0
        for user in range(len(q)):
            if serving[user] != bs and q[user] > 0:
                _add(factors, spare, h, bs, user, q[user], room)
        for n in range(len(q)):
            if serving[n] == bs:
                _copy(factors, spare, factors, n)
                for user in range(len(q)):
                    if serving[user] == bs and user != n and q[user] > 0:
                        _add(factors, n, h, bs, user, q[user], room)
                gains[n] = _gain(factors, n, h, bs, n, room)


@compilable
def _term(uplink: Uplink, n: int, power: float, gain: float) -> float:
    return uplink.weights[n] * math.log1p(min(power * gain, uplink.most_sinr[n])) - power


@compilable
def _best_power(uplink: Uplink, n: int, gain: float, price: float) -> float:
    """Return the power at which a user's rate, less this price on its power, is highest."""
    return max(min(uplink.weights[n] / price - 1 / gain, uplink.most_sinr[n] / gain), 0.0) if gain > 0 else 0.0


@compilable
def _shrink(
    uplink: Uplink, box: Reals, threshold: float, factors: Complexes, gains: Reals, least_gains: Reals, room: Complexes
) -> bool:
    """Cut the box down to where a maximiser above the threshold can be. Return False if nothing is left."""
    weights, least_sinr, most_sinr, low, high = uplink.weights, uplink.least_sinr, uplink.most_sinr, box[0], box[1]
    ranged = least_sinr.max() > 0 or most_sinr.min() < math.inf
    for attempt in range(8):
        if ranged:
            _gains(uplink.h, uplink.serving, high, factors, least_gains, room)
        _gains(uplink.h, uplink.serving, low, factors, gains, room)
        slack, moved = -threshold, False
        for n in range(len(low)):
            gains[n] *= 1 + uplink.margin
            # Beyond this, less power would serve the user's own term better, and harm nobody.
            most = max(weights[n] - 1 / gains[n], 0.0) if gains[n] > 0 else 0.0
            if ranged and gains[n] > 0:
                weakest = least_gains[n] * (1 - uplink.margin)
                most = min(max(most, least_sinr[n] / weakest), most_sinr[n] / weakest)
                moved |= attempt < 7 and most < 0.8 * high[n]
            high[n] = min(high[n], most)
            if high[n] < low[n] or high[n] * gains[n] < least_sinr[n]:
                return False
            best = min(max(_best_power(uplink, n, gains[n], 1.0), low[n]), high[n])
            least_gains[n] = _term(uplink, n, best, gains[n])
            slack += least_gains[n]
        if slack <= 0:
            return False
        for n in range(len(low)):
            if high[n] > 0 and weights[n] > 0:
                needed, least = least_gains[n] - slack, max(low[n], least_sinr[n] / gains[n])
                for _ in range(4):
                    least = max(least, math.expm1((needed + least) / weights[n]) / gains[n] * (1 - 1e-12))
                if attempt < 7 and least > 1.05 * low[n]:
                    low[n], moved = min(least, high[n]), True
        if not moved:
            break
    return True


@compilable
def _corners_exceed(
    uplink: Uplink,
    box: Reals,
    order: Integers,
    slopes: Reals,
    threshold: float,
    levels: Complexes,
    state: tuple[Reals, Reals, Integers, Integers, Complexes],
) -> int:
    """Test Σ slope·q·g(q) − Σ q at the corners, depth first. Return the steps taken, negated if none exceeds.

    Where a side is undecided, others see its low end and its own user takes the better end, which bounds all
    the corners beneath. `levels[0]` holds the factors at the low corner.
    """
    (gains, q, branch, source, room), low, high = state, box[0], box[1]
    h, serving, users = uplink.h, uplink.serving, len(low)
    depth, steps = 0, 0
    branch[0], source[0] = 0, 0
    while depth >= 0:
        if branch[depth] == 0:
            steps, total = steps + 1, 0.0
            for place in range(users):
                n = order[place]
                unit = slopes[n] * gains[source[depth], n] - 1
                total += unit * (q[n] if place < depth else high[n] if unit > 0 else low[n])
            if total <= threshold:
                depth -= 1
                continue
            if depth == users or high[order[depth]] == low[order[depth]] or steps > 4096:
                return steps
        user, branch[depth] = order[depth], branch[depth] + 1
        if branch[depth] == 3:
            depth -= 1
            continue
        q[user], source[depth + 1] = low[user], source[depth]
        if (branch[depth] == 1) == (slopes[user] * gains[source[depth], user] > 1):  # the likelier end first
            q[user], source[depth + 1] = high[user], depth + 1
            for n in range(users):
                gains[depth + 1, n] = gains[source[depth], n]
                if high[n] > 0:
                    at = (depth + 1) * (users + 1) + n
                    _copy(levels, source[depth] * (users + 1) + n, levels, at)
                    if n != user:
                        _add(levels, at, h, serving[n], user, high[user] - low[user], room)
                        gains[depth + 1, n] = _gain(levels, at, h, serving[n], n, room) * (1 + uplink.margin)
        depth += 1
        branch[depth] = 0
    return -steps


@compiled("the search of `global`")
def search(
    uplink: Uplink, threshold: float, near: float, boxes: Reals, count: int, steps: int, centre: Reals
) -> tuple[int, int, int]:
    """Work through the stack `boxes` [room, (low, high), N]. Return the verdict, the boxes left and the steps taken.

    After EXCEEDED, `centre` is a point above the threshold less `near`.
    """
    h, serving, weights = uplink.h, uplink.serving, uplink.weights
    users, size = h.shape[1:]
    levels, room = np.zeros(((users + 1) ** 2, size, size), np.complex128), np.zeros(size, np.complex128)
    spare, at_centre = np.zeros((users + 1, size, size), np.complex128), np.zeros(users)
    gains, slopes, widths, knees = np.zeros((users + 1, users)), np.zeros(users), np.zeros(users), np.zeros(users)
    order = np.arange(users)
    state = (gains, np.zeros(users), np.zeros(users + 1, np.int64), np.zeros(users + 1, np.int64), room)
    taken = 0
    while count and taken < steps and count < len(boxes):
        box = boxes[count - 1]
        low, high, taken = box[0], box[1], taken + 2 * users
        if not _shrink(uplink, box, threshold, levels, gains[0], at_centre, room):
            count -= 1
            continue
        # A power matters once it dominates interference plus noise at its own BS, or at that of another user.
        for m in range(users):
            strongest = gains[0, m]
            for n in range(users):
                if n != m and high[n] > 0 and high[m] > low[m]:
                    strongest = max(
                        strongest, _gain(levels, n, h, serving[n], m, room) * min(1.0, high[n] * gains[0, n])
                    )
            knees[m] = 1 / strongest if high[m] > 0 else 1.0
            widths[m] = math.log1p((high[m] - low[m]) / (low[m] + knees[m]))
            centre[m] = low[m] + (low[m] + knees[m]) * math.expm1(widths[m] / 2)
            place = m
            while place and widths[order[place - 1]] < widths[m]:
                order[place], place = order[place - 1], place - 1
            order[place] = m
        _gains(h, serving, centre, spare, at_centre, room)
        value, constant = 0.0, 0.0
        for n in range(users):
            sinr = centre[n] * at_centre[n]
            value += _term(uplink, n, centre[n], at_centre[n]) if sinr >= 0.999 * uplink.least_sinr[n] else -math.inf
            # Each rate lies below its tangent, here taken at the centre's SINR.
            slopes[n], sinr = weights[n] / (1 + sinr) * (sinr < uplink.most_sinr[n]), min(sinr, uplink.most_sinr[n])
            constant += weights[n] * math.log1p(sinr) - slopes[n] * sinr
        if value > threshold - near:
            return EXCEEDED, count, taken
        tested = _corners_exceed(uplink, box, order, slopes, threshold - constant, levels, state)
        taken += abs(tested)
        if tested < 0:
            count -= 1
            continue
        for n in range(users):
            boxes[count, 0, n], boxes[count, 1, n] = low[n], high[n]
        boxes[count, 0, order[0]] = high[order[0]] = centre[order[0]]
        count += 1
    return (UNFINISHED if count else PROVED), count, taken


@compiled("the local ascent of `global`")
def ascend(uplink: Uplink, q: Reals, sweeps: int) -> tuple[Complexes, Reals]:
    """Raise f from q, one power at a time. Return the receive filters there, and the users' gains."""
    h, serving, weights = uplink.h, uplink.serving, uplink.weights
    users, size = h.shape[1:]
    factors, room = np.zeros((users + 1, size, size), np.complex128), np.zeros(size, np.complex128)
    gains, filters, moved = np.zeros(users), np.zeros((users, size), np.complex128), math.inf
    _gains(h, serving, q, factors, gains, room)
    worth = weights * q / (1 + q * gains)  # of each user's gain
    for step in range(sweeps * users + 1):
        _gains(h, serving, q, factors, gains, room)
        user, price = step % users, 1.0
        for n in range(users):
            _gain(factors, n, h, serving[n], n, room)
            overlap = 0j
            for m in range(size - 1, -1, -1):
                entry = room[m]
                for k in range(m + 1, size):
                    entry -= factors[n, m, k].conjugate() * filters[n, k]
                filters[n, m] = entry * (1 / factors[n, m, m].real)
                overlap += filters[n, m].conjugate() * h[serving[n], user, m]
            if n != user:
                price += worth[n] * abs(overlap) ** 2
        if user == 0:
            if moved < 1e-5 or step == sweeps * users:
                break
            moved = 0.0
        power = max(_best_power(uplink, user, gains[user], price), uplink.least_sinr[user] / (gains[user] + 1e-300))
        power = min(power, 1e100)
        worth[user] = price * power / (gains[user] + 1e-300)
        moved, q[user] = max(moved, abs(power - q[user]) / (power + q[user] + 1e-300)), power
    return filters, gains
