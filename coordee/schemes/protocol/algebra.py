"""A BS's steps of Algorithm 2: as the paper has them, for users with several antennas, and under rate floors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from coordee.model import floors, matrices
from coordee.model.cell import Cell, receivers, update_precoders
from coordee.model.units import Complexes, Reals, squared
from coordee.runtime.node import Station

Update = Callable[[Cell, float, Complexes, Reals, Reals], Complexes]
Feedback = tuple[dict[str, Any], dict[str, Any]]  # for the other BSs, and for the controller


class Algebra:
    def __init__(self, node: Station, update: Update = update_precoders) -> None:
        self.cell, self._update = node.cell, update

    def receivers(self, amplitude: Complexes, disturbance: Any) -> Feedback:
        self.receiver, s = receivers(amplitude, disturbance)
        return {"s": s, "mu2": squared(self.receiver)}, {"s": s}

    def update(self, eta: float, everyone: dict[str, Any]) -> Complexes:
        return self._update(self.cell, eta, self.receiver, everyone["s"], everyone["mu2"])


class MatrixAlgebra(Algebra):
    def receivers(self, amplitude: Complexes, disturbance: Any) -> Feedback:
        self.receiver, rates, usu = matrices.receivers(amplitude, disturbance)
        return {"usu": usu}, {"s": np.exp(rates)}

    def update(self, eta: float, everyone: dict[str, Any]) -> Complexes:
        return matrices.update_precoders(self.cell, eta, self.receiver, everyone["usu"])


class FlooredAlgebra(Algebra):
    """Either of those, with |μ|² or USUᴴ scaled so that α + ν takes α's place."""

    def __init__(self, node: Station, plain: Algebra, all_floors: Reals) -> None:
        cell, unit = node.cell, floors.unit_weights(node.cell.weights)
        self.cell, self._plain, self._options = cell, plain, node.options
        self._floors, self._unit = all_floors[cell.own] * cell.busy, unit[cell.own]
        self._regulator = floors.Regulator(cell.weights[cell.own], self._unit, self._floors)
        plain.cell = replace(cell, weights=unit)

    def receivers(self, amplitude: Complexes, disturbance: Any) -> Feedback:
        over_noise = (
            disturbance.real.reshape(len(disturbance), self.cell.noise[:1].size or 1).max(axis=1) / self.cell.noise_w
        )
        cautious = (disturbance.T * floors.caution(floors.Inexactness.of(self._options), over_noise - 1)).T
        rates = np.log(self._plain.receivers(amplitude, cautious)[1]["s"])
        shared, own = self._plain.receivers(amplitude, disturbance)
        boost = self._regulator.weights_after(rates) / self._unit
        self._plain.receiver = (self._plain.receiver.T * boost).T
        kind = "mu2" if "mu2" in shared else "usu"
        return shared | {kind: (shared[kind].T * boost).T}, own | {
            "floor_share": floors.least_share(rates, self._floors)
        }

    def update(self, eta: float, everyone: dict[str, Any]) -> Complexes:
        return self._plain.update(eta, everyone)


def algebra_for(node: Station) -> Algebra:
    plain, all_floors = (MatrixAlgebra if node.network.streams else Algebra)(node), node.network.floors_nat_per_s_hz
    return plain if all_floors is None else FlooredAlgebra(node, plain, all_floors)
