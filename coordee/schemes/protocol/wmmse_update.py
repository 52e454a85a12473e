"""A BS's steps of Algorithm 2: as in the paper, for multi-antenna users, and under minimum-rate constraints.

compiled/simd/rounds.py writes these steps again for sweeps, and tests/simulator/test_kernels.py checks that the two
agree.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coordee.model import flops, matrices, qos
from coordee.model.cell import Cell
from coordee.model.units import Complexes, Reals, squared
from coordee.model.wmmse import receivers, update_precoders
from coordee.runtime.node import Network, Station
from coordee.settings.options import Options

Update = Callable[[Cell, float, Complexes, Reals, Reals], Complexes]


class Receivers(NamedTuple):
    """The receivers μ (19) and weights s (20) of a BS's own users.

    With several antennas, U·S stands for μ, det S for s, and USUᴴ for what is shared.
    """

    mu: Complexes
    s: Reals
    s_and_mu2: dict[str, Any]  # what the other BSs need
    qos_report: Mapping[str, float] = {}


def flops_at(network: Network, options: Options, bs: int, has_fixed_directions: bool = False) -> float:
    """Return a BS's flops in one round (section IV-A).

    With fixed directions, their gains and costs take the place of φ₃.
    """
    phi1, phi2, phi3 = flops.algorithm_2(network.cells, *network.sizes_at(bs), options.flop_model)
    return phi1 + phi2 + (phi1 + flops.bookkeeping(network.users) if has_fixed_directions else phi3)


def round_flops(network: Network, options: Options, has_fixed_directions: bool = False) -> list[float]:
    return [flops_at(network, options, bs, has_fixed_directions) for bs in range(network.cells)]


class WmmseUpdate:
    """Steps 2 to 4 of Algorithm 2, the weighted minimum mean square error (WMMSE) update, for single-antenna users."""

    def __init__(self, node: Station, update_powers: Update | None = None) -> None:
        self.cell, self._update = node.cell.unmetered(), update_powers or update_precoders
        self.round_flops = flops_at(node.network, node.options, node.address, update_powers is not None)

    def receivers(self, amplitude: Complexes, disturbance_w: Any) -> Receivers:
        """Return μ (19) and s (20), from each own user's hᴴw and its interference plus noise (steps 2 and 3)."""
        mu, s = receivers(amplitude, disturbance_w)
        return Receivers(mu, s, {"s": s, "mu2": squared(mu)})

    def update_precoders(self, eta: float, mu: Complexes, everyone: dict[str, Any]) -> Complexes:
        """Return the precoders (28), from the own users' μ and all users' s and |μ|² (step 4)."""
        return self._update(self.cell, eta, mu, everyone["s"], everyone["mu2"])


class MatrixWmmseUpdate(WmmseUpdate):
    """The same steps for multi-antenna users, with a receive matrix U and a weight matrix S for each."""

    def receivers(self, amplitude: Complexes, disturbance_w: Any) -> Receivers:
        us, rates, usu = matrices.receivers(amplitude, disturbance_w)
        return Receivers(us, np.exp(rates), {"usu": usu})

    def update_precoders(self, eta: float, mu: Complexes, everyone: dict[str, Any]) -> Complexes:
        return matrices.update_precoders(self.cell, eta, mu, everyone["usu"])


class QosWmmseUpdate(WmmseUpdate):
    """Either update under minimum-rate constraints. With their multipliers ν, α + ν takes the place of the weight α."""

    def __init__(self, node: Station, plain: WmmseUpdate, all_min_rates: Reals) -> None:
        cell, unit, self.round_flops = plain.cell, qos.unit_weights(node.cell.weights), plain.round_flops
        self.cell, self._plain, self._inexactness = cell, plain, qos.Inexactness.of(node.options)
        self._min_rates, self._unit = all_min_rates[cell.own] * cell.busy, unit[cell.own]
        self._regulator = qos.FloorRegulator(cell.weights[cell.own], self._unit, self._min_rates)
        plain.cell = replace(cell, weights=unit)

    def receivers(self, amplitude: Complexes, disturbance_w: Any) -> Receivers:
        worst_w = disturbance_w.real.reshape(len(disturbance_w), self.cell.noise[:1].size or 1).max(axis=1)
        cautious_w = (disturbance_w.T * qos.caution(self._inexactness, worst_w / self.cell.noise_w - 1)).T
        rates = np.log(self._plain.receivers(amplitude, cautious_w).s)
        mu, s, shared, _ = self._plain.receivers(amplitude, disturbance_w)
        boost, kind = self._regulator.weights_after(rates) / self._unit, "mu2" if "mu2" in shared else "usu"
        shared[kind] = (shared[kind].T * boost).T
        return Receivers((mu.T * boost).T, s, shared, {"floor_share": qos.least_share(rates, self._min_rates)})

    def update_precoders(self, eta: float, mu: Complexes, everyone: dict[str, Any]) -> Complexes:
        return self._plain.update_precoders(eta, mu, everyone)


def wmmse_update_for(node: Station) -> WmmseUpdate:
    plain, all_min_rates = (
        (MatrixWmmseUpdate if node.network.streams else WmmseUpdate)(node),
        node.network.floors_nat_per_s_hz,
    )
    return plain if all_min_rates is None else QosWmmseUpdate(node, plain, all_min_rates)
