"""One base station's local view of the problem: its channels, its users and its power limit.

schemes/compiled/simd/ implements `radiate` and the starting precoders again for sweeps, and
tests/simulator/test_kernels.py checks that the two agree. After an edit to them, run `coordee sweep --messages`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coordee.common.caching import cached_property
from coordee.compiling.marks import as_compiled
from coordee.model import beamforming, flops, interference_limits, pricing
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Flags, Integers, Reals, link_gains, squared

_NO_BS = -1
_LEAST_CAP_W = 1e-150


@dataclass(frozen=True)
class Cell:
    """What base station (BS) j knows of the problem. A BS's program reads it as `node.cell`.

    The network has N users, of which this BS serves N_j, its own users, with M_j antennas. Precoders have the shape
    [N_j, M_j], with one row w for each own user, and ‖w‖² is in watts. Where users have R antennas and D streams, the
    cell is a `MatrixCell`, with channels [N, R, M_j] and precoders [N_j, D, M_j]. Equation numbers are the paper's.

    Attributes
    ----------
    index : int
        The number j of this BS.
    channels : complex array [N, M_j]
        The channel to every user. Row n is the hᴴ of (1), so user n receives the amplitude `channels[n] @ w`.
    serving : int array [N]
        The BS that serves each user.
    weights : float array [N]
        The weight α of each user's rate in (4).
    noise_w : float array [N_j]
        The noise power σ² of each own user, in watts.
    power_max_w : float
        The transmit power limit P_j of (5), in watts.
    pa_inefficiency : float
        The factor ξ of (4): watts consumed for each watt transmitted.
    correlation : complex array [N] or None
        Where `channels` is an outdated or noisy CSI estimate, the true channel is correlation·estimate plus an error.
        None where `channels` is exact, or is already the expected channel.
    error_gains : float array [N] or None
        The variance of that estimation error at each antenna. None with perfect CSI.
    idle : bool array [N_j] or None
        Which own users are inactive, that is, have no data in this slot. None where all are active.
    load : float
        The share of the slots so far in which an own user was active, averaged over the own users.
    all_noise_w : float array [N] or None
        Every user's noise power, in watts. It is configuration, so it costs no signalling.
    work : float array [1]
        A counter to which the methods add their floating-point operations (flops).
    """

    index: int
    channels: Complexes
    serving: Integers
    weights: Reals
    noise_w: Reals
    power_max_w: float
    pa_inefficiency: float
    correlation: Complexes | None = None
    error_gains: Reals | None = None
    idle: Flags | None = None
    load: float = 1.0
    all_noise_w: Reals | None = None
    work: Reals = field(default_factory=lambda: np.zeros(1), kw_only=True)

    def unmetered(self) -> "Cell":
        """Return a copy whose flops are not charged to the node.

        Returns
        -------
        Cell
            The same cell with a separate `work` counter, for a scheme that reports its own flops by `node.compute`.
        """
        return self.renewed({"work": np.zeros(1)})

    @cached_property
    def busy(self) -> Flags:
        """Which own users are active (have data) in this slot: bool array [N_j]. The others have the weight 0."""
        return np.ones(len(self.own), bool) if self.idle is None else ~self.idle

    def renewed(self, changes: Mapping[str, object]) -> "Cell":
        """Return a copy with other channels or traffic. This is `dataclasses.replace`, fast enough for every slot.

        Parameters
        ----------
        changes : mapping
            New values by attribute name. They must leave `index` and `serving` as they are.

        Returns
        -------
        Cell
            The copy. It shares every other array, and the `work` counter, with this cell.
        """
        cell = object.__new__(type(self))
        vars(cell).update(self._slot_invariant, **changes)
        return cell

    @cached_property
    def _slot_invariant(self) -> dict[str, object]:
        """The fields, and those cached values that depend on neither the channels nor the traffic."""
        names = (*(each.name for each in fields(self)), "own", "others", "_wanted_entries")
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _wanted_entries(self) -> Integers:
        """The index of each precoder's own user in a flattened [N_j, N] array."""
        return np.arange(len(self.own)) * len(self.serving) + self.own

    def without_idle_users(self) -> "Cell":
        """Return the cell as if its inactive users did not exist.

        Returns
        -------
        Cell
            A cell whose precoders have one row for each active own user. Users keep their numbers: an inactive own user
            has a zero channel and no serving BS. `with_idle_rows` restores the full shape.
        """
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
        """Insert a row of zeros for each inactive own user.

        Parameters
        ----------
        precoders : complex array [active own users, M_j]
            Precoders computed on `without_idle_users()`.

        Returns
        -------
        complex array [N_j, M_j]
            The precoders of all own users.
        """
        if self.idle is None:
            return precoders
        whole = np.zeros((len(self.own), *precoders.shape[1:]), complex)
        whole[self.busy] = precoders
        return whole

    def of_busy_users(self, values: Reals) -> Reals:
        """Set the entries of the inactive own users to 0.

        Parameters
        ----------
        values : float array [N]
            One value for each user. It is not modified.

        Returns
        -------
        float array [N]
            The values, unchanged for active users and for those of other cells.
        """
        if self.idle is None:
            return values
        masked = values.copy()
        masked[self.own[self.idle]] = 0
        return masked

    @cached_property
    def compiled(self) -> CompiledCell:
        """The cell as a `CompiledCell`, the record that compiled kernels read. It shares the `work` counter."""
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
        """The numbers of the users that this BS serves, in ascending order: int array [N_j]."""
        return np.flatnonzero(self.serving == self.index)

    @cached_property
    def others(self) -> Integers:
        """The numbers of all other users, in ascending order: int array [N − N_j]."""
        return np.flatnonzero(self.serving != self.index)

    @cached_property
    def matched(self) -> Complexes:
        """The paper's h for each own user, which is its unnormalised matched filter: complex array [N_j, M_j]."""
        return self.channels.take(self.own, axis=0).conj()

    @cached_property
    def error_variance(self) -> Reals:
        """The estimation error variance that precoding accounts for: float array [N].

        A precoder w delivers the mean power |hᴴw|² + error_variance·‖w‖². It is 0 with perfect CSI, and for a raw CSI
        estimate until `robust` is called.
        """
        # A raw CSI estimate is treated as exact.
        trusted = self.error_gains is None or self.correlation is not None
        return np.zeros(len(self.serving)) if trusted else np.asarray(self.error_gains)

    @property
    def blur(self) -> Reals:
        """The estimation error variance [N]: another name for `error_variance`."""
        return self.error_variance

    def robust(self) -> "Cell":
        """Return the cell for robust precoding, which accounts for the CSI estimation error.

        Returns
        -------
        Cell
            A cell whose channels are the conditional means ĥ = correlation·estimate, and whose `error_variance` is
            `error_gains`. `received` and `respond` then use E[hhᴴ] = ĥĥᴴ + error_variance·I in place of hhᴴ. Where
            `correlation` is None, it is this cell.
        """
        if self.correlation is None:
            return self
        return self.renewed({"channels": self.channels * self.correlation[:, None], "correlation": None})

    @cached_property
    def noise(self) -> Any:
        """Each own user's noise power in watts, shaped as `radiate` shapes interference: float array [N_j]."""
        return self.noise_w

    def serving_snr(self) -> Reals:
        """Return each own user's SNR if it had the whole power limit and no interference.

        Returns
        -------
        float array [N_j, 1]
            P_j·‖h‖²/σ², as a linear ratio. The last axis is that of the user's streams.
        """
        return (self.power_max_w * squared(self.matched).sum(axis=-1) / self.noise_w)[:, None]

    def top_rates(self) -> Reals:
        """Return an upper bound on each own user's weighted rate.

        Returns
        -------
        float array [N_j]
            α·log(1 + `serving_snr`), summed over the user's streams, in nat/s/Hz. The sum over all users serves as the
            R_max of (7), which gives η_max in step 1 of Algorithm 1.
        """
        return self.weights[self.own] * np.log1p(self.serving_snr()).sum(axis=1)

    def radiate(self, precoders: Complexes) -> tuple[Complexes, Any]:
        """Return the useful amplitudes and the interference that these precoders produce on `channels`.

        Parameters
        ----------
        precoders : complex array [N_j, M_j]
            This BS's precoders.

        Returns
        -------
        amplitude : complex array [N_j]
            hᴴw at each own user. Its squared magnitude is the signal power in watts.
        interference_w : float array [N]
            Σ |hᴴw|² at every user, over all precoders but that user's own, in watts: this BS's part of Υ in (3). It
            includes intra-cell interference. Unlike `coordee.received`, it leaves out the estimation error.
        """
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
        """Return this BS's best response to interference prices, by iterative water-filling.

        It seeks a local maximum of Σ α·log(1 + SINR) − Σ price·I − ηξ·Σ‖w‖² under the power limit, where I is the
        interference caused at a user of another cell. This is the BS's part of (15), with the other cells' rates
        linearised. Each array of real values may also be one value for all users. In those of shape [N], the entries of
        own users are no part of the objective. Users must have one antenna.

        Parameters
        ----------
        outside_w : float array [N_j]
            Noise plus inter-cell interference at each own user, in watts.
        prices : float array [N]
            The weighted rate that each user loses for a watt of interference, in nat/s/Hz/W. See `coordee.prices_of`.
        eta : float
            The energy efficiency η at which power is charged, in nat/J/Hz.
        caps_w : float array [N], optional
            Upper limits on I, in watts.
        penalties : float array [N], optional
            Each adds the cost penalty·(I − target)²/2, as in ADMM. The unit is nat/s/Hz/W².
        targets_w : float array [N], optional
            The targets of those penalties, in watts.
        start : complex array [N_j, M_j], optional
            Precoders from which the search starts. By default it starts by water-filling.

        Returns
        -------
        complex array [N_j, M_j]
            Precoders within the power limit and the caps.

        Raises
        ------
        ValueError
            If an array has the wrong shape.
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
        """Return the cell in units in which every user's noise power is 1.

        Returns
        -------
        Cell
            A cell with the channels h/σ. Precoders and rates are the same in both cells. Interference becomes an
            interference-to-noise ratio, and a price is the rate lost when that ratio grows by 1.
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
        """Return the users of other cells to which this BS has the largest channel gains ‖h‖².

        Parameters
        ----------
        count : int or None
            How many users to return at most. None returns all.
        among : sequence of int, optional
            Consider only the users of these BSs.

        Returns
        -------
        int array
            The users' numbers, in ascending order.
        """
        users = self.others if among is None else self.others[np.isin(self.serving[self.others], among)]
        return np.sort(users[np.argsort(-link_gains(self.channels[users], 1), kind="stable")[:count]])

    def covariance(self, prices: Any) -> Complexes:
        """Return the weighted sum of channel outer products, Σ_n price_n·h_n·h_nᴴ.

        Parameters
        ----------
        prices : float array [..., N]
            The weight of each user. With α·s·|μ|², the result is the A_j of (24) without its term ηξI.

        Returns
        -------
        complex array [..., M_j, M_j]
            A Hermitian matrix B, for which wᴴBw is the priced power that precoder w delivers to all users.
        """
        self.work[0] += np.size(prices) // len(self.channels) * flops.covariance(*self.channels.shape)
        return beamforming.covariance(self.channels, prices)

    @staticmethod
    def unit(rows: Complexes) -> Complexes:
        """Scale each row to unit norm.

        Parameters
        ----------
        rows : complex array [..., M_j]
            Any vectors.

        Returns
        -------
        complex array [..., M_j]
            row/‖row‖. A zero row stays zero.
        """
        return unit(rows)

    def at_full_power(self, directions: Complexes) -> Complexes:
        """Scale directions so that the own users share the power limit equally.

        Parameters
        ----------
        directions : complex array [..., N_j, M_j]
            One direction d for each own user, of any norm.

        Returns
        -------
        complex array [..., N_j, M_j]
            The precoders √(P_j/N_j)·d/‖d‖. A zero direction stays zero.
        """
        self.work[0] += flops.scaling(np.size(directions))
        return unit(directions) * math.sqrt(self.power_max_w / max(len(self.own), 1))

    def mrt(self) -> Complexes:
        """Return maximum-ratio transmission (MRT) at full power.

        Returns
        -------
        complex array [N_j, M_j]
            `at_full_power(matched)`, which is √(P_j/N_j)·h/‖h‖ for each own user.
        """
        return self.at_full_power(self.matched)

    def within_limit(self, precoders: Complexes) -> Complexes:
        """Scale precoders down by a common factor if they exceed the power limit of (5).

        Parameters
        ----------
        precoders : complex array [N_j, M_j]
            This BS's precoders.

        Returns
        -------
        complex array [N_j, M_j]
            The precoders times min(1, √(P_j/Σ‖w‖²)).
        """
        power = power_w(precoders)
        self.work[0] += flops.scaling(np.size(precoders))
        return precoders * math.sqrt(self.power_max_w / power) if power > self.power_max_w else precoders


def power_w(precoders: Complexes) -> float:
    """Return the transmit power Σ‖w‖² in watts, for precoders of any shape."""
    return float(np.vdot(precoders, precoders).real)


def unit(rows: Complexes) -> Complexes:
    """Scale each row to length 1. A zero row stays zero."""
    norms = np.sqrt(squared(rows).sum(axis=-1, keepdims=True))
    return rows / np.where(norms > 0, norms, 1.0)


def random_directions(random: "np.random.Generator", *shape: int) -> Complexes:
    """Return circularly symmetric complex Gaussian entries of variance 2, whose directions are isotropic."""
    return random.standard_normal((*shape, 2)).view(complex)[..., 0]
