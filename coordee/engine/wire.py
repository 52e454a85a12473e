"""The backhaul as compiled code sees it: what a message costs, whether and when it arrives, and how it is rounded.

It does for all nodes at once what runtime/port.py does for one. BSs keep their numbers, and the controller is last.
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.backhaul import load, quantiser, ranges
from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import Backhaul, arrival_s, transmission
from coordee.backhaul.payload import Exponent
from coordee.backhaul.quantiser import LogScale
from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.engine.forms import Batch, Counts
from coordee.model.units import Integers, Reals, Records, records
from coordee.world.randomness import Purpose, stream
from coordee.world.timeline import Timeline

KINDS = ("interference", "price", "rate", "power", "eta", "s", "mu2")
INTERFERENCE, PRICE, RATE, POWER, ETA, S, MU2 = range(len(KINDS))
NO_VECTOR = -1
WIRE_SETTINGS = frozenset({"bits", "topology", "loss", "jitter_s"})
_RANGE_BITS = Exponent.BITS
_COUNTED = ("messages", "reals", "bits", "bits_with_headers")


class Control(NamedTuple):
    """What a message holds beside its per-user values."""

    reals: int
    bits: int
    is_quantised: bool
    must_resend: bool  # whether there is anything, if only a tag, that the receiver cannot do without


NOTHING = Control(reals=0, bits=0, is_quantised=False, must_resend=False)
TAG = Control(reals=0, bits=0, is_quantised=False, must_resend=True)


class Wire(NamedTuple):
    is_star: bool
    controller: int
    serving: Integers
    scales: Records  # [exponents, KINDS]: a LogScale and its step, which is 0 for a kind that travels exactly
    own_exponents: Integers  # [draws, nodes], as indices into `scales`
    losses: Reals  # [draws, nodes, any]: a uniform number for each attempt of a node; empty without loss
    jitters: Reals  # likewise, exponential
    loss: float
    window: load.Window
    totals: Records  # [draws]
    # The rest is the state of the draw that is running.
    links: Records  # [sender, receiver]
    nodes: Records  # "next_" fields hold once the messages of this step are in
    levels: Records  # [nodes, KINDS, N]: the last value quantised, and the range that rounds to the same
    caused_w: Reals  # [nodes, N]: the interference last received from each BS, and from the controller its sum
    feedback: Reals  # [nodes, 2, N]: what each node last received

    def twin(self) -> "Wire":
        """Return a wire on which another draw of the batch can run at the same time."""
        return self._replace(
            links=self.links.copy(),
            nodes=self.nodes.copy(),
            levels=self.levels.copy(),
            caused_w=self.caused_w.copy(),
            feedback=self.feedback.copy(),
        )

    def counts(self) -> Counts:
        totals = self.totals
        return {f"signalling_{name}": totals[name] for name in _COUNTED} | {"coordination_time_s": totals["time_s"]}


class Chance:
    """Each node's seeded numbers for loss or jitter, drawn ahead as its port would draw them one by one."""

    def __init__(self, batch: Batch, purpose: Purpose, count: int) -> None:
        self._purpose, addresses = purpose, _addresses(batch)
        self.numbers = np.empty((len(batch.draws), len(addresses), count))
        self._streams = {
            (row, node): stream(batch.options.seed, draw, purpose, address + 1)
            for row, draw in enumerate(batch.draws if count else [])
            for node, address in enumerate(addresses)
        }
        self.replace(np.full(len(addresses), count))

    def replace(self, used: Integers) -> None:
        """Drop each node's first numbers, and draw as many more."""
        for (row, node), random in self._streams.items():
            draw = random.random if self._purpose == Purpose.LOSS else random.standard_exponential
            self.numbers[row, node] = np.append(self.numbers[row, node, used[node] :], draw(used[node]))


def chances(batch: Batch, messages_per_node: int) -> tuple[Chance, Chance]:
    """Return the numbers for loss and for jitter. A draw that needs more is marked as `ran_out`."""
    options = batch.options
    attempts = int(messages_per_node / (1 - options.loss))
    losses = Chance(batch, Purpose.LOSS, attempts if options.loss else 0)
    return losses, Chance(batch, Purpose.JITTER, attempts if Backhaul(options).has_jitter else 0)


def wire_for(
    batch: Batch, quantisers: ranges.Quantisers, chance: tuple[Chance, Chance], timeline: Timeline | None = None
) -> Wire:
    problem, options, addresses = batch.problem, batch.options, _addresses(batch)
    count, draws = len(addresses), len(batch.draws)
    own_exponents, exponents = np.zeros((draws, count), int), range(Exponent.LOWEST, Exponent.LOWEST + 1)
    if quantisers.follow_snr and options.quantised:
        exponents = range(Exponent.LOWEST, Exponent.HIGHEST + 1)
        own_exponents[:, :-1] = ranges.exponents_of(batch.link_snr().max(axis=2)) - Exponent.LOWEST
    scales = (
        [quantisers.at(batch.network, options.bits or 64, each) for each in exponents] if options.quantised else [{}]
    )
    nodes = records(count, "now_s next_now_s", "users exponent next_exponent draw losses_used jitters_used")
    nodes["users"] = np.bincount(problem.serving, minlength=count)
    return Wire(
        is_star=options.topology == "star",
        controller=problem.cells,
        serving=np.array(problem.serving),
        scales=_scale_table(scales),
        own_exponents=own_exponents,
        losses=chance[0].numbers,
        jitters=chance[1].numbers,
        loss=options.loss,
        window=load.Window.of(timeline),
        totals=records(draws, "time_s", f"{' '.join(_COUNTED)} ran_out"),
        links=_link_table(Backhaul(options), addresses),
        nodes=nodes,
        levels=records((count, len(KINDS), problem.users), "lowest value highest", "exponent"),
        caused_w=np.zeros((count, problem.users)),
        feedback=np.zeros((count, 2, problem.users)),
    )


def _addresses(batch: Batch) -> list[int]:
    return [*range(batch.problem.cells), CONTROLLER]


def _scale_table(scales: list[dict[str, LogScale]]) -> Records:
    table = records((len(scales), len(KINDS)), "low knee high crowding step", "bits")
    table["bits"] = 64
    for row, by_kind in enumerate(scales):
        for kind in by_kind.keys() & KINDS:
            table[row, KINDS.index(kind)] = tuple(getattr(by_kind[kind], name) for name in table.dtype.names or ())
    return table


def _link_table(backhaul: Backhaul, addresses: list[int]) -> Records:
    table = records(
        (len(addresses), len(addresses)),
        f"latency_s rate_bit_per_s jitter_s free_s arrives_s {' '.join(load.Bits._fields)}",
        "header_bytes exponent_told kinds_delivered has_arrived",
    )
    links = [[backhaul.link(sender, receiver) for receiver in addresses] for sender in addresses]
    for name in links[0][0]._fields:
        table[name] = [[getattr(link, name) for link in row] for row in links]
    return table


@compilable_in_place
def begin_draw(wire: Wire, draw: int) -> None:
    for sender in range(len(wire.nodes)):
        node = wire.nodes[sender]
        node.draw, node.losses_used, node.jitters_used = draw, 0, 0
        node.now_s = node.next_now_s = 0.0
        node.exponent = node.next_exponent = wire.own_exponents[draw, sender]
        for receiver in range(len(wire.nodes)):
            link = wire.links[sender, receiver]
            link.free_s, link.arrives_s, link.kinds_delivered = 0.0, 0.0, 0
            link.exponent_told = -1 if len(wire.scales) > 1 else 0  # fixed scales need no telling


@compilable_inline
def bits_of(wire: Wire, kind: int) -> int:
    return wire.scales[0, kind].bits


@compilable_inline
def rounded(wire: Wire, sender: int, kind: int, user: int, value: float) -> float:
    """Return a value as its receiver decodes it. Most values stay at their level from round to round."""
    exponent, level = wire.nodes[sender].exponent, wire.levels[sender, kind, user]
    scale = wire.scales[exponent, kind]
    if scale.step == 0:
        return value
    if not (level.lowest < value < level.highest and level.exponent == exponent):
        level.lowest, level.value, level.highest = _level_of(scale, value)
        level.exponent = exponent
    return level.value


@compilable_in_place
def _level_of(scale: LogScale, value: float) -> tuple[float, float, float]:
    code = quantiser.code_of(scale, value)
    highest = quantiser.value_of(scale, code + 0.5) if value < scale.high else math.inf
    return quantiser.value_of(scale, code - 0.5), quantiser.value_of(scale, code), highest


@compilable_inline
def send(wire: Wire, sender: int, receiver: int, kind: int, values: int, control: Control) -> bool:
    """Send a message with so many per-user values of a kind, and tell whether they arrive.

    After a loss, only what the receiver cannot do without is sent again: not values of a kind that it has had before.
    """
    node, link = wire.nodes[sender], wire.links[sender, receiver]
    reals, bits, is_quantised, must_resend = control
    has_values, is_resent = kind != NO_VECTOR, False
    if (is_quantised or has_values) and link.exponent_told != node.exponent:
        link.exponent_told, reals, bits, must_resend = node.exponent, reals + 1, bits + _RANGE_BITS, True
        wire.nodes[receiver].next_exponent = max(wire.nodes[receiver].next_exponent, node.exponent)
    while True:
        if has_values:
            _attempt(wire, sender, receiver, reals + values, bits + values * bits_of(wire, kind), is_resent)
        else:
            _attempt(wire, sender, receiver, reals, bits, is_resent)
        if not _is_lost(wire, sender):
            break
        has_values, is_resent = has_values and not link.kinds_delivered & (1 << kind), True
        if not (must_resend or has_values):
            break
    if has_values:
        link.kinds_delivered |= 1 << kind
    link.has_arrived = has_values
    wire.nodes[receiver].next_now_s = max(wire.nodes[receiver].next_now_s, link.arrives_s)
    return has_values


@compilable_inline
def _attempt(wire: Wire, sender: int, receiver: int, reals: int, bits: int, is_resent: bool) -> None:
    node, link = wire.nodes[sender], wire.links[sender, receiver]
    totals, jitter = wire.totals[node.draw], 0.0
    if link.jitter_s and node.jitters_used == wire.jitters.shape[2]:
        totals.ran_out = True
    elif link.jitter_s:
        jitter = wire.jitters[node.draw, sender, node.jitters_used]
        node.jitters_used += 1
    leaves_s, link.free_s = transmission(link, bits, node.now_s, link.free_s, is_resent)
    link.arrives_s = arrival_s(link, link.free_s, jitter, link.arrives_s)
    bits_with_header = bits + 8 * link.header_bytes
    totals.messages += 1
    totals.reals += reals
    totals.bits += bits
    totals.bits_with_headers += bits_with_header
    if wire.window.ends_s:
        counted = load.bits_in(wire.window, bits_with_header, node.now_s, leaves_s, link.free_s)
        link.carried += counted.carried
        link.carried_when_scored += counted.carried_when_scored
        link.offered_when_scored += counted.offered_when_scored


@compilable_inline
def _is_lost(wire: Wire, sender: int) -> bool:
    node = wire.nodes[sender]
    if not wire.loss:
        return False
    if node.losses_used == wire.losses.shape[2]:
        wire.totals[node.draw].ran_out = True
        return False
    node.losses_used += 1
    return wire.losses[node.draw, sender, node.losses_used - 1] < wire.loss


@compilable_inline
def deliver(wire: Wire) -> None:
    """Let every node receive what was sent in this step."""
    totals = wire.totals[wire.nodes[0].draw]
    for address in range(len(wire.nodes)):
        node = wire.nodes[address]
        node.now_s, node.exponent = node.next_now_s, node.next_exponent
        totals.time_s = max(totals.time_s, node.now_s)
