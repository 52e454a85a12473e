"""`zf`: zero forcing at each BS, from its own CSI and with no signalling.

Update equations. Let the rows of H be a BS's channels to its own users, and to the `nulls` users of other cells to
which its gain ‖h‖² is largest. For each own user, with the weight α and the noise σ²,

    direction   v = that user's column of the pseudo-inverse of H, so that every other user in H receives nothing
    power       p = max(α·L − σ²·‖v‖², 0), which is water-filling with the level L = 1/(ηξ + λ)

Dinkelbach's method finds η, the efficiency of the cell alone, and λ ≥ 0 is the least that meets the power limit.

H cannot have more independent rows than the BS has antennas, and the own users come first. If even they are too many,
the BS selects them greedily by their weighted SNR in the null space of those selected so far, and serves no others.
"""

from collections.abc import Iterator

import numpy as np

from coordee.backhaul.links import LINK_SETTINGS
from coordee.common.notes import Note, change
from coordee.compiling.marks import compilable, compilable_as
from coordee.environment.network import CompiledNetwork
from coordee.environment.problem import Problem
from coordee.model import flops
from coordee.model.beamforming import beam_powers, scaled
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes, Integers, Reals
from coordee.runtime.node import Station
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import tuning_grids, uncoordinated
from coordee.settings.limits import MAX_ANTENNAS
from coordee.settings.options import Options
from coordee.settings.own import Grid

_DEPENDENT = 1e-18  # a channel with less than this share of its gain outside the span of others lies in that span
_LEAST_WEIGHT = 1e-30  # a user of weight 0 is selected last, but is still nulled
_TOLERANCE, _MOST_STEPS = 1e-10, 100


def station(node: Station) -> None:
    cell = node.cell.without_idle_users()
    precoders = precoders_of(cell, node.network.compiled, node.address, most_nulls(node.options))
    node.start(node.cell.with_idle_rows(precoders))


def most_nulls(options: Options) -> int:
    return MAX_ANTENNAS if options.nulls is None else options.nulls


@compilable
def precoders_of(cell: CellView, network: CompiledNetwork, bs: int, nulls: int) -> Complexes:
    directions = _directions(cell, _users_to_null(cell, nulls))
    return scaled(directions, _efficient_powers_w(cell, beam_powers(directions), network.cell_idle_power_w[bs]))


@compilable
def _users_to_null(cell: CellView, nulls: int) -> Integers:
    """Return the own users, and then the strongest others for which antennas are left. A zero channel needs no null."""
    gains, count = beam_powers(cell.channels), len(cell.own)
    cell.work[0] += flops.scaling(cell.channels.size)
    users, spare = np.empty(len(gains), np.int64), cell.channels.shape[1]
    for stream, user in enumerate(cell.own):
        users[stream], spare, gains[user] = user, spare - int(gains[user] > 0), 0.0
    for _ in range(min(nulls, spare)):
        strongest = _largest(gains)
        if gains[strongest] > 0:
            users[count], gains[strongest], count = strongest, 0.0, count + 1
    return users[:count]


@compilable
def _directions(cell: CellView, users: Integers) -> Complexes:
    """Return each own user's column of the pseudo-inverse [N_j, M], or zeros for a user that is not selected.

    This is Greville's recursion, which adds one user at a time. Until a user is added, its row holds the part of its
    matched filter that is orthogonal to the channels added so far.
    """
    streams, antennas = cell.matched.shape
    rows = np.empty((len(users), antennas), np.complex128)
    for row, user in enumerate(users):
        for m in range(antennas):
            rows[row, m] = cell.channels[user, m].conjugate()
    gains, is_added, merits = beam_powers(rows), np.zeros(len(users), np.bool_), np.zeros(len(users))
    for _ in range(min(len(users), antennas)):
        left = beam_powers(rows)
        for row, user in enumerate(users):
            if is_added[row] or left[row] <= _DEPENDENT * gains[row]:
                merits[row] = -np.inf
            elif row < streams:
                merits[row] = max(cell.weights[user], _LEAST_WEIGHT) * left[row] / cell.noise_w[row]
            else:
                merits[row] = -row
        best = _largest(merits)
        if merits[best] == -np.inf:
            break
        _null(rows, best, cell.channels[users[best]])
        is_added[best] = True
        cell.work[0] += flops.nulling(len(users), antennas)
    for stream in range(streams):
        for m in range(0 if is_added[stream] else antennas):
            rows[stream, m] = 0
    return rows[:streams]


def _null_by_loops(rows: Complexes, added: int, channel: Complexes) -> None:
    amplitudes = np.zeros(len(rows), np.complex128)
    for row in range(len(rows)):
        for m in range(len(channel)):
            amplitudes[row] += rows[row, m] * channel[m]
    for m in range(len(channel)):
        entry = rows[added, m] / amplitudes[added]
        for row in range(len(rows)):
            rows[row, m] -= amplitudes[row] * entry
        rows[added, m] = entry


@compilable_as(_null_by_loops)
def _null(rows: Complexes, added: int, channel: Complexes) -> None:
    """Scale one row so that this channel receives 1 from it, and subtract it from the others until they deliver 0."""
    amplitudes = rows @ channel
    direction = rows[added] / amplitudes[added]
    rows -= amplitudes[:, None] * direction
    rows[added] = direction


@compilable
def _largest(values: Reals) -> int:
    """Return the index of the first largest value. Numba is slow to compile `argmax`."""
    best = 0
    for index in range(len(values)):
        if values[index] > values[best]:
            best = index
    return best


@compilable
def _efficient_powers_w(cell: CellView, lengths: Reals, static_w: float) -> Reals:
    """Return the powers that maximise the cell's own efficiency, for directions of these squared norms [N_j]."""
    weights, unit_snr_w, powers_w = np.zeros(len(lengths)), np.ones(len(lengths)), np.zeros(len(lengths))
    for stream, user in enumerate(cell.own):
        if lengths[stream] > 0:
            weights[stream], unit_snr_w[stream] = cell.weights[user], cell.noise_w[stream] * lengths[stream]
    highest = level = _level_at_full_power(weights, unit_snr_w, cell.power_max_w)
    for _ in range(_MOST_STEPS):
        rate = total_w = 0.0
        for stream in range(len(powers_w)):
            powers_w[stream] = max(weights[stream] * level - unit_snr_w[stream], 0.0)
            rate += weights[stream] * np.log1p(powers_w[stream] / unit_snr_w[stream])
            total_w += powers_w[stream]
        cell.work[0] += flops.bookkeeping(len(powers_w))
        # At a very low SNR, the subtraction above can round a power past the limit.
        for stream in range(len(powers_w) if total_w > cell.power_max_w else 0):
            powers_w[stream] *= cell.power_max_w / total_w
        if rate == 0:
            break
        previous, level = level, min(highest, (total_w + static_w / cell.pa_inefficiency) / rate)
        if previous - level <= _TOLERANCE * previous:
            break
    return powers_w


@compilable
def _level_at_full_power(weights: Reals, unit_snr_w: Reals, power_max_w: float) -> float:
    """Return the water level at which the powers add up to the limit. Each pass drops the users that get no power."""
    level = np.inf
    for _ in range(len(weights)):
        weight, volume_w = 0.0, power_max_w
        for stream in range(len(weights)):
            if weights[stream] > 0 and weights[stream] * level > unit_snr_w[stream]:
                weight, volume_w = weight + weights[stream], volume_w + unit_snr_w[stream]
        if weight == 0:
            return 0.0
        level = volume_w / weight
    return level


def _remarks(options: Options, problem: Problem) -> Iterator[Note]:
    own = np.bincount(problem.serving, minlength=problem.cells)
    spare = problem.antennas - own
    if (spare < 0).any():
        yield Note("under zf, a BS with more active users than antennas serves only as many as it has antennas")
    if options.nulls and options.nulls > (most := int(np.minimum(spare, problem.users - own).clip(0).min())):
        yield change(f"nulls={options.nulls} is an upper limit: with all its users active, a BS can null only {most}")


def _tries(options: Options, is_time_varying: bool) -> list[Grid]:
    return [
        {"nulls": (None, 0, 1, 2, 3, 4, 6, 8, 16, 32)},
        *tuning_grids.without_coordination(options, is_time_varying),
    ]


SCHEME = Scheme(
    "zf",
    Programs(station, briefing=uncoordinated.briefing),
    Accepts(frozenset({"nulls", "subspace"}), unfelt_in_time=frozenset(LINK_SETTINGS), tries=_tries, remarks=_remarks),
    about=About(
        "Zero forcing: each BS nulls its own other users and the strongest users of other cells",
        title="Zero forcing",
        sends="nothing",
        can_stall=False,
    ),
)
