"""All nodes' ports at once, for compiled code: how a declared message is quantised and sized for the transport."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordee.backhaul import event_list as event_lists
from coordee.backhaul import quantiser, queues, ranges
from coordee.backhaul import transport as transports
from coordee.backhaul.event_list import AWAITING, SENDING, EventList
from coordee.backhaul.fields import RANGE_SIZE, Fields, Lengths, Size, size_of
from coordee.backhaul.links import is_timed
from coordee.backhaul.payload import Exponent
from coordee.backhaul.quantiser import LogScale
from coordee.backhaul.tables import Transport
from coordee.backhaul.transport import MessageSize
from coordee.backhaul.wiring import NONE
from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.model.units import Integers, Reals, Records, records
from coordee.simulator.kernels import ALL_FLOPS, Batch, Counts
from coordee.simulator.tables import COUNTED, event_list_for, twin_of

KINDS = ("interference", "price", "rate", "power", "eta", "s", "mu2")
INTERFERENCE, PRICE, RATE, POWER, ETA, S, MU2 = range(len(KINDS))
PORT_SETTINGS = frozenset({"bits", "topology", "loss", "jitter_s", "down_s"})


class Ports(NamedTuple):
    is_star: bool
    is_timed: bool
    controller: int
    serving: Integers
    speeds: Reals
    transport: Transport
    declared: Records  # [messages]
    sizes: Records  # [messages, sender, receiver]
    scales: Records  # [exponents, KINDS]: a LogScale and its step, which is 0 for a kind that travels exactly
    own_exponents: Integers  # [draws, nodes], as indices into `scales`
    totals: Records  # [draws]
    # The rest is the state of the draw that is running.
    event_list: EventList  # on shared links, messages of successive steps may contend, so they are timed later
    in_step: Integers  # how many messages this step has there, and then their numbers
    links: Records  # [sender, receiver]
    nodes: Records  # "next_" fields hold once the messages of this step are in
    levels: Records  # [nodes, KINDS, N]: the last value quantised, and the range that rounds to the same
    caused_w: Reals  # [nodes, N]: the interference last received from each BS, and from the controller its sum
    feedback: Reals  # [nodes, 2, N]: what each node last received

    @classmethod
    def of(
        cls, batch: Batch, quantisers: ranges.Quantisers, messages: Sequence[Fields], transport: Transport
    ) -> "Ports":
        problem, options, count, draws = batch.problem, batch.options, batch.problem.cells + 1, len(batch.draws)
        own_exponents, exponents = np.zeros((draws, count), int), range(Exponent.LOWEST, Exponent.LOWEST + 1)
        if quantisers.follow_snr and options.quantised:
            exponents = range(Exponent.LOWEST, Exponent.HIGHEST + 1)
            own_exponents[:, :-1] = ranges.exponents_of(batch.link_snr().max(axis=2)) - Exponent.LOWEST
        scales = [quantisers.at(batch.network, options.bits or 64, n) if options.quantised else {} for n in exponents]
        # How many of the receiver's users a link carries values for. The controller's are those of all other cells.
        links = records((count, count), "", "users exponent_sent has_arrived")
        own = np.bincount(problem.serving, minlength=count)
        links["users"], links["users"][:, -1] = own, [*map(len, map(batch.network.users_near, range(count - 1))), 0]
        return cls(
            is_star=options.topology == "star",
            is_timed=is_timed(options),
            controller=problem.cells,
            serving=np.array(problem.serving),
            speeds=batch.speeds,
            transport=transport,
            declared=_declared(messages, scales[0]),
            sizes=np.stack([_sizes(fields, links["users"], scales[0]) for fields in messages]),
            scales=_scale_table(scales),
            own_exponents=own_exponents,
            totals=records(draws, "time_s flops", f"{' '.join(COUNTED)} has_run_out"),
            event_list=event_list_for(transport),
            in_step=np.zeros(1 + count**2 * transport.is_shared, int),
            links=links,
            nodes=records(count, "now_s next_now_s", "exponent next_exponent"),
            levels=records((count, len(KINDS), problem.users), "lowest value highest", "exponent"),
            caused_w=np.zeros((count, problem.users)),
            feedback=np.zeros((count, 2, problem.users)),
        )

    def twin(self) -> "Ports":
        """Return ports on which another draw of the batch can run at the same time."""
        state = {name: getattr(self, name).copy() for name in self._fields[self._fields.index("in_step") :]}
        return self._replace(transport=twin_of(self.transport), event_list=event_list_for(self.transport), **state)

    def counts(self) -> Counts:
        totals = self.totals
        counts: Counts = {f"signalling_{name}": totals[name] for name in COUNTED}
        return counts | {"coordination_time_s": totals["time_s"], ALL_FLOPS: totals["flops"]}


def _declared(messages: Sequence[Fields], scales: ranges.Scales) -> Records:
    table = records(len(messages), "", "per_user_kinds has_control is_quantised")
    for row, fields in enumerate(messages):
        per_user = [1 << KINDS.index(kind) for kind, field in fields.items() if field.is_per_user]
        table[row] = sum(per_user), len(per_user) < len(fields), not scales.keys().isdisjoint(fields)
    return table


def _sizes(fields: Fields, receivers_users: Integers, scales: ranges.Scales) -> Records:
    widths = {kind: scale.bits for kind, scale in scales.items()}
    control = {kind: field for kind, field in fields.items() if not field.is_per_user}
    lengths, link_has = np.unique(
        np.c_[receivers_users.T.ravel(), receivers_users.ravel()], axis=0, return_inverse=True
    )
    table = records(len(lengths), "", "reals bits control_reals control_bits")
    table[:] = [
        (*size_of(fields, each, widths=widths), *size_of(control, each, widths=widths))
        for each in itertools.starmap(Lengths, lengths.tolist())
    ]
    return table[link_has.reshape(receivers_users.shape)]


def _scale_table(scales: list[ranges.Scales]) -> Records:
    table = records((len(scales), len(KINDS)), "low knee high crowding step", "")
    for row, by_kind in enumerate(scales):
        for kind in by_kind.keys() & KINDS:
            table[row, KINDS.index(kind)] = tuple(getattr(by_kind[kind], name) for name in table.dtype.names or ())
    return table


@compilable_in_place
def begin_draw(ports: Ports, draw: int) -> None:
    transports.begin_again(ports.transport, len(ports.nodes), draw)
    sent = NONE if len(ports.scales) > 1 else 0  # fixed ranges need not be sent
    for sender in range(len(ports.nodes)):
        node, clock = ports.nodes[sender], ports.event_list.clocks[sender]
        node.now_s = node.next_now_s = clock.now_s = clock.work_s = 0.0
        clock.first = NONE
        node.exponent = node.next_exponent = ports.own_exponents[draw, sender]
        for receiver in range(len(ports.nodes)):
            ports.links[sender, receiver].exponent_sent = sent


@compilable_in_place
def end_draw(ports: Ports) -> None:
    if ports.transport.is_shared:
        event_lists.carry_out(ports.event_list, ports.transport, ports.controller, True)
    state = ports.transport.state[0]
    totals = ports.totals[state.draw]
    totals.has_run_out = state.has_run_out
    for sender in range(len(ports.nodes)):
        counts = ports.transport.senders[sender]
        totals.time_s = max(totals.time_s, ports.nodes[sender].now_s, ports.event_list.clocks[sender].now_s)
        totals.messages += counts.messages
        totals.reals += counts.reals
        totals.bits += counts.bits
        totals.bits_with_headers += counts.bits_with_headers


@compilable_inline
def compute(ports: Ports, address: int, flops: float) -> None:
    """Let a node work, between two steps and before its next message."""
    ports.totals[ports.transport.state[0].draw].flops += flops
    if ports.transport.is_shared:
        ports.event_list.clocks[address].work_s += flops / ports.speeds[address]
    else:
        node = ports.nodes[address]
        node.now_s = node.next_now_s = node.now_s + flops / ports.speeds[address]


@compilable_inline
def rounded(ports: Ports, sender: int, kind: int, user: int, value: float) -> float:
    """Return a value as its receiver decodes it. Most values stay at their level from round to round."""
    exponent, level = ports.nodes[sender].exponent, ports.levels[sender, kind, user]
    scale = ports.scales[exponent, kind]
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
def message_size_of(ports: Ports, sender: int, receiver: int, message: int) -> tuple[MessageSize, bool]:
    """Return a message as it goes on this link now, and whether its per-user values are essential."""
    node, link, declared = ports.nodes[sender], ports.links[sender, receiver], ports.declared[message]
    size, added = ports.sizes[message, sender, receiver], Size(0, 0)
    if declared.is_quantised and link.exponent_sent != node.exponent:
        link.exponent_sent, added = node.exponent, RANGE_SIZE
        ports.nodes[receiver].next_exponent = max(ports.nodes[receiver].next_exponent, node.exponent)
    whole = Size(size.reals + added.reals, size.bits + added.bits)
    if transports.is_first_of(ports.transport, sender, receiver, declared.per_user_kinds):
        return MessageSize(whole, whole, True), True
    control = Size(size.control_reals + added.reals, size.control_bits + added.bits)
    return MessageSize(whole, control, declared.has_control + added.reals > 0), False


@compilable_inline
def send(ports: Ports, sender: int, receiver: int, message: int) -> bool:
    """Send one of a step's messages, and return whether its per-user values arrive."""
    message_size, is_essential = message_size_of(ports, sender, receiver, message)
    attempts, is_whole = transports.attempts_for(ports.transport, sender, receiver, message_size)
    if ports.transport.is_shared:
        _schedule_send(ports, sender, receiver, message_size, attempts)
    elif ports.is_timed:
        for attempt in range(attempts):
            bits = message_size.essential.bits if attempt else message_size.whole.bits
            _, arrives_s = queues.carry(ports.transport, sender, receiver, bits, ports.nodes[sender].now_s, attempt > 0)
            ports.nodes[receiver].next_now_s = max(ports.nodes[receiver].next_now_s, arrives_s)
    ports.links[sender, receiver].has_arrived = has_arrived = is_whole or is_essential
    return has_arrived


@compilable_in_place
def _schedule_send(ports: Ports, sender: int, receiver: int, message_size: MessageSize, attempts: int) -> None:
    for attempt in range(attempts):
        number = transports.attempt_of(ports.transport, sender, receiver, message_size, attempt, attempts)
        if number == NONE:
            return
        event_lists.add(ports.event_list, sender, number, SENDING, 0.0)
    ports.in_step[0] += 1
    ports.in_step[ports.in_step[0]] = number


@compilable_in_place
def _schedule_receive(ports: Ports) -> None:
    for place in range(1, ports.in_step[0] + 1):
        number = ports.in_step[place]
        event_lists.add(ports.event_list, ports.transport.transmissions[number].receiver, number, AWAITING, 0.0)
    ports.in_step[0] = 0
    event_lists.carry_out(ports.event_list, ports.transport, ports.controller, False)


@compilable_inline
def deliver(ports: Ports) -> None:
    """Let every node receive what was sent in this step."""
    if ports.transport.is_shared:
        _schedule_receive(ports)
    for address in range(len(ports.nodes)):
        node = ports.nodes[address]
        node.now_s, node.exponent = node.next_now_s, node.next_exponent
