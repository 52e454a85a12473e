"""How much memory a run needs at least, so that what cannot fit is refused before it begins."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from coordee.common.errors import InputError
from coordee.environment import fading
from coordee.environment.problem import Problem
from coordee.environment.timeline import Timeline

_COMPLEX_BYTES, _REAL_BYTES = 16, 8
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def available_bytes() -> float:
    """Return the least of this machine's memory, its container's limit and `ulimit -v`."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limit for limit in limits if limit > 0)


def pricing_bytes(problem: Problem) -> int:
    """Return the memory of the largest cell's best response.

    Each precoder has an M×M cost matrix, and every user's contribution to it.
    """
    streams, antennas, receiving = (
        int(np.bincount(problem.serving).max()),
        problem.beam_shape[-1],
        problem.user_antennas,
    )
    each_stream = problem.users * receiving * (receiving + antennas) + 2 * antennas**2
    return _COMPLEX_BYTES * streams * each_stream


def check_fits(problem: Problem, timeline: Timeline | None, scheme_bytes: int, is_joint: bool = False) -> None:
    parts = {"the channels": 3 * problem.channels.nbytes, "the scheme's own work": scheme_bytes}
    if timeline:
        each_slot = 2 * _COMPLEX_BYTES * int(np.prod(problem.precoders_shape(is_joint))) + _REAL_BYTES * problem.users
        parts["every slot's precoders"] = timeline.slots * each_slot
        parts["the fading"] = fading.memory_bytes(problem)
    needed, available = sum(parts.values()), available_bytes()
    if needed > available:
        largest = max(parts, key=parts.__getitem__)
        raise InputError(
            f"this run needs at least {needed / 1e9:,.1f} GB of memory, most of it for {largest}, "
            f"but {available / 1e9:,.1f} GB are allowed; use fewer cells, users, antennas or slots"
        )
