"""`uncoordinated`: each BS maximises its own cell's efficiency as if it were alone, and sends nothing."""

from typing import Any

import numpy as np

from coordee.model import matrices, memory, starts
from coordee.runtime.node import Network, Station
from coordee.runtime.scheme import Scheme


def station(node: Station) -> None:
    cell = node.cell
    idle_w = cell.channels.shape[-1] * node.briefing["circuit_power_w"] + node.briefing["base_power_w"]
    if node.network.streams:
        unpriced = np.zeros((len(cell.serving), *[node.network.user_antennas] * 2), complex)
        return node.start(matrices.solve_alone(cell, unpriced, idle_w, starts.ALONE_TOLERANCE))
    node.start(starts.selfish(cell, idle_w))


def briefing(network: Network) -> dict[str, Any]:
    return {"circuit_power_w": network.circuit_power_w, "base_power_w": network.base_power_w}


SCHEME = Scheme(
    "uncoordinated",
    None,
    station,
    honours=frozenset({"user_antennas"}),
    briefing=briefing,
    memory_bytes=memory.pricing_bytes,
    seeks_efficiency=False,
    revision=2,
)
