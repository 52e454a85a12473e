"""Channels slot by slot, and a BS's estimates of them. Nothing here holds more than a block of slots."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from coordee.model.cell import random_directions
from coordee.model.problem import Problem
from coordee.model.randomness import Purpose, stream
from coordee.model.settings import Options
from coordee.model.timeline import Timeline
from coordee.model.units import Complexes, Reals, squared

_LIGHT_M_PER_S = 299_792_458.0
_PATHS = 32
_PATH_ARRAYS = 6  # that `_clarke` holds at least
_BLOCK_SLOTS, _BLOCK_ENTRIES = 128, 2**18
_LEAST_CORRELATION = 1e-3  # a useless estimate still has to point a beam somewhere


class Estimate(NamedTuple):
    """The fields of the same names in `Cell`."""

    channels: Complexes
    correlation: Complexes | None = None
    error_gains: Reals | None = None


def block_slots(problem: Problem) -> int:
    return max(1, min(_BLOCK_SLOTS, _BLOCK_ENTRIES // problem.channels.size))


def memory_bytes(problem: Problem) -> int:
    """Return what the paths of all links take while a run lasts."""
    return 0 if problem.series else _PATH_ARRAYS * _PATHS * problem.channels.nbytes


def doppler_hz(options: Options, users: int) -> Reals:
    return np.full(users, options.speed_kmh or 0.0) / 3.6 * options.carrier_hz / _LIGHT_M_PER_S


def true_blocks(problem: Problem, options: Options, timeline: Timeline) -> Iterator[tuple[slice, Complexes]]:
    """Yield runs of slots with their channels [slots, K, N, M]."""
    streams, size = [_blocks(problem, options, bs) for bs in range(problem.cells)], block_slots(problem)
    for first in range(0, timeline.slots, size):
        block = np.zeros((min(size, timeline.slots - first), *problem.channels.shape), complex)
        for bs, blocks in enumerate(streams):
            block[:, bs, ..., : problem.antennas[bs]] = next(blocks)[: len(block)]
        yield slice(first, first + len(block)), block


def _slots(problem: Problem, options: Options, bs: int) -> Iterator[Complexes]:
    """Yield one BS's channels [N, M_j] in each slot."""
    if problem.series is None:  # a still run needs no more than this
        yield problem.channels[bs, ..., : problem.antennas[bs]]
    slots = itertools.chain.from_iterable(_blocks(problem, options, bs))
    yield from itertools.islice(slots, problem.series is None, None)


def _blocks(problem: Problem, options: Options, bs: int) -> Iterator[Complexes]:
    if problem.series is None:
        yield from _clarke(problem, options, bs)
        return
    size = block_slots(problem)
    for first in range(0, problem.series.slots, size):
        block = problem.series.read(first, min(size, problem.series.slots - first))
        yield block[:, bs, ..., : problem.antennas[bs]]


def _mean_gains(problem: Problem, bs: int) -> Reals:
    if problem.mean_gains is not None:
        return problem.mean_gains[bs]
    return squared(problem.channels[bs, ..., : problem.antennas[bs]]).reshape(problem.users, -1).mean(axis=1)


def _clarke(problem: Problem, options: Options, bs: int) -> Iterator[Complexes]:
    """Each entry is a sum of equal paths from all directions, each with its own Doppler shift.

    The paths are then corrected alike so that slot 0 is the still problem, which keeps the correlation J₀.
    """
    first = problem.channels[bs, ..., : problem.antennas[bs]]
    random = stream(options.seed, options.draw, Purpose.FADING, bs)
    by_user = (-1, *[1] * first.ndim)
    angles = math.pi * (np.arange(_PATHS) + random.random((*first.shape, _PATHS))) / _PATHS
    cycles = (doppler_hz(options, problem.users) * options.slot_s).reshape(by_user) * np.cos(angles)
    paths = np.sqrt(_mean_gains(problem, bs) / _PATHS).reshape(by_user) * np.exp(
        2j * math.pi * random.random(angles.shape)
    )
    paths += (first - paths.sum(axis=-1))[..., None] / _PATHS
    # A slot of a block is so many long strides and so many short ones on, which makes the sum a matrix product.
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


def estimates(problem: Problem, options: Options, timeline: Timeline | None, bs: int) -> Iterator[Estimate]:
    """Yield what a BS knows of its channels in each slot. None of it depends on a later slot."""
    delay = timeline.csi_delay_slots if timeline else 0
    if not delay and options.csi_error_db is None:
        yield from map(Estimate, _slots(problem, options, bs))
        return
    noise = 0.0 if options.csi_error_db is None else 10 ** (options.csi_error_db / 10)
    random, truths = stream(options.seed, options.draw, Purpose.ESTIMATES, bs), _slots(problem, options, bs)
    gains, recent = _mean_gains(problem, bs), deque[Complexes](maxlen=delay + 1)
    overlap, energy = np.zeros(problem.users, complex), np.full(problem.users, 1e-300)
    for slot in range(timeline.slots if timeline else 1):
        if slot == 0 or slot > delay:
            truth = next(truths)
            if problem.series is not None:  # a file's statistics are only known as far as it has come
                gains = gains + (squared(truth).mean(axis=1) - gains) / (max(slot - delay, 0) + 1)
            recent.append(truth + np.sqrt(noise * gains / 2)[:, None] * random_directions(random, *truth.shape))
        ageing: Any = np.ones(problem.users, complex)
        if delay and problem.series is None:
            from scipy.special import j0

            ageing *= j0(2 * math.pi * doppler_hz(options, problem.users) * min(slot, delay) * options.slot_s)
        elif delay and len(recent) > delay:
            overlap += np.vecdot(recent[0], recent[-1])
            energy += squared(recent[0]).sum(axis=1)
            ageing = overlap / energy * (1 + noise)
            ageing /= np.maximum(abs(ageing), 1)
        ageing[abs(ageing) < _LEAST_CORRELATION] = _LEAST_CORRELATION
        yield Estimate(recent[-1], ageing / (1 + noise), gains * np.maximum(1 - squared(ageing) / (1 + noise), 0))
