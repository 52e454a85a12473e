"""What a set of precoders achieves on the true channels, and the paper's own estimates of cost."""

from dataclasses import dataclass
from types import EllipsisType

import numpy as np
from numpy.typing import ArrayLike

from coordee.environment.problem import Problem
from coordee.environment.processors import dimensions_of
from coordee.model import flops
from coordee.model.matrices import adjoint, receivers
from coordee.model.units import Complexes, Flags, Integers, Numbers, Reals, in_bits, squared
from coordee.settings.options import Options

_SHARES = 2.0 ** -np.append(np.arange(0, 3, 0.25), np.arange(3, 30, 1.5))[:, None]  # of the power, the first being all


@dataclass(frozen=True)
class Performance:
    """The rates, powers and energy efficiency of precoders. Any leading axes are those of the precoders."""

    rates_nat_per_s_hz: Reals  # [..., N], unweighted
    tx_power_w: Reals  # [..., K]
    sum_rate_nat_per_s_hz: Reals  # weighted
    ee_nat_per_j_hz: Reals


def evaluate(problem: Problem, precoders: Complexes, channels: Complexes | None = None) -> Performance:
    """Return the rates (2), the powers and the energy efficiency (4) of precoders [..., N, M].

    Under joint transmission they are [..., N, K·M], and these are the rates of the radio links, whatever the backhaul
    can carry. `channels` [..., K, N, M] stand in for the problem's own.
    """
    if problem.streams:
        return _evaluate_matrices(problem, precoders, problem.channels if channels is None else channels)
    signal, interference, power = _received(problem, precoders, channels)
    return performance(problem, np.log1p(signal / (interference + problem.noise_w)), power)


def are_joint(problem: Problem, precoders: Complexes) -> bool:
    """Return whether precoders have columns for the antennas of several BSs."""
    return precoders.shape[-1] != problem.channels.shape[-1]


def transmitting_stations(problem: Problem, precoders: Complexes) -> Flags:
    """Return [..., N, K] for joint precoders [..., N, K·M]: the BSs that transmit to each user."""
    return np.asarray(_by_station(problem, precoders).any(axis=-1))


def _by_station(problem: Problem, precoders: Complexes) -> Complexes:
    return precoders.reshape(*precoders.shape[:-1], problem.cells, problem.channels.shape[-1])


def _received_jointly(precoders: Complexes, channels: Complexes) -> Reals:
    """Return the powers [..., precoder, user]. The amplitudes from all BSs add up."""
    side_by_side = channels.swapaxes(-1, -2).reshape(*channels.shape[:-3], precoders.shape[-1], channels.shape[-2])
    return squared(np.ascontiguousarray(precoders) @ np.ascontiguousarray(side_by_side))


@dataclass(frozen=True)
class UnderTraffic(Performance):
    busy_share: Reals  # [N], of the scored slots

    @property
    def rates_when_busy(self) -> Reals:
        """Each user's mean rate over the slots in which it was active; 0 if there were none."""
        return self.rates_nat_per_s_hz / np.where(self.busy_share > 0, self.busy_share, 1)


def judged_rates(achieved: Performance) -> tuple[Reals, Flags]:
    """Return the rates by which minimum rates and fairness are judged, and the users [N] that they apply to."""
    if isinstance(achieved, UnderTraffic):
        return achieved.rates_when_busy, achieved.busy_share > 0
    return achieved.rates_nat_per_s_hz, np.ones(achieved.rates_nat_per_s_hz.shape[-1], bool)


class Tally:
    """The mean performance of a time-varying run, accumulated a block of slots at a time."""

    def __init__(self, problem: Problem, warmup_slots: int, busy: Flags) -> None:
        self._problem, self._warmup_left, self._scored_slots = problem, warmup_slots, 0
        self._rates, self._powers_w = np.zeros(problem.users), np.zeros(problem.cells)
        self._busy_share = None if busy.all() else busy[warmup_slots:].mean(axis=0)

    def add(self, precoders: Complexes, channels: Complexes) -> Performance:
        """Add the precoders transmitted in the next slots, and return each slot's performance."""
        each = evaluate(self._problem, precoders, channels)
        scored = slice(min(self._warmup_left, len(precoders)), None)
        self._rates += each.rates_nat_per_s_hz[scored].sum(axis=0)
        self._powers_w += each.tx_power_w[scored].sum(axis=0)
        self._warmup_left -= scored.start
        self._scored_slots += len(precoders) - scored.start
        return each

    def delivered(self) -> Performance:
        """Return the means after the warm-up."""
        means = performance(self._problem, self._rates / self._scored_slots, self._powers_w / self._scored_slots)
        return means if self._busy_share is None else UnderTraffic(**vars(means), busy_share=self._busy_share)


def over_noise(problem: Problem, precoders: Complexes, channels: Complexes) -> Reals:
    """Return [..., N, N]: the power that the row's precoder delivers to the column's user, over the noise there."""
    if are_joint(problem, precoders):
        return _received_jointly(precoders, channels) / problem.noise_w
    powers_w = np.zeros((*precoders.shape[: -len(problem.beam_shape)], problem.users, problem.users))
    path = "...urm,...bdm->...burd" if problem.streams else "...um,...bm->...bu"
    for cell, links in enumerate(np.moveaxis(channels, -problem.channels.ndim, 0)):
        own = problem.users_of(cell)
        each_w = squared(np.einsum(path, links, precoders.take(own, -len(problem.beam_shape))))
        powers_w[..., own, :] = each_w.sum(axis=(-1, -2)) / problem.user_antennas if problem.streams else each_w
    return powers_w / problem.noise_w


def is_stalled(problem: Problem, precoders: Complexes, channels: Complexes | None = None) -> Flags:
    """Return whether scaling all precoders down alike gains over 1% in efficiency and meets any minimum rates."""
    if problem.streams:
        return _gains(problem, evaluate(problem, np.sqrt(_SHARES)[..., None, None] * precoders))
    received = [each[..., None, :] for each in _received(problem, precoders, channels)]

    def scaled(shares: Reals, chosen: Flags | EllipsisType) -> Performance:
        signal, interference, power = (shares * each[chosen] for each in received)
        return performance(problem, np.log1p(signal / (interference + problem.noise_w)), power)

    # Efficiency has one peak over the share, so where the first step down loses, all do.
    first = scaled(_SHARES[:2], ...).ee_nat_per_j_hz
    stalled = np.array(first[..., 1] > first[..., 0])
    stalled[stalled.copy()] = _gains(problem, scaled(_SHARES, stalled))
    return stalled[()]


def _gains(problem: Problem, scaled: Performance) -> Flags:
    """Return whether any scaled version is over 1% more efficient than the first, and meets any minimum rates."""
    better = scaled.ee_nat_per_j_hz > 1.01 * scaled.ee_nat_per_j_hz[..., :1]
    if (min_rates := problem.floors_nat_per_s_hz) is not None:
        better &= (scaled.rates_nat_per_s_hz >= min_rates).all(axis=-1)
    return np.asarray(better.any(axis=-1))


def fairness(rates_nat_per_s_hz: Reals, bandwidth_hz: float) -> dict[str, Numbers]:
    """Return the number of unserved users, the lowest rate, and Jain's index.

    A user is unserved below a thousandth of the highest rate. Jain's index is (Σr)²/(N·Σr²), or NaN if all are 0.
    """
    if not rates_nat_per_s_hz.shape[-1]:  # nobody had data
        return {"unserved_users": np.array(0), "least_rate_bit_per_s": np.array(np.nan), "jain_index": np.array(np.nan)}
    best = rates_nat_per_s_hz.max(axis=-1, keepdims=True)
    shares = rates_nat_per_s_hz / np.where(best > 0, best, 1)
    squares = np.where(best[..., 0] > 0, (shares**2).sum(axis=-1), np.nan)
    return {
        "unserved_users": (shares < 1e-3).sum(axis=-1),
        "least_rate_bit_per_s": in_bits(rates_nat_per_s_hz.min(axis=-1), bandwidth_hz),
        "jain_index": shares.sum(axis=-1) ** 2 / (shares.shape[-1] * squares),
    }


def below_min_rate(floors_nat_per_s_hz: Reals, achieved: Performance) -> Flags:
    """Mark the users that are more than 0.1% below their minimum rates."""
    rates, applies = judged_rates(achieved)
    return (rates < 0.999 * floors_nat_per_s_hz) & applies


def _evaluate_matrices(problem: Problem, precoders: Complexes, channels: Complexes) -> Performance:
    leading, size = precoders.shape[:-3], problem.user_antennas
    amplitude = np.zeros((*leading, problem.users, size, precoders.shape[-2]), complex)
    disturbance = np.zeros((*leading, problem.users, size, size), complex)
    disturbance += problem.noise_w[:, None, None] * np.eye(size)
    power = np.zeros((*leading, problem.cells))
    for user, cell in enumerate(problem.serving.tolist()):
        received = channels[..., cell, :, :, :] @ precoders[..., None, user, :, :].swapaxes(-1, -2)
        amplitude[..., user, :, :], received[..., user, :, :] = received[..., user, :, :], 0
        disturbance += received @ adjoint(received)
        power[..., cell] += squared(precoders[..., user, :, :]).sum(axis=(-1, -2))
    return performance(problem, receivers(amplitude, disturbance)[1], power)


def _received(problem: Problem, precoders: Complexes, channels: Complexes | None) -> tuple[Reals, Reals, Reals]:
    """Return each user's signal and interference, and each BS's power."""
    channels = problem.channels if channels is None else channels
    if are_joint(problem, precoders):
        received, users = _received_jointly(precoders, channels), np.arange(problem.users)
        signal, received[..., users, users] = received[..., users, users], 0
        return signal, received.sum(axis=-2), squared(_by_station(problem, precoders)).sum(axis=-1).sum(axis=-2)
    signal = np.zeros(precoders.shape[:-1])
    interference = np.zeros_like(signal)
    power = np.zeros((*precoders.shape[:-2], problem.cells))
    for cell in range(problem.cells):
        own = problem.users_of(cell)
        own_precoders = np.ascontiguousarray(precoders[..., own, :])  # so that sums round alike in a batch of any size
        received = squared(own_precoders @ channels[..., cell, :, :].swapaxes(-1, -2))  # [..., precoder, user]
        wanted = (..., np.arange(len(own)), own)
        signal[..., own] = received[wanted]
        received[wanted] = 0  # not total minus signal, which cancels at high SINR
        interference += received.sum(axis=-2)
        power[..., cell] = squared(own_precoders).sum(axis=(-1, -2))
    return signal, interference, power


def performance(problem: Problem, rates: Reals, power: Reals) -> Performance:
    sum_rate = (rates * problem.weights).sum(axis=-1)  # BLAS would round differently for each batch size
    consumed_w = problem.pa_inefficiency * power.sum(axis=-1) + problem.idle_power_w
    return Performance(rates, power, sum_rate, sum_rate / consumed_w)


def efficiency_bound(serving_snr: Reals, weights: Reals, idle_power_w: float) -> Reals:
    """Return η_max of Algorithm 1's step 1: every user alone at full power, over the static power alone."""
    return (weights * np.log1p(serving_snr)).sum(axis=-1) / idle_power_w


def paper_formula_reals(cells: int, users: int, outer_steps: ArrayLike, rounds: ArrayLike) -> Integers:
    """Return κ₁(3κ₂N + K + 1), where κ₁ counts outer steps and κ₁κ₂ all rounds."""
    return np.multiply(rounds, 3 * users) + np.multiply(outer_steps, cells + 1)


def flops_per_round(problem: Problem, options: Options) -> tuple[int, int, int]:
    """Return φ₁, φ₂ and φ₃ of the paper's section IV-A: the updates of μ, s and W."""
    own, dimensions = np.bincount(problem.serving, minlength=problem.cells), dimensions_of(problem, options)
    sizes = zip(own.tolist(), dimensions.tolist(), strict=True)
    shares = (flops.algorithm_2(problem.cells, problem.users, *each, options.flop_model) for each in sizes)
    phi1, phi2, phi3 = zip(*shares, strict=True)
    return round(sum(phi1)), round(sum(phi2)), round(sum(phi3))
