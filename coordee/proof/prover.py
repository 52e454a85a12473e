"""The globally optimal precoders, and an upper bound on the efficiency. docs/background/algorithms.md derives it.

To prove that no precoders exceed η, find prices λ (Lagrange multipliers) on the BSs' powers under which the branch and
bound finds no point above its threshold. Each point that it does find either leads to better precoders, or rules some
prices out. Where no prices are left, the range of one user's SINR is split, and each part gets prices of its own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coordee.common.errors import RunError
from coordee.environment import metrics
from coordee.environment.problem import Problem
from coordee.model.units import Complexes, Reals, squared
from coordee.proof import search
from coordee.proof.polish import polished

_ROUNDING = 1e-9
_MOST_USERS, _MOST_FACTOR_ENTRIES = 64, 2**22
_STEPS_PER_PULSE = 100_000
_STEPS_PER_POINT = 4000  # what a point found costs to follow up
_LEAST_MARGIN, _NEAR_MISS = 0.1, 0.03  # of the gap
_LOOSER_GAPS = (1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4)

Progress = Callable[[float, float], None]  # of the best efficiency and the bound so far


class Proof(NamedTuple):
    precoders: Complexes
    ee_nat_per_j_hz: float
    bound_nat_per_j_hz: float
    closed: bool
    steps: int


def interference_free_bound(problem: Problem) -> float:
    """Return the optimum without any interference, by Dinkelbach's method on water-filling."""
    gains = squared(problem.channels[problem.serving, np.arange(problem.users)]).sum(axis=1) / problem.noise_w
    useful = (gains * problem.weights * problem.power_max_w[problem.serving]) > 0
    gains, weights, serving = gains[useful], problem.weights[useful], problem.serving[useful]
    limits_w, eta, bound = problem.power_max_w, 0.0, math.inf

    def fill(watt_prices: Reals) -> tuple[Reals, Reals]:
        powers_w = np.maximum(weights / watt_prices[serving] - 1 / gains, 0)
        return powers_w, np.bincount(serving, powers_w, problem.cells).astype(float)

    full = np.zeros(problem.cells)  # the price at which each BS just spends its limit
    for bs in np.unique(serving):
        own = np.flatnonzero(serving == bs)
        ranked = own[np.argsort(-gains[own] * weights[own])]
        full[bs] = (np.cumsum(weights[ranked]) / (limits_w[bs] + np.cumsum(1 / gains[ranked]))).max()
    for _ in range(50):
        # Any prices give a true bound, so it does not matter how well these were found.
        prices = np.maximum(full, eta * problem.pa_inefficiency)
        powers_w, spent_w = fill(prices)
        rate = float(weights @ np.log1p(gains * powers_w))
        surplus = float(rate - prices @ spent_w + (prices - eta * problem.pa_inefficiency) @ limits_w)
        bound = min(bound, max(eta, surplus / problem.idle_power_w + _ROUNDING * rate / problem.idle_power_w))
        eta, previous = rate / (problem.pa_inefficiency * spent_w.sum() + problem.idle_power_w), eta
        if eta <= previous * (1 + 1e-7):
            break
    return float(bound) * (1 + _ROUNDING)


def prove(
    problem: Problem, start: Complexes, gap: float, most_steps: int, progress: Progress = lambda best, bound: None
) -> Proof:
    """Return the best precoders found, and a bound that is within the relative `gap` if `most_steps` suffice."""
    prover = _Prover(problem, start, progress)
    size = min(problem.channels.shape[1:])
    if problem.users <= _MOST_USERS and (problem.users * size) ** 2 <= _MOST_FACTOR_ENTRIES and prover.best > 0:
        # Most cases close at once. For the rest, looser gaps come first, so that the work leaves the best bound.
        attempts = [(gap, most_steps // 10), *((each, most_steps) for each in _LOOSER_GAPS if each > gap)]
        for number, (attempt, limit) in enumerate([*attempts, (gap, most_steps)]):
            if not prover.close(attempt, limit) and number:
                break
            if prover.is_within(gap):
                break
    if not prover.bound >= prover.best * (1 - _ROUNDING):
        raise RunError("rounding errors invalidate the proof: its bound is below an efficiency that is attained")
    return Proof(prover.precoders, prover.best, max(prover.bound, prover.best), prover.is_within(gap), prover.steps)


class _Prover:
    def __init__(self, problem: Problem, start: Complexes, progress: Progress) -> None:
        self._problem, self._progress = problem, progress
        self.steps, self.bound = 0, interference_free_bound(problem)
        self._points: list[tuple[Reals, Reals]] = []  # SINRs and the BSs' powers of any precoders, even over the limits
        self.precoders, self.best = np.zeros(problem.channels.shape[1:], complex), 0.0
        self._consider(start)
        self._scaled = problem.channels.conj() / np.sqrt(problem.noise_w)[:, None]
        self._basis = None
        if problem.channels.shape[2] > problem.users <= _MOST_USERS:  # only the span of a BS's channels matters
            self._basis, triangle = np.linalg.qr(self._scaled.swapaxes(1, 2))
            self._scaled = triangle.swapaxes(1, 2)

    def is_within(self, gap: float) -> bool:
        return self.bound <= self.best * (1 + gap)

    def _record(self, precoders: Complexes) -> metrics.Performance:
        achieved = metrics.evaluate(self._problem, precoders)
        self._points.append((np.expm1(achieved.rates_nat_per_s_hz), achieved.tx_power_w))
        return achieved

    def _consider(self, start: Complexes) -> bool:
        """Refine these precoders locally, and keep them if they are then the best."""
        precoders, watt_prices = polished(self._problem, start)
        efficiency = float(self._record(precoders).ee_nat_per_j_hz)
        better = efficiency > self.best * (1 + 1e-6)
        if better:
            self.precoders, self.best, self._watt_prices = precoders, efficiency, watt_prices
        return better

    def close(self, gap: float, most_steps: int) -> bool:
        """Try to prove that no precoders exceed the best by this gap. A proof for one η holds for all higher ones."""
        problem = self._problem
        regions = [(np.array([np.zeros(problem.users), np.full(problem.users, math.inf)]), self._watt_prices)]
        while regions and not self.is_within(gap):
            if self.steps >= most_steps:
                return False
            (sinrs, near), eta = regions.pop(), self.best * (1 + gap * (1 - _ROUNDING))
            prices, parts = self._prices(eta, sinrs, near)
            if parts:
                regions += [(part, prices) for part in parts]
                continue
            owed, allowance = eta * problem.idle_power_w, (prices - eta * problem.pa_inefficiency) @ problem.power_max_w
            threshold = float(owed - allowance - _ROUNDING * (owed + allowance))
            verdict, points = self._search(prices, sinrs, threshold, _NEAR_MISS * gap * owed / (1 + gap), most_steps)
            if verdict == search.UNFINISHED:
                return False
            if verdict == search.EXCEEDED:
                self.steps += _STEPS_PER_POINT
                for point in points:
                    self._record(point)
                regions.append((sinrs, self._watt_prices if self._consider(points[-1]) else prices))
            elif not regions:
                self.bound = min(self.bound, eta)
        return True

    def _prices(self, eta: float, region: Reals, near: Reals) -> tuple[Reals, list[Reals]]:
        """Return prices of a watt close to `near` that no known point rules out, or else the region's two parts."""
        problem, (sinrs, powers_w) = self._problem, map(np.array, zip(*self._points, strict=True))
        inside = (sinrs >= 0.998 * region[0]).all(axis=1)
        rates, powers_w = np.log1p(np.minimum(sinrs[inside], region[1])), powers_w[inside]
        base, cells = eta * problem.pa_inefficiency, problem.cells
        near, unit = np.maximum(near, base), (eta - self.best) * problem.idle_power_w
        # Each point's excess over the threshold, in units of the gap, is linear in the prices, in units of `near`.
        slopes = (problem.power_max_w - powers_w) * near / unit
        excess = (
            rates @ problem.weights - eta * problem.idle_power_w + (near - base) @ problem.power_max_w - powers_w @ near
        ) / unit
        if excess.max(initial=-1) <= -0.25:
            return near, []
        from scipy.optimize import linprog

        self.steps += _STEPS_PER_POINT
        ranges = [(least - 1, 1e3) for least in base / near]
        # First the widest margin, then the nearest prices that keep most of it.
        widest = linprog(
            [0] * cells + [-1], np.c_[slopes, np.ones(len(slopes))], -excess, bounds=[*ranges, (None, 0.5)]
        )
        if not widest.success or widest.x[-1] < _LEAST_MARGIN:
            shares = -widest.ineqlin.marginals if widest.success else np.ones(len(rates)) / len(rates)
            worst = rates[shares > 1e-9]  # these points cannot all be excluded by one set of prices, so split
            user = int(np.argmax(np.ptp(worst, axis=0) * problem.weights))
            below, above = region.copy(), region.copy()
            below[1, user] = above[0, user] = math.expm1((worst[:, user].min() + worst[:, user].max()) / 2)
            return near, [below, above]
        identity = np.eye(cells)
        rows = np.block([[slopes, 0 * slopes], [identity, -identity], [-identity, -identity]])
        limits = np.append(-excess - 0.7 * widest.x[-1], np.zeros(2 * cells))
        nearest = linprog([0] * cells + [1] * cells, rows, limits, bounds=ranges + [(0, None)] * cells)
        return np.maximum(near * (1 + (nearest if nearest.success else widest).x[:cells]), base), []

    def _search(
        self, prices: Reals, sinrs: Reals, threshold: float, near: float, most_steps: int
    ) -> tuple[int, list[Complexes]]:
        """Look for precoders whose rate, less these prices on their power, is above the threshold."""
        problem = self._problem
        h = np.ascontiguousarray(self._scaled / np.sqrt(prices)[:, None, None])
        weights = problem.weights * (problem.power_max_w[problem.serving] > 0)
        margin = 1e-12 + 1e-15 * problem.users * h.shape[2] * math.sqrt((squared(h).sum(axis=2) @ weights).max())
        uplink = search.Uplink(h, problem.serving.copy(), weights, margin, *sinrs.copy())
        boxes, count, q = np.zeros((64 * problem.users + 2, 2, problem.users)), 1, np.zeros(problem.users)
        boxes[0, 1] = prices @ problem.power_max_w  # all that precoders within the limits can cost
        cost = max(1.0, problem.users * h.shape[2] ** 2 / 96)  # so that a step takes about as long in any network
        while self.steps < most_steps and count < len(boxes):
            allowed = int(min(_STEPS_PER_PULSE, most_steps - self.steps) / cost) + 1
            verdict, count, taken = search.search(uplink, threshold, near, boxes, count, allowed, q)
            self.steps += int(taken * cost)
            self._progress(self.best, self.bound)
            if verdict == search.PROVED:
                return verdict, []
            if verdict == search.EXCEEDED:
                return verdict, [self._downlink(uplink, q, n, prices) for n in (0, 100)]
        return search.UNFINISHED, []

    def _downlink(self, uplink: search.Uplink, q: Reals, sweeps: int, prices: Reals) -> Complexes:
        """Ascend from the uplink powers q, and return the downlink precoders of the same SINRs.

        By uplink-downlink duality, they have the receive filters' directions, and the same total cost.
        """
        directions, gains = search.ascend(uplink, q, sweeps)
        serving, on = uplink.serving, np.flatnonzero(q * gains > 0)
        directions = directions[on] / np.linalg.norm(directions[on], axis=1, keepdims=True)
        cross_gains = squared(np.einsum("bum,bm->ub", uplink.h[serving[on]][:, on].conj(), directions))
        system = -cross_gains
        np.fill_diagonal(system, cross_gains.diagonal() / (q * gains)[on])
        costs = np.linalg.solve(system, np.ones(len(on))).clip(0)
        directions *= np.sqrt(costs / prices[serving[on]])[:, None]
        precoders = np.zeros_like(self.precoders)
        precoders[on] = (
            directions if self._basis is None else np.einsum("bmr,br->bm", self._basis[serving[on]], directions)
        )
        return precoders
