"""When each logged message would leave and arrive on a given backhaul."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from coordee.backhaul import transport as transports
from coordee.backhaul.ledger import Ledger
from coordee.backhaul.links import Backhaul
from coordee.backhaul.tables import new_transport
from coordee.model.units import Reals
from coordee.world.timeline import Timeline


@dataclass(frozen=True)
class Schedule:
    """Simulated times for each row of the ledger; NaN outside the signalling phase."""

    leaves_s: Reals
    arrives_s: Reals
    coordination_time_s: float  # the critical path: when the last node has all that it waited for
    rates: dict[str, float]  # in time, under the summary's keys


def schedule(ledger: Ledger, backhaul: Backhaul, timeline: Timeline | None = None) -> Schedule:
    """Replay the sends and receives in logical order. On the run's own backhaul, these are its ports' very times."""
    senders, receivers, attempts = (ledger[name].tolist() for name in ("sender", "receiver", "attempt"))
    bits, transport = ledger.bits.tolist(), new_transport(backhaul, timeline)
    *ready_s, ended_s = ledger.ready_s.tolist() or [0.0] * (len(ledger) + 1)
    clocks_s, times_s = defaultdict[int, float](float), [(np.nan, np.nan)] * len(ledger)
    for row, is_send in ledger.events():
        sender, receiver = senders[row], receivers[row]
        if not is_send:
            clocks_s[receiver] = max(clocks_s[receiver], times_s[row][1])
            continue
        now_s = clocks_s[sender] = max(clocks_s[sender], ready_s[row])
        times_s[row] = (now_s, now_s)
        if not backhaul.is_free(sender, receiver):
            times_s[row] = transports.carry(transport, sender, receiver, bits[row], now_s, attempts[row] > 1)
    rates = transports.rates(timeline, [*transport.senders.values()], transport.wires.values()) if timeline else {}
    leaves_s, arrives_s = np.array(times_s).T
    return Schedule(leaves_s, arrives_s, max([ended_s, *clocks_s.values()]), rates)
