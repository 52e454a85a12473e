"""`leakage`: each BS spares the other cells' users at a guessed price, and sends nothing."""

from coordee.backhaul.links import LINK_SETTINGS
from coordee.compiling.marks import compilable
from coordee.model import starts
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes
from coordee.runtime.node import Station
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.world.network import CompiledNetwork


def station(node: Station) -> None:
    cell = node.cell.robust().without_idle_users()
    node.start(node.cell.with_idle_rows(precoders_of(cell, node.network.compiled, node.address)))


@compilable
def precoders_of(cell: CellView, network: CompiledNetwork, bs: int) -> Complexes:
    return starts.unaided(cell, network.noise_w, network.idle_power_w / len(network.antennas))


SCHEME = Scheme(
    "leakage",
    Programs(station),
    Accepts(unfelt_in_time=frozenset(LINK_SETTINGS), prices_beams=True),
    about=About("Each BS spares the other cells' users at a guessed price", sends="nothing", can_stall=False),
)
