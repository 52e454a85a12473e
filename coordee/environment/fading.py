"""The true channels, slot by slot. Nothing here holds more than a block of slots."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from coordee.environment import hexagons
from coordee.environment.problem import Problem
from coordee.environment.randomness import Purpose, stream
from coordee.environment.spatial import SpatialModel
from coordee.environment.timeline import Timeline
from coordee.model.units import Complexes, Reals, squared
from coordee.settings.options import Options

_LIGHT_M_PER_S = 299_792_458.0
_PATHS = 32
_PATH_ARRAYS = 6  # that `_clarke` holds at least
_BLOCK_SLOTS, _BLOCK_ENTRIES = 128, 2**18


def block_slots(problem: Problem) -> int:
    return max(1, min(_BLOCK_SLOTS, _BLOCK_ENTRIES // problem.channels.size))


def memory_bytes(problem: Problem) -> int:
    """Return what the paths of all links take while a run lasts."""
    return 0 if problem.series else _PATH_ARRAYS * _PATHS * problem.channels.nbytes


def doppler_hz(options: Options, users: int) -> Reals:
    return np.full(users, options.speed_kmh or 0.0) / 3.6 * options.carrier_hz / _LIGHT_M_PER_S


def true_blocks(problem: Problem, options: Options, timeline: Timeline) -> Iterator[tuple[slice, Complexes]]:
    """Yield runs of slots with their channels [slots, K, N, M]."""
    streams, size = [blocks_of(problem, options, bs) for bs in range(problem.cells)], block_slots(problem)
    for first in range(0, timeline.slots, size):
        block = np.zeros((min(size, timeline.slots - first), *problem.channels.shape), complex)
        for bs, blocks in enumerate(streams):
            block[:, bs, ..., : problem.antennas[bs]] = next(blocks)[: len(block)]
        yield slice(first, first + len(block)), block


def blocks_of(problem: Problem, options: Options, bs: int) -> Iterator[Complexes]:
    """Yield one BS's channels [slots, N, M_j]. The last block may reach past the run's end."""
    if problem.series is None:
        static = problem.channels[bs, ..., : problem.antennas[bs]]
        yield from (_with_spatial_model if problem.has_spatial_model else _clarke)(problem, options, bs, static)
        return
    size = block_slots(problem)
    for first in range(0, problem.series.slots, size):
        block = problem.series.read(first, min(size, problem.series.slots - first))
        yield block[:, bs, ..., : problem.antennas[bs]]


def mean_gains(problem: Problem, bs: int) -> Reals:
    """Return the mean |h|² at one antenna of each link from this BS [N]."""
    if problem.mean_gains is not None:
        return problem.mean_gains[bs]
    return squared(problem.channels[bs, ..., : problem.antennas[bs]]).reshape(problem.users, -1).mean(axis=1)


def _with_spatial_model(problem: Problem, options: Options, bs: int, first: Complexes) -> Iterator[Complexes]:
    """Yield blocks of one BS's channels under Rician fading or antenna correlation. spatial.py gives the model.

    Its Rayleigh entries follow Clarke's model. Each user has a random heading, and its line-of-sight path has the
    Doppler shift of its velocity towards the BS.
    """
    assert problem.bs_positions_m is not None and problem.user_positions_m is not None
    (bearings,) = hexagons.bearings(problem.bs_positions_m[[bs]], problem.user_positions_m, problem.wrap_shift_m)
    links = first.reshape(problem.users, problem.user_antennas, -1)
    settings = (problem.rician_k_db, problem.antenna_correlation)
    model = SpatialModel.of(bearings, mean_gains(problem, bs), links.shape[1:], *settings)
    headings = math.tau * stream(options.seed, options.draw, Purpose.HEADINGS).random(problem.users)
    cycles = -doppler_hz(options, problem.users) * options.slot_s * np.cos(headings - bearings)
    for number, rayleigh in enumerate(_clarke(problem, options, bs, model.rayleigh(links))):
        slots = number * len(rayleigh) + np.arange(len(rayleigh))
        rotation = np.exp(2j * math.pi * slots[:, None] * cycles)[..., None, None]
        block = model.channels(rayleigh, rotation).reshape(-1, *first.shape)
        if not number:
            block[0] = first
        yield block


def _clarke(problem: Problem, options: Options, bs: int, first: Complexes) -> Iterator[Complexes]:
    """Yield blocks of one BS's channels under Clarke's model of Rayleigh fading.

    Each entry is a sum of equal paths from all directions, each with its own Doppler shift. All paths get the same
    correction, so that slot 0 is `first`. This keeps the autocorrelation J₀.
    """
    random = stream(options.seed, options.draw, Purpose.FADING, bs)
    by_user = (-1, *[1] * first.ndim)
    angles = math.pi * (np.arange(_PATHS) + random.random((*first.shape, _PATHS))) / _PATHS
    cycles = (doppler_hz(options, problem.users) * options.slot_s).reshape(by_user) * np.cos(angles)
    paths = np.sqrt(mean_gains(problem, bs) / _PATHS).reshape(by_user) * np.exp(
        2j * math.pi * random.random(angles.shape)
    )
    paths += (first - paths.sum(axis=-1))[..., None] / _PATHS
    # A slot's offset in its block is split into long and short strides, which makes the sum a matrix product.
    size, turn = block_slots(problem), np.exp(2j * math.pi * cycles)
    short = _powers(turn, math.isqrt(size - 1) + 1)
    long = _powers(short[..., -1, :] * turn, -(-size // short.shape[-2]))
    whole = np.exp(2j * math.pi * cycles * size)
    for number in itertools.count():
        sums = (paths[..., None, :] * long) @ short.swapaxes(-1, -2)
        block = np.moveaxis(sums.reshape(*first.shape, -1)[..., :size], -1, 0).copy()
        if not number:
            block[0] = first
        yield block
        paths *= whole


def _powers(values: Complexes, count: int) -> Complexes:
    """Return the powers 0 to count − 1, along a new axis before the last."""
    return np.stack(list(itertools.accumulate([np.ones_like(values), *[values] * (count - 1)], np.multiply)), axis=-2)
