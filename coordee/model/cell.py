"""What one base station knows, and the closed forms of the paper's Algorithm 2.

schemes/compiled/simd/ writes the steps of Algorithm 2 and their start again for sweeps, and
tests/simulator/test_kernels.py holds the two equal. After an edit to them, run `coordee sweep --messages`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coordee.compiling.marks import as_compiled
from coordee.model import beamforming, flops, interference_limits, pricing
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Flags, Integers, Reals, link_gains, squared

_MULTIPLIER_TOLERANCE = 1e-12
_NO_BS = -1
_LEAST_CAP_W = 1e-150
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Cell:
    """BS j's slice of the problem. Its precoders have the shape [N_j, M_j], one row an own user."""

    index: int
    channels: Complexes  # [N, M_j], from this BS to every user
    serving: Integers  # [N]
    weights: Reals  # [N]
    noise_w: Reals  # [N_j]
    power_max_w: float
    pa_inefficiency: float
    # Where `channels` is an old or noisy estimate: the truth is correlation·estimate plus an error, whose power
    # at each antenna is `error_gains`. Both are [N].
    correlation: Complexes | None = None
    error_gains: Reals | None = None
    idle: Flags | None = None  # [N_j]; None where every own user has data
    load: float = 1.0  # the share of the slots so far in which an own user has had data
    all_noise_w: Reals | None = None  # [N], which is configuration
    work: Reals = field(default_factory=lambda: np.zeros(1), kw_only=True)  # its methods add their flops to this

    def unmetered(self) -> "Cell":
        """Return the cell for a scheme that counts its own work, by `node.compute`."""
        return self.renewed({"work": np.zeros(1)})

    @cached_property
    def busy(self) -> Flags:
        """[N_j]: which own users have data in this slot. The others have the weight 0."""
        return np.ones(len(self.own), bool) if self.idle is None else ~self.idle

    def renewed(self, changes: Mapping[str, object]) -> "Cell":
        """Return the cell with other channels or traffic. This is `replace`, quick enough for every slot."""
        cell = object.__new__(type(self))
        vars(cell).update(self._slot_invariant, **changes)
        return cell

    @cached_property
    def _slot_invariant(self) -> dict[str, object]:
        names = (*(each.name for each in fields(self)), "own", "others", "_wanted_entries")
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _wanted_entries(self) -> Integers:
        """Where each beam meets its own user, in a flattened [N_j, N]."""
        return np.arange(len(self.own)) * len(self.serving) + self.own

    def without_idle_users(self) -> "Cell":
        """Return the cell as if its idle users did not exist. Its precoders have a row for each busy one."""
        if self.idle is None:
            return self
        exists = np.ones(len(self.serving), bool)
        exists[self.own] = self.busy
        return replace(
            self,
            channels=(self.channels.T * exists).T,
            serving=np.where(exists, self.serving, _NO_BS),
            noise_w=self.noise_w[self.busy],
            error_gains=None if self.error_gains is None else self.error_gains * exists,
            idle=None,
        )

    def with_idle_rows(self, precoders: Complexes) -> Complexes:
        """Return the busy users' precoders, with a row of zeros for each idle one."""
        if self.idle is None:
            return precoders
        whole = np.zeros((len(self.own), *precoders.shape[1:]), complex)
        whole[self.busy] = precoders
        return whole

    def of_busy_users(self, values: Reals) -> Reals:
        """Return values [N] with those of the idle own users at 0."""
        if self.idle is None:
            return values
        masked = values.copy()
        masked[self.own[self.idle]] = 0
        return masked

    @cached_property
    def compiled(self) -> CompiledCell:
        channels, matched = as_compiled(self.channels, complex), as_compiled(self.matched, complex)
        weights, noise_w, error_variance = (
            as_compiled(self.weights),
            as_compiled(self.noise_w),
            as_compiled(self.error_variance),
        )
        scalars = float(self.load), float(self.power_max_w), float(self.pa_inefficiency)
        return CompiledCell(channels, matched, self.own, weights, noise_w, error_variance, *scalars, self.work)

    @cached_property
    def own(self) -> Integers:
        """The users that this BS serves."""
        return np.flatnonzero(self.serving == self.index)

    @cached_property
    def others(self) -> Integers:
        """The users of the other cells."""
        return np.flatnonzero(self.serving != self.index)

    @cached_property
    def matched(self) -> Complexes:
        """The paper's h for each own user: the beam that its channel favours."""
        return self.channels.take(self.own, axis=0).conj()

    @cached_property
    def error_variance(self) -> Reals:
        """[N]: what a watt in any direction adds at each user, beyond what `channels` shows."""
        # A raw estimate is trusted, and only `robust` turns its error on.
        trusted = self.error_gains is None or self.correlation is not None
        return np.zeros(len(self.serving)) if trusted else np.asarray(self.error_gains)

    @property
    def blur(self) -> Reals:
        """The released name of `error_variance`."""
        return self.error_variance

    def robust(self) -> "Cell":
        """Return the cell with the expected channels ĥ, and their error C, for which ĥĥᴴ + C stands for hhᴴ."""
        if self.correlation is None:
            return self
        return self.renewed({"channels": self.channels * self.correlation[:, None], "correlation": None})

    @cached_property
    def noise(self) -> Any:
        """Each own user's noise, in the form of its interference."""
        return self.noise_w

    def serving_snr(self) -> Reals:
        """Return the SNR of each own user's streams [N_j, D], if each had all the power."""
        return (self.power_max_w * squared(self.matched).sum(axis=-1) / self.noise_w)[:, None]

    def top_rates(self) -> Reals:
        """Return each own user's term of η_max: its weighted rate with no interference and no shortage of power."""
        return self.weights[self.own] * np.log1p(self.serving_snr()).sum(axis=1)

    def radiate(self, precoders: Complexes) -> tuple[Complexes, Any]:
        """Return hᴴw at each own user [N_j], and the interference caused at every user [N]."""
        received = np.dot(precoders, self.channels.T)
        self.work[0] += flops.radiating(len(self.channels), *self.matched.shape)
        amplitude = received.take(self._wanted_entries)
        received.put(self._wanted_entries, 0)
        return amplitude, np.vecdot(received.T, received.T).real.copy()

    def respond(
        self,
        outside_w: ArrayLike,
        prices: ArrayLike,
        eta: float,
        *,
        caps_w: ArrayLike | None = None,
        penalties: ArrayLike | None = None,
        targets_w: ArrayLike = 0.0,
        start: ArrayLike | None = None,
    ) -> Complexes:
        """Return precoders that raise own rates − prices [N]·interference − ηξ·power, under noise `outside_w` [N_j].

        At a user of another cell, interference I also costs penalty·(I − target)²/2, and stays within its cap.
        The search begins at `start`, or else afresh.
        """
        outside, prices = np.asarray(outside_w, float), np.array(prices, float)
        if outside.shape != self.own.shape or prices.shape != self.serving.shape:
            outside = self._each("outside_w", outside, len(self.own))
            prices = self._each("prices", prices, len(self.serving))
        if caps_w is None and penalties is None and start is None:
            return pricing.respond(self, outside, prices, prices[:0], float(eta))

        def at_others(name: str, values: ArrayLike | None, otherwise: float) -> Reals:
            given = self._each(name, otherwise if values is None else values, len(self.serving))
            return np.where(self.serving == self.index, otherwise, given)

        limits = interference_limits.InterferenceLimits(
            prices=at_others("prices", prices, 0.0),
            penalties=at_others("penalties", penalties, 0.0),
            targets_w=at_others("targets_w", targets_w, 0.0),
            caps_w=np.maximum(at_others("caps_w", caps_w, math.inf), _LEAST_CAP_W),
        )
        first = self.matched[:0] if start is None else np.array(start, complex).reshape(self.matched.shape)
        return interference_limits.respond(self, self.within_limit(first), outside, limits, float(eta))

    @staticmethod
    def _each(name: str, values: ArrayLike, count: int) -> Reals:
        array = np.asarray(values, float)
        if array.shape not in ((), (1,), (count,)) or not (array >= 0).all():
            raise ValueError(f"{name} must be one value or {count}, and none below 0; it has the shape {array.shape}")
        return np.full(count, array)

    def relative_to_noise(self) -> "Cell":
        """Return the cell in units in which every user's noise is 1. Precoders and rates are the same in both.

        Interference is then a multiple of the noise, and a price is the rate lost to one more such multiple.
        """
        assert self.all_noise_w is not None
        return replace(
            self,
            channels=(self.channels.T / np.sqrt(self.all_noise_w)).T,
            error_gains=None if self.error_gains is None else self.error_gains / self.all_noise_w,
            noise_w=np.ones_like(self.noise_w),
            all_noise_w=np.ones_like(self.all_noise_w),
        )

    def most_disturbed(self, count: int | None, among: Sequence[int] | None = None) -> Integers:
        """Return this many users of other cells, or all: those to which the channels are strongest.

        With `among`, they are users of those BSs.
        """
        users = self.others if among is None else self.others[np.isin(self.serving[self.others], among)]
        return np.sort(users[np.argsort(-link_gains(self.channels[users], 1), kind="stable")[:count]])

    def covariance(self, prices: Any) -> Complexes:
        """Return Σ_n price_n·h_n·h_nᴴ, for prices [..., N]."""
        self.work[0] += np.size(prices) // len(self.channels) * flops.covariance(*self.channels.shape)
        return beamforming.covariance(self.channels, prices)

    @staticmethod
    def unit(rows: Complexes) -> Complexes:
        """Offer `unit` to users' schemes, which import nothing from inside the package."""
        return unit(rows)

    def at_full_power(self, directions: Complexes) -> Complexes:
        """Scale directions [..., N_j, M_j] to the power limit, split evenly among the users."""
        self.work[0] += flops.scaling(np.size(directions))
        return unit(directions) * math.sqrt(self.power_max_w / max(len(self.own), 1))

    def mrt(self) -> Complexes:
        """Return maximum-ratio transmission at full power."""
        return self.at_full_power(self.matched)

    def within_limit(self, precoders: Complexes) -> Complexes:
        power = power_w(precoders)
        self.work[0] += flops.scaling(np.size(precoders))
        return precoders * math.sqrt(self.power_max_w / power) if power > self.power_max_w else precoders


def power_w(precoders: Complexes) -> float:
    return float(np.vdot(precoders, precoders).real)


def unit(rows: Complexes) -> Complexes:
    """Scale each row to length 1. A zero row stays zero."""
    norms = np.sqrt(squared(rows).sum(axis=-1, keepdims=True))
    return rows / np.where(norms > 0, norms, 1.0)


def random_directions(random: "np.random.Generator", *shape: int) -> Complexes:
    return random.standard_normal((*shape, 2)).view(complex)[..., 0]


def receivers(amplitude: Complexes, disturbance_w: Reals) -> tuple[Complexes, Reals]:
    """Return μ = hᴴw / total received power, and s = 1/ê = 1 + SINR (the paper's Theorem 2).

    `disturbance_w` is interference plus noise. The paper's ê = 1 − signal/total cancels at high SINR.
    """
    signal_w = squared(amplitude)
    return amplitude / (signal_w + disturbance_w), 1 + signal_w / disturbance_w


def update_precoders(cell: Cell, eta: float, mu: Complexes, s: Reals, mu2: Reals) -> Complexes:
    """Return w = α·s·μ·(A + λI)†·h for each own user, with A = Σ α·s·|μ|²·h·hᴴ + ηξI.

    `mu` is of the own users; `s` and `mu2` are of all users.
    """
    weighted_s = cell.weights * s
    return solve_update(cell, eta, weighted_s * mu2, (weighted_s[cell.own] * mu)[:, None] * cell.matched)


def solve_update(cell: Cell, eta: float, prices: Any, targets: Complexes) -> Complexes:
    """Return (cell.covariance(prices) + (ηξ + λ)I)† times each row of `targets`, for the least λ that fits."""
    if cell.power_max_w == 0 or not targets.any():
        return np.zeros_like(targets)
    eigenvalues, basis = np.linalg.eigh(cell.covariance(prices))
    # Every target lies in the span of the priced channels, so what falls outside it is rounding.
    # Dropping it is the pseudo-inverse.
    threshold = eigenvalues[-1] * len(eigenvalues) * _EPSILON
    if eigenvalues[0] <= threshold:
        spanned = eigenvalues > threshold
        eigenvalues, basis = eigenvalues[spanned], basis[:, spanned]
    eigenvalues += eta * cell.pa_inefficiency
    rotated = targets @ basis.conj()
    multiplier = power_multiplier(squared(rotated).sum(axis=0), eigenvalues, cell.power_max_w, order=2)
    return cell.within_limit((rotated / (eigenvalues + multiplier)) @ basis.T)


def power_multiplier(demand: Reals, cost: Reals, power_max_w: float, order: int) -> float:
    """Return the least λ ≥ 0 with φ(λ) = Σ demand/(cost + λ)^order ≤ P.

    No single term may exceed P, which bounds λ from below. φ^(−1/order) is concave and rising, so
    Newton's method climbs from that bound to the root and never passes it.
    """
    # Plain floats: with a handful of terms, NumPy's overhead would be most of a round.
    terms = [(d ** (1 / order), c) for d, c in zip(demand.tolist(), cost.tolist(), strict=True) if d > 0]
    limit = power_max_w ** (1 / order)
    multiplier = max([0.0] + [root / limit - c for root, c in terms])
    for _ in range(100):
        power = slope = 0.0
        for root, c in terms:
            share = (root / (c + multiplier)) ** order
            power += share
            slope += share / (c + multiplier)
        if power <= power_max_w:
            break
        step = power / slope * ((power / power_max_w) ** (1 / order) - 1)
        multiplier += step
        if step <= _MULTIPLIER_TOLERANCE * multiplier:
            break
    return multiplier


def update_powers(cell: Cell, directions: Complexes, eta: float, s: Reals, mu2: Reals) -> Complexes:
    """Return fixed unit beams at the powers of one step of successive convex approximation.

    log(1 + SINR) is bounded below by a·log SINR + b with a = 1 − 1/s, and −log(interference + noise) by
    its tangent. The bound is tight here and is largest at p = α·a/(ηξ + λ + Σ_others α·s·|μ|²·gain).
    """
    if cell.power_max_w == 0:
        return np.zeros_like(directions)
    gains = squared(directions @ cell.channels.T)
    gains[np.arange(len(cell.own)), cell.own] = 0
    cost = gains @ (cell.weights * s * mu2) + eta * cell.pa_inefficiency
    demand = cell.weights[cell.own] * (1 - 1 / s[cell.own])
    cost += power_multiplier(demand, cost, cell.power_max_w, order=1)
    powers_w = np.divide(demand, cost, out=np.zeros_like(demand), where=demand > 0)
    return cell.within_limit(np.sqrt(powers_w)[:, None] * directions)
