"""What a set of precoders achieves on the true channels, and the paper's own estimates of cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coordee.model.problem import Problem
from coordee.model.units import Complexes, Reals, squared


@dataclass(frozen=True)
class Performance:
    """Any leading axes are those of the precoders evaluated."""

    rates_nat_per_s_hz: Reals  # [..., N], unweighted
    tx_power_w: Reals  # [..., K]
    sum_rate_nat_per_s_hz: Reals  # weighted
    ee_nat_per_j_hz: Reals


def evaluate(problem: Problem, precoders: Complexes, channels: Complexes | None = None) -> Performance:
    """Return rates, powers and Σα·R / (ξ·Σ‖w‖² + idle power) for precoders of shape [..., N, M].

    `channels` [..., K, N, M] stand in for the problem's own.
    """
    channels = problem.channels if channels is None else channels
    signal = np.zeros(precoders.shape[:-1])
    interference = np.zeros_like(signal)
    power = np.zeros((*precoders.shape[:-2], problem.cells))
    for cell in range(problem.cells):
        own = problem.users_of(cell)
        beams = precoders[..., own, :]
        received = squared(beams @ channels[..., cell, :, :].swapaxes(-1, -2))  # [..., beam, user]
        wanted = (..., np.arange(len(own)), own)
        signal[..., own] = received[wanted]
        received[wanted] = 0  # not total minus signal, which cancels at high SINR
        interference += received.sum(axis=-2)
        power[..., cell] = squared(beams).sum(axis=(-1, -2))
    return performance(problem, np.log1p(signal / (interference + problem.noise_w)), power)


def performance(problem: Problem, rates: Reals, power: Reals) -> Performance:
    sum_rate = rates @ problem.weights
    consumed_w = problem.pa_inefficiency * power.sum(axis=-1) + problem.idle_power_w
    return Performance(rates, power, sum_rate, sum_rate / consumed_w)


def efficiency_bound(serving_snr: Reals, weights: Reals, idle_power_w: float) -> Reals:
    """Return η_max: every user alone at full power, and no transmit power paid for."""
    return (weights * np.log1p(serving_snr)).sum(axis=-1) / idle_power_w


def paper_formula_reals(cells: int, users: int, outer_steps: Any, rounds: Any) -> Any:
    """Return κ₁(3κ₂N + K + 1), where κ₁ counts outer steps and κ₁κ₂ all rounds."""
    return 3 * rounds * users + outer_steps * (cells + 1)


def flops_per_round(problem: Problem) -> tuple[int, int, int]:
    """Return φ₁, φ₂ and φ₃ of the paper's section IV-A: the updates of μ, s and W."""
    n, n_j, m_j = problem.users, np.bincount(problem.serving, minlength=problem.cells), problem.antennas
    beam_entries = int(n_j @ m_j)
    per_station = 129 * m_j**3 + (15 + 8 * n_j) * m_j**2 + (n + 2) * m_j
    return (
        9 * n * beam_entries,
        8 * (n + 2) * beam_entries + 3 * n,
        int(per_station.sum()) + (12 * problem.cells + 8) * n,
    )
