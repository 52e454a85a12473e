"""`leakage`: each BS spares the other cells' users at a guessed price, and sends nothing."""

from coordee.model import memory, starts
from coordee.runtime.node import Station
from coordee.runtime.scheme import Scheme


def station(node: Station) -> None:
    network = node.network
    node.start(starts.unaided(node.cell.robust(), network.noise_w, network.idle_power_w / network.cells))


SCHEME = Scheme(
    "leakage", None, station, honours=frozenset(), memory_bytes=memory.pricing_bytes, seeks_efficiency=False
)
