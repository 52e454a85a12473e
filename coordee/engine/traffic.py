"""What the lock-step protocols of a star send, and how long they take, by formula. The lanes send nothing."""

from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import Backhaul
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.units import Integers

COLUMNS = (
    "signalling_messages",
    "signalling_reals",
    "signalling_bits",
    "signalling_bits_with_headers",
    "coordination_time_s",
)


def _totals(problem: Problem, options: Options, passes: list[tuple[Any, list[Any]]]) -> dict[str, Any]:
    """Each pass is how often it happens, and the reals of the messages that follow one another on each BS's link.

    The controller waits for every BS between passes.
    """
    backhaul = Backhaul(options)
    latency_s, rate, header_bytes, _ = np.array([backhaul.link(CONTROLLER, j) for j in range(problem.cells)]).T
    totals: list[Any] = [0] * len(COLUMNS)
    for count, messages in passes:
        reals = np.array([np.broadcast_to(each, problem.cells) for each in messages])
        sent = 64 * reals + 8 * header_bytes.astype(int)
        once = (reals.size, reals.sum(), 64 * reals.sum(), sent.sum(), (latency_s + sent / rate).sum(axis=0).max())
        totals = [total + count * amount for total, amount in zip(totals, once, strict=True)]
    return dict(zip(COLUMNS, totals, strict=True))


def of_algorithm_2(
    problem: Problem, options: Options, restarts: Integers, rounds: Integers, new_etas: Integers
) -> dict[str, Any]:
    """`new_etas` counts the rounds with which an η travels."""
    own = np.bincount(problem.serving, minlength=problem.cells)
    others = problem.users - own
    passes = [
        (restarts, [1, others + 1]),
        (rounds - new_etas, [2 * others, others + 1]),
        (new_etas, [2 * others + 1, others + 1]),
    ]
    return _totals(problem, options, [*passes, (restarts + rounds, [own, 2 * own]), (1, [0])])


def of_gathering(problem: Problem, options: Options) -> dict[str, Any]:
    own = np.bincount(problem.serving, minlength=problem.cells)
    return _totals(problem, options, [(1, [2 * problem.users * problem.antennas]), (1, [2 * own * problem.antennas])])
