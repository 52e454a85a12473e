"""Seeded random streams. Each depends only on the seed, the draw, its purpose and its owner."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    CHANNELS = 0
    STARTS = 1
    LOSS = 2
    FADING = 3
    ESTIMATES = 4
    JITTER = 5
    OWN_USE = 6
    TRAFFIC = 7
    GLOBAL_GENERATORS = 8
    HEADINGS = 9


def stream(seed: int, draw: int, purpose: Purpose, owner: int = 0) -> "np.random.Generator":
    if max(seed, draw) < 2**32:  # the same stream as below, in two thirds of the time
        return np.random.Generator(np.random.PCG64(np.array([seed, 0, 0, 0, purpose, owner, draw], np.uint32)))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose), owner, draw)))
