"""Which base stations coordinate with one another, where each is limited to its nearest neighbours."""

import numpy as np

from coordee.environment import fading, hexagons
from coordee.environment.problem import Problem
from coordee.model.units import Flags, Reals


def nearest_stations(problem: Problem, count: int) -> Flags:
    """Return [K, K]: true where either BS is among the other's nearest. Of equals, the lower number comes first."""
    separations, stations = _separations(problem), np.arange(problem.cells)
    separations[stations, stations] = np.inf
    chosen = np.zeros(separations.shape, bool)
    chosen[stations[:, None], np.argsort(separations, kind="stable")[:, : min(count, problem.cells - 1)]] = True
    return chosen | chosen.T


def _separations(problem: Problem) -> Reals:
    """Return [K, K]: the BSs' distances, or without positions, minus a BS's mean gain to the other's users."""
    if (positions_m := problem.bs_positions_m) is not None:
        distances_m = hexagons.distances_m(positions_m, positions_m, problem.wrap_shift_m)
        return (distances_m / (distances_m.max() or 1.0)).round(9)  # so that equal distances tie
    gains = np.stack([fading.mean_gains(problem, bs) for bs in range(problem.cells)])
    is_served = problem.serving[:, None] == np.arange(problem.cells)
    return -gains @ is_served / np.maximum(is_served.sum(axis=0), 1)
