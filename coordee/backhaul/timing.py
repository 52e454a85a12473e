"""When each logged message would leave and arrive on a given backhaul."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from coordee.backhaul import agenda as agendas
from coordee.backhaul import transport as transports
from coordee.backhaul.agenda import AWAITING, SENDING, Act, Actor, Agenda
from coordee.backhaul.ledger import Ledger
from coordee.backhaul.links import Backhaul
from coordee.backhaul.tables import new_transport
from coordee.model.units import Reals
from coordee.settings.options import Options
from coordee.world.timeline import Timeline


@dataclass(frozen=True)
class Schedule:
    """Simulated times for each row of the ledger; NaN outside the signalling phase."""

    ready_s: Reals
    leaves_s: Reals
    arrives_s: Reals
    coordination_time_s: float  # the critical path: when the last node has all that it waited for
    rates: dict[str, float]  # in time, under the summary's keys
    loads: dict[int, float]  # by wire: what it was offered over what it can carry, in the scored slots or the whole run


def schedule(ledger: Ledger, backhaul: Backhaul, options: Options, timeline: Timeline | None = None) -> Schedule:
    """Replay the sends and receives in logical order. On the run's own backhaul, these are its ports' very times."""
    senders, receivers, attempts = (ledger[name].tolist() for name in ("sender", "receiver", "attempt"))
    bits, transport = ledger.bits.tolist(), new_transport(backhaul, options, timeline)
    *ready_s, ended_s = ledger.ready_s.tolist() or [0.0] * (len(ledger) + 1)
    agenda = Agenda(defaultdict(Actor), defaultdict(Act), releases=False)
    for row, is_send in ledger.events():
        if is_send:
            message = transport.transmissions[row]
            message.sender, message.receiver, message.bits = senders[row], receivers[row], bits[row]
            message.is_resent = attempts[row] > 1
        agendas.add(
            agenda, (senders if is_send else receivers)[row], row, SENDING if is_send else AWAITING, ready_s[row]
        )
    agendas.carry_out(agenda, transport, backhaul.nodes.stop, is_complete=True)

    times_s, sent = np.full((3, len(ledger)), np.nan), transport.transmissions
    for column, name in zip(times_s, ("ready_s", "leaves_s", "arrives_s"), strict=True):
        column[list(sent)] = [getattr(message, name) for message in sent.values()]
    ended_s = max([ended_s, *(actor.now_s for actor in agenda.actors.values())])
    if timeline:
        rates = transports.rates(timeline, [*transport.senders.values()], transport.wires.values())
        loads = {number: transports.load_of(wire, timeline) for number, wire in transport.wires.items()}
    else:
        rates, by_wire = {}, ledger.bits_by_wire(backhaul).items()
        loads = {wire: bits / backhaul.link(wire).rate_bit_per_s / ended_s for wire, bits in by_wire if ended_s}
    return Schedule(times_s[0], times_s[1], times_s[2], ended_s, rates, loads)
