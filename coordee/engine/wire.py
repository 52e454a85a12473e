"""The backhaul as the engine sees it: what each message costs, when it arrives, and how its values are rounded.

Nodes are numbered as BSs are, with the controller last.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import Backhaul
from coordee.backhaul.payload import Exponent
from coordee.backhaul.quantiser import LogScale
from coordee.engine.beams import shared
from coordee.model.settings import Options
from coordee.model.units import Integers, Reals

KINDS = ("interference", "price", "rate", "power", "eta")
INTERFERENCE, PRICE, RATE, POWER, ETA = range(5)
MESSAGES, REALS, BITS, BITS_WITH_HEADERS, TIME_S = range(5)
_RANGE_BITS, _LOWEST, _HIGHEST = Exponent.BITS, Exponent.LOWEST, Exponent.HIGHEST


class Wire(NamedTuple):
    links: Reals  # [nodes, nodes, (latency, rate, header bits)]
    scales: Reals  # [exponents, KINDS, the fields of a LogScale and its step]; none if values are exact
    clocks_s: Reals  # [(now, once this step's messages are in), nodes]
    busy_until_s: Reals  # [nodes, nodes]
    known: Integers  # [(now, then), nodes]: each node's exponent, counted from the lowest
    told: Integers  # [nodes, nodes]
    totals: Reals  # [MESSAGES to TIME_S]

    @classmethod
    def of(cls, options: Options, cells: int, scales_at: Callable[[float], dict[str, LogScale]] | None) -> "Wire":
        backhaul, nodes = Backhaul(options), [*range(cells), CONTROLLER]
        links = np.array([[backhaul.link(a, b)[:3] for b in nodes] for a in nodes], float) * [1, 1, 8]
        tables = [scales_at(10.0**n) for n in range(_LOWEST, _HIGHEST + 1)] if scales_at else []
        scales = np.array([[(*table[kind], table[kind].step) for kind in KINDS] for table in tables]).reshape(-1, 5, 6)
        pairs, twice = (cells + 1, cells + 1), (2, cells + 1)
        return cls(
            links, scales, np.zeros(twice), np.zeros(pairs), np.zeros(twice, int), np.zeros(pairs, int), np.zeros(5)
        )


@shared
def reset(wire: Any, cells: Any, noise_w: Any) -> None:
    wire.clocks_s.fill(0), wire.busy_until_s.fill(0), wire.known.fill(0), wire.told.fill(-1), wire.totals.fill(0)
    for j in range(len(cells)):
        snr = 10.0**_LOWEST
        for user in range(len(noise_w)):
            gain = 0.0
            for entry in cells[j].channels[user]:
                gain += entry.real**2 + entry.imag**2
            snr = max(snr, cells[j].power_max_w * gain / noise_w[user])
        wire.known[0, j] = wire.known[1, j] = min(math.ceil(math.log10(snr)), _HIGHEST) - _LOWEST


@shared
def width(wire: Any, kind: int) -> float:
    return wire.scales[0, kind, 0] if len(wire.scales) else 64.0


@shared
def rounded(wire: Any, sender: int, kind: int, value: float) -> float:
    """As LogScale encodes and decodes it."""
    if not len(wire.scales):
        return value
    _, low, knee, high, crowding, step = wire.scales[wire.known[0, sender], kind]
    position = math.log1p((min(max(value, low), high) - low) / knee)
    position = np.rint((math.log1p(crowding * position) if crowding else position) / step) * step
    return low + knee * math.expm1(math.expm1(position) / crowding if crowding else position)


@shared
def send(wire: Any, sender: int, receiver: int, reals: int, bits: float, scaled: bool) -> None:
    if scaled and len(wire.scales) and wire.told[sender, receiver] != wire.known[0, sender]:
        wire.told[sender, receiver], reals, bits = wire.known[0, sender], reals + 1, bits + _RANGE_BITS
        wire.known[1, receiver] = max(wire.known[1, receiver], wire.known[0, sender])
    with_header = bits + wire.links[sender, receiver, 2]
    sent_s = (
        max(wire.clocks_s[0, sender], wire.busy_until_s[sender, receiver])
        + with_header / wire.links[sender, receiver, 1]
    )
    wire.busy_until_s[sender, receiver] = sent_s
    wire.clocks_s[1, receiver] = max(wire.clocks_s[1, receiver], sent_s + wire.links[sender, receiver, 0])
    for column, amount in enumerate((1.0, float(reals), bits, with_header)):
        wire.totals[column] += amount


@shared
def deliver(wire: Any) -> None:
    """Let every node receive what was sent in this step."""
    for node in range(len(wire.told)):
        wire.clocks_s[0, node], wire.known[0, node] = wire.clocks_s[1, node], wire.known[1, node]
        wire.totals[TIME_S] = max(wire.totals[TIME_S], wire.clocks_s[0, node])
