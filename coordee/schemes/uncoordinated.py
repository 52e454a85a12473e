"""`uncoordinated`: each BS maximises its own cell's efficiency as if it were alone, and sends nothing.

Update equation. With rates R that count the noise and the cell's own interference only, a BS seeks

    W_j = argmax  Σα·R / (ξ·‖W_j‖² + its static power), within its power limit

It uses the best response of fast.py, with a price of 0 for the other cells' users.

Source: this is the paper's problem (5) for a single cell. It is the baseline with no coordination.
"""

import numpy as np

from coordee.backhaul.links import LINK_SETTINGS
from coordee.backhaul.payload import Value
from coordee.compiling.marks import compilable
from coordee.environment.network import CompiledNetwork
from coordee.model import matrices, starts
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes
from coordee.runtime.node import Network, Station
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import tuning_grids


def station(node: Station) -> None:
    cell, network = node.cell.without_idle_users(), node.network
    if network.streams:
        unpriced = np.zeros((network.users, network.user_antennas, network.user_antennas), complex)
        precoders = matrices.solve_alone(cell, unpriced, network.cell_idle_power_w[cell.index], starts.ALONE_TOLERANCE)
    else:
        precoders = precoders_of(cell, network.compiled, node.address)
    node.start(node.cell.with_idle_rows(precoders))


@compilable
def precoders_of(cell: CellView, network: CompiledNetwork, bs: int) -> Complexes:
    return starts.selfish(cell, network.cell_idle_power_w[bs])


def briefing(network: Network) -> dict[str, Value]:
    """Return the constants that each BS is sent before it starts."""
    return {"circuit_power_w": network.circuit_power_w, "base_power_w": network.base_power_w}


SCHEME = Scheme(
    "uncoordinated",
    Programs(station, briefing=briefing),
    Accepts(
        frozenset({"user_antennas", "subspace"}),
        unfelt_in_time=frozenset(LINK_SETTINGS),
        prices_beams=True,
        tries=tuning_grids.without_coordination,
    ),
    about=About(
        "Each BS maximises its own cell's efficiency, as if it were alone",
        title="No coordination",
        sends="nothing",
        revision=2,
        can_stall=False,
    ),
)
