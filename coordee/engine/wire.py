"""The backhaul as the engine sees it: what a message costs, whether and when it arrives, and how it is rounded.

Nodes are numbered as BSs are, with the controller last. Nothing compiled here allocates.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import Backhaul
from coordee.backhaul.payload import Exponent
from coordee.backhaul.quantiser import LogScale
from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.engine.packing import Batch
from coordee.model.randomness import Purpose, stream
from coordee.model.units import Integers, Reals

KINDS = ("interference", "price", "rate", "power", "eta", "s", "mu2")
INTERFERENCE, PRICE, RATE, POWER, ETA, S, MU2 = range(7)
NO_VECTOR = -1
MESSAGES, REALS, BITS, BITS_WITH_HEADERS, TIME_S = range(5)
_RANGE_BITS = Exponent.BITS
_EXACT = (64, 0, 0, 0, 0, 0)


def _records(shape: Any, reals: str, integers: str) -> Any:
    return np.zeros(shape, [(name, "f8") for name in reals.split()] + [(name, "i8") for name in integers.split()])


class Control(NamedTuple):
    """What a message holds beside its per-user values."""

    reals: int
    bits: float
    scaled: bool = False  # whether any of it is quantised
    firm: bool = True  # whether there is anything, if only a tag, that must be resent after a loss


NOTHING, TAG = Control(0, 0.0, False, False), Control(0, 0.0, False, True)


class Wire(NamedTuple):
    star: bool
    serving: Integers
    scales: Reals  # [exponents, KINDS, the fields of a LogScale and its step]; the step of an exact kind is 0
    exponents: Integers  # [draws, nodes]: each node's own, as an index into `scales`
    lost: Any  # [draws, nodes, attempts]: the luck of each node's messages; empty without loss
    links: Any  # [nodes, nodes]
    nodes: Any  # "then" fields hold once this step's messages are in
    levels: Any  # [nodes, KINDS, N]: the last value quantised, and the values that round to the same
    caused_w: Reals  # [nodes, N]: the interference last received from each BS, and from the controller its sum
    feedback: Reals  # [nodes, 2, N]: what each node last received
    totals: Reals  # [MESSAGES to TIME_S]; NaN once `lost` has run out

    @classmethod
    def of(cls, batch: Batch, scales_at: Callable[[float], dict[str, LogScale]], ranged: bool, rounds: int) -> "Wire":
        """`ranged` scales follow the SNR. The luck lasts for `rounds`."""
        problem, options, backhaul = batch.problem, batch.options, Backhaul(batch.options)
        addresses = [*range(problem.cells), CONTROLLER]
        count, draws = len(addresses), len(batch.draws)
        links = _records((count, count), "latency_s rate header_bits busy_s arrives_s", "told delivered arrived")
        table = np.array([[backhaul.link(a, b)[:3] for b in addresses] for a in addresses], float) * [1, 1, 8]
        links["latency_s"], links["rate"], links["header_bits"] = table.transpose(2, 0, 1)
        nodes = _records(count, "now_s then_s", "users known known_then draw attempts")
        nodes["users"] = np.bincount(problem.serving, minlength=count)

        exponents, powers = np.zeros((draws, count), int), range(Exponent.LOWEST, Exponent.LOWEST + 1)
        if ranged and options.quantised:
            powers = range(Exponent.LOWEST, Exponent.HIGHEST + 1)
            snr = batch.link_snr().max(axis=2).clip(10.0 ** powers[0], 10.0 ** powers[-1])
            exponents[:, :-1] = np.ceil(np.log10(snr)) - powers[0]
        tables = [scales_at(10.0**power) if options.quantised else {} for power in powers]
        scales = [[(*each[kind], each[kind].step) if kind in each else _EXACT for kind in KINDS] for each in tables]

        lost = np.zeros((draws, count, int(2 * count * rounds / (1 - options.loss)) if options.loss else 0), bool)
        for row, node in np.ndindex(draws * bool(options.loss), count):
            luck = stream(options.seed, batch.draws[row], Purpose.LOSS, addresses[node] + 1)
            lost[row, node] = luck.random(lost.shape[2]) < options.loss
        levels = _records((count, len(KINDS), problem.users), "low high value", "exponent")
        held = np.zeros((count, problem.users)), np.zeros((count, 2, problem.users))
        fixed = (options.topology == "star", np.array(problem.serving), np.array(scales, float), exponents, lost)
        return cls(*fixed, links, nodes, levels, *held, np.zeros(TIME_S + 1))

    def twin(self) -> "Wire":
        """Return a wire on which another draw of the batch can run at the same time."""
        return self._replace(**{name: getattr(self, name).copy() for name in self._fields[5:]})


@compilable_in_place
def reset(wire: Any, draw: int) -> None:
    for sender in range(len(wire.nodes)):
        node = wire.nodes[sender]
        node.now_s, node.then_s, node.draw, node.attempts = 0.0, 0.0, draw, 0
        node.known = node.known_then = wire.exponents[draw, sender]
        for receiver in range(len(wire.nodes)):
            link = wire.links[sender, receiver]
            link.busy_s, link.delivered, link.told = 0.0, 0, -1 if len(wire.scales) > 1 else 0
    for column in range(len(wire.totals)):
        wire.totals[column] = 0.0


@compilable_inline
def width(wire: Any, kind: int) -> float:
    return wire.scales[0, kind, 0]


@compilable_inline
def rounded(wire: Any, sender: int, kind: int, user: int, value: float) -> float:
    """As LogScale encodes and decodes it. Most values stay at their level from round to round."""
    exponent, level = wire.nodes[sender].known, wire.levels[sender, kind, user]
    if wire.scales[exponent, kind, 5] == 0:
        return value
    if not (level.low < value < level.high and level.exponent == exponent):
        level.low, level.value, level.high = _level(wire.scales, exponent, kind, value)
        level.exponent = exponent
    return level.value


@compilable_in_place
def _level(scales: Any, exponent: int, kind: int, value: float) -> tuple[float, float, float]:
    low, knee, high = scales[exponent, kind, 1], scales[exponent, kind, 2], scales[exponent, kind, 3]
    crowding, step = scales[exponent, kind, 4], scales[exponent, kind, 5]
    position = math.log1p((min(max(value, low), high) - low) / knee)
    code = np.rint((math.log1p(crowding * position) if crowding else position) / step)

    def at(code: float) -> float:
        return low + knee * math.expm1(math.expm1(code * step) / crowding if crowding else code * step)

    return at(code - 0.5), at(code), at(code + 0.5) if value < high else math.inf


@compilable_inline
def send(wire: Any, sender: int, receiver: int, kind: int, values: int, control: Any) -> bool:
    """Send as runtime/port.py does, and tell whether the `values` per-user values of this kind arrive."""
    node, link, (reals, bits, scaled, firm) = wire.nodes[sender], wire.links[sender, receiver], control
    if (scaled or kind != NO_VECTOR) and link.told != node.known:
        link.told, reals, bits, firm = node.known, reals + 1, bits + _RANGE_BITS, True
        wire.nodes[receiver].known_then = max(wire.nodes[receiver].known_then, node.known)
    kind, pause_s, link.arrived = max(kind, 0), 0.0, kind != NO_VECTOR
    while True:
        payload = bits + link.arrived * values * width(wire, kind)
        link.busy_s = max(node.now_s, link.busy_s + pause_s) + (payload + link.header_bits) / link.rate
        wire.totals[MESSAGES] += 1
        wire.totals[REALS] += reals + link.arrived * values
        wire.totals[BITS] += payload
        wire.totals[BITS_WITH_HEADERS] += payload + link.header_bits
        node.attempts += 1
        if node.attempts > wire.lost.shape[2]:
            wire.totals[MESSAGES] += math.nan if wire.lost.shape[2] else 0.0
            break
        if not wire.lost[node.draw, sender, node.attempts - 1]:
            break
        pause_s, link.arrived = 2 * link.latency_s, link.arrived and not link.delivered >> kind & 1
        if not (firm or link.arrived):
            break
    link.delivered |= link.arrived << kind
    link.arrives_s = link.busy_s + link.latency_s
    wire.nodes[receiver].then_s = max(wire.nodes[receiver].then_s, link.arrives_s)
    return link.arrived != 0


@compilable_inline
def deliver(wire: Any) -> None:
    """Let every node receive what was sent in this step."""
    for address in range(len(wire.nodes)):
        node = wire.nodes[address]
        node.now_s, node.known = node.then_s, node.known_then
        wire.totals[TIME_S] = max(wire.totals[TIME_S], node.now_s)
