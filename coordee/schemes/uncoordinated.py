"""`uncoordinated`: each BS maximises its own cell's efficiency as if it were alone, and sends nothing."""

from typing import Any

import numpy as np

from coordee.model.pricing import solve_alone
from coordee.model.starts import leakage_beams
from coordee.runtime.node import Network, Station
from coordee.runtime.scheme import Scheme

_TOLERANCE = 1e-8


def station(node: Station) -> None:
    cell = node.cell
    idle_w = cell.channels.shape[1] * node.briefing["circuit_power_w"] + node.briefing["base_power_w"]
    heeded_noise_w = np.full(len(cell.serving), np.inf)
    heeded_noise_w[cell.own] = cell.noise_w
    start = leakage_beams(cell, heeded_noise_w, min(cell.power_max_w, idle_w / cell.pa_inefficiency), 1.0)
    node.start(solve_alone(cell, start, np.zeros(len(cell.serving)), idle_w, _TOLERANCE))


def briefing(network: Network) -> dict[str, Any]:
    return {"circuit_power_w": network.circuit_power_w, "base_power_w": network.base_power_w}


SCHEME = Scheme("uncoordinated", None, station, honours=frozenset(), briefing=briefing)
