"""The MIMO model: users with R antennas and D streams, and R×R matrices in place of powers and prices.

A BS's channels are [N, R, M_j], and its precoders [N_j, D, M_j].
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from coordee.model import flops
from coordee.model.beamforming_loops import RIDGE
from coordee.model.cell import Cell, power_w, unit
from coordee.model.units import Complexes, Reals, squared
from coordee.model.wmmse import solve_update


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class MatrixCell(Cell):
    """A `Cell` whose users have R antennas each, so that its channels H have the shape [N, R, M_j].

    Precoders have the shape [N_j, D, M_j]. Interference, noise and prices are R×R Hermitian matrices.

    Attributes
    ----------
    streams : int
        The number D of data streams to each user. `Cell` describes the other attributes.
    """

    streams: int = 1

    @cached_property
    def _modes(self) -> tuple[Reals, Complexes]:
        """Each own user's D strongest singular values and right singular vectors; zeros where there are fewer."""
        _, values, rows = np.linalg.svd(self.channels[self.own], full_matrices=False)
        missing = (0, max(0, self.streams - values.shape[1]))
        return np.pad(values[:, : self.streams], ((0, 0), missing)), np.pad(
            rows[:, : self.streams].conj(), ((0, 0), missing, (0, 0))
        )

    @cached_property
    def matched(self) -> Complexes:
        """The D dominant right singular vectors of each own user's channel: complex array [N_j, D, M_j].

        They have unit norm. Where D exceeds min(R, M_j), the further rows are zero.
        """
        return self._modes[1]

    @cached_property
    def noise(self) -> Any:
        """Each own user's noise covariance σ²·I, in watts: float array [N_j, R, R]."""
        return self.noise_w[:, None, None] * np.eye(self.channels.shape[1])

    def serving_snr(self) -> Reals:
        """Return the SNR of each own user's eigenmodes, if each had the whole power limit and no interference.

        Returns
        -------
        float array [N_j, D]
            P_j·s²/σ² for the D largest singular values s of the user's channel, as linear ratios.
        """
        return self.power_max_w * self._modes[0] ** 2 / self.noise_w[:, None]

    def radiate(self, precoders: Complexes) -> tuple[Complexes, Any]:
        """Return the effective channels and the interference covariances that these precoders produce.

        Parameters
        ----------
        precoders : complex array [N_j, D, M_j]
            This BS's precoders. A user's matrix W has these rows as its columns.

        Returns
        -------
        amplitude : complex array [N_j, R, D]
            H·W at each own user.
        interference : complex array [N, R, R]
            Σ H·W·Wᴴ·Hᴴ at every user, over all precoders but that user's own, in watts.
        """
        received = np.einsum("nrm,kdm->nrkd", self.channels, precoders)
        wanted = (self.own, slice(None), np.arange(len(self.own)))
        amplitude = received[wanted]
        received[wanted] = 0
        flat = received.reshape(*received.shape[:2], len(self.own) * self.streams)
        users, at_user, streams = flat.shape
        self.work[0] += flops.radiating(users * at_user, streams, precoders.shape[-1])
        self.work[0] += users * flops.covariance(streams, at_user)
        return amplitude, flat @ adjoint(flat)

    def covariance(self, prices: Any) -> Complexes:
        """Return the weighted sum Σ_n H_nᴴ·price_n·H_n.

        Parameters
        ----------
        prices : complex array [..., N, R, R]
            A Hermitian price matrix for each user.

        Returns
        -------
        complex array [..., M_j, M_j]
            A Hermitian matrix B, for which wᴴBw is the priced power that a stream's precoder w delivers to all users.
        """
        rows = self.channels.reshape(-1, self.channels.shape[-1])
        self.work[0] += math.prod(prices.shape[:-3]) * (
            flops.covariance(*rows.shape) + 8 * rows.size * prices.shape[-1]
        )
        return adjoint(rows) @ (prices @ self.channels).reshape(*prices.shape[:-3], *rows.shape)

    def at_full_power(self, directions: Complexes) -> Complexes:
        """Scale directions so that all non-zero streams share the power limit equally.

        Parameters
        ----------
        directions : complex array [N_j, D, M_j]
            One direction d for each stream, of any norm.

        Returns
        -------
        complex array [N_j, D, M_j]
            The precoders √(P_j/S)·d/‖d‖, where S counts the non-zero directions.
        """
        self.work[0] += flops.scaling(directions.size)
        return unit(directions) * math.sqrt(self.power_max_w / max(int(directions.any(axis=-1).sum()), 1))


def receivers(amplitude: Complexes, disturbance: Complexes) -> tuple[Complexes, Reals, Complexes]:
    """Return U·S, the rate log det S, and U·S·Uᴴ: the matrix forms of equations (19) and (20).

    U is the MMSE receiver, and S = I + (HW)ᴴ·disturbance⁻¹·HW is the MSE weight, so U·S = disturbance⁻¹·HW.
    `disturbance` is the covariance of interference plus noise.
    """
    us = np.linalg.solve(disturbance, amplitude)
    sinrs, modes = np.linalg.eigh(adjoint(amplitude) @ us)
    sinrs = sinrs.clip(0)
    root = us @ modes / np.sqrt(1 + sinrs)[..., None, :]
    return np.asarray(us, complex), np.log1p(sinrs).sum(axis=-1), root @ adjoint(root)


def update_precoders(cell: Cell, eta: float, us: Complexes, usu: Complexes) -> Complexes:
    """Return W = α·(Σ α·HᴴUSUᴴH + (ηξ + λ)I)†·HᴴUS, the matrix form of equation (28)."""
    targets = cell.weights[cell.own, None, None] * (adjoint(cell.channels[cell.own]) @ us).swapaxes(1, 2)
    rows = targets.reshape(-1, targets.shape[-1])
    return solve_update(cell, eta, cell.weights[:, None, None] * usu, rows).reshape(targets.shape)


def best_response(
    cell: Cell, precoders: Complexes, outside: Complexes, prices: Complexes, curved: bool, eta: float, steps: int
) -> Complexes:
    """Return a best response to interference prices: the matrix form of `pricing.best_response`.

    With `curved`, the prices hold at `precoders`, and fall as the interference grows.
    """
    own, weights = cell.own, cell.weights[cell.own]
    if cell.power_max_w == 0 or not weights.any():
        return np.zeros_like(precoders)
    foreign = np.where((cell.serving == cell.index)[:, None, None], 0, prices)
    trial, best, best_value, before = precoders, precoders, -math.inf, np.zeros(0)
    for step in range(steps + 1):
        amplitude, caused = cell.radiate(trial)
        _, rates, usu = receivers(amplitude, disturbance := outside + caused[own])
        cell.work[0] += len(own) * (flops.solving(outside.shape[-1]) + flops.eigenvectors(amplitude.shape[-1]))
        costs = np.einsum("nij,nji->n", foreign, caused).real
        before = before if step else costs
        growth = np.maximum(1 + curved * (costs - before) / (cell.weights + 1e-300), 0.05)
        cost = cell.weights @ np.log(growth) if curved else costs.sum()
        value = weights @ rates - cost - eta * cell.pa_inefficiency * power_w(trial)
        if value >= best_value:
            best, best_value, seen = trial, value, foreign / growth[:, None, None]
            seen[own] = weights[:, None, None] * usu
            trial = water_fill(cell, seen, disturbance, eta) if step < steps else trial
        else:
            trial = blend(best, trial, 0.5)
    return best


def take_turns(cells: list[MatrixCell], precoders: Complexes, eta: float) -> None:
    """Give each BS in turn its best response to the others, in place. Σ α·rate − ηξ·power cannot fall."""
    w = [precoders[cell.own, :, : cell.channels.shape[-1]] for cell in cells]
    for bs, cell in enumerate(cells):
        amplitudes, caused = zip(*map(MatrixCell.radiate, cells, w), strict=True)
        interference, prices = np.sum(caused, axis=0), np.zeros_like(caused[0])
        for each, amplitude in zip(cells, amplitudes, strict=True):
            usu = receivers(amplitude, each.noise + interference[each.own])[2]
            prices[each.own] = each.weights[each.own, None, None] * usu
        from_others = np.delete(caused, bs, axis=0).sum(axis=0)[cell.own]
        w[bs] = best_response(cell, w[bs], cell.noise + from_others, prices, False, eta, 4)
        precoders[cell.own, :, : cell.channels.shape[-1]] = w[bs]


def water_fill(cell: Cell, prices: Complexes, disturbance: Complexes, eta: float) -> Complexes:
    """Return the precoders of water-filling up to the level α, over the eigenmodes of each whitened channel.

    That channel is disturbance^(−1/2)·H·C^(−1/2), where wᴴCw is the cost of a precoder in interference and power.
    """
    weights, (count, streams, antennas) = cell.weights[cell.own], cell.matched.shape
    seen = np.repeat(prices[None], count, axis=0)
    seen[np.arange(count), cell.own] = 0
    costs, bases = np.linalg.eigh(cell.covariance(seen))
    cell.work[0] += count * flops.eigenvectors(antennas)
    costs = costs.clip(0) + RIDGE * costs[:, -1:].clip(0)
    whitened = np.linalg.solve(np.linalg.cholesky(disturbance), cell.channels[cell.own]) @ bases

    def precoders_at(watt_price: float) -> Complexes:
        shrink = 1 / np.sqrt(costs + watt_price)[:, None, :]
        _, values, rows = np.linalg.svd(whitened * shrink, full_matrices=False)
        cell.work[0] += count * (flops.covariance(antennas, values.shape[1]) + flops.eigenvectors(values.shape[1]))
        depths = np.maximum(weights[:, None] - 1 / (values[:, :streams] ** 2 + 1e-300), 0)
        return np.sqrt(depths)[..., None] * rows[:, :streams].conj() * shrink

    high_price = streams * weights.sum() / cell.power_max_w
    low_price = max(eta * cell.pa_inefficiency, 1e-18 * high_price)
    rotated = precoders_at(low_price)
    if power_w(rotated) > cell.power_max_w:
        from scipy.optimize import brentq

        def excess(log_price: float) -> float:
            return power_w(precoders_at(math.exp(log_price))) / cell.power_max_w - 1

        rotated = precoders_at(
            math.exp(brentq(excess, math.log(low_price) - 1e-9, math.log(2 * high_price), xtol=1e-12))
        )
    precoders = np.zeros((count, streams, antennas), complex)
    precoders[:, : rotated.shape[1]] = rotated @ bases.swapaxes(1, 2)
    return cell.within_limit(precoders)


def blend(old: Complexes, new: Complexes, share: float) -> Complexes:
    """Move each user's streams and power this share of the way, after rotating the new streams onto the old."""
    if share == 1:
        return new
    left, _, right = np.linalg.svd(old @ adjoint(new))
    mixed = (1 - share) * old + share * left @ right @ new
    old_w, new_w, mixed_w = (squared(each).sum(axis=(1, 2)) for each in (old, new, mixed))
    return mixed * np.sqrt(((1 - share) * old_w + share * new_w) / np.where(mixed_w > 0, mixed_w, 1))[:, None, None]


def solve_alone(cell: Cell, prices: Complexes, idle_w: float, tolerance: float) -> Complexes:
    """Maximise one cell's own efficiency under fixed prices, by Dinkelbach's method."""
    precoders, eta = cell.mrt() * math.sqrt(min(1, 0.3 * idle_w / cell.pa_inefficiency / (cell.power_max_w or 1))), -1.0
    for _ in range(200):
        amplitude, caused = cell.radiate(precoders)
        rate = float(cell.weights[cell.own] @ receivers(amplitude, cell.noise + caused[cell.own])[1])
        eta, previous = rate / (cell.pa_inefficiency * power_w(precoders) + idle_w), eta
        response = best_response(cell, precoders, cell.noise, prices, False, eta, 4)
        if abs(eta - previous) <= tolerance * eta or not response.any():
            break
        precoders = response
    return precoders
