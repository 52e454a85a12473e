"""When each logged message would leave and arrive on a given backhaul."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from coordee.backhaul.ledger import Ledger
from coordee.backhaul.links import Backhaul, Transmitter
from coordee.backhaul.load import Meter
from coordee.model.units import Reals
from coordee.world.timeline import Timeline


@dataclass(frozen=True)
class Schedule:
    """Simulated times for each row of the ledger; NaN outside the signalling phase."""

    leaves_s: Reals
    sent_s: Reals
    arrives_s: Reals
    coordination_time_s: float  # the critical path: when the last node has all that it waited for


def schedule(ledger: Ledger, backhaul: Backhaul) -> Schedule:
    """Replay the sends and receives in logical order. Computing takes no time.

    On the run's own backhaul this gives the very times that its ports kept.
    """
    senders, receivers, attempts = (ledger[name].tolist() for name in ("sender", "receiver", "attempt"))
    bits = ledger.bits.tolist()
    *ready_s, ended_s = ledger.ready_s.tolist() or [0.0] * (len(ledger) + 1)
    transmitters = {sender: Transmitter(backhaul, sender) for sender in set(senders)}
    clocks_s: dict[int, float] = defaultdict(float)
    leaves_s, sent_s, arrives_s = ([np.nan] * len(ledger) for _ in range(3))
    for row, is_send in ledger.events():
        sender, receiver = senders[row], receivers[row]
        if is_send:
            clocks_s[sender] = max(clocks_s[sender], ready_s[row])
            passage = transmitters[sender].send(receiver, bits[row], clocks_s[sender], attempts[row] > 1)
            leaves_s[row], sent_s[row], arrives_s[row] = passage
        else:
            clocks_s[receiver] = max(clocks_s[receiver], arrives_s[row])
    return Schedule(np.array(leaves_s), np.array(sent_s), np.array(arrives_s), max([ended_s, *clocks_s.values()]))


def signalling_rates(ledger: Ledger, backhaul: Backhaul, timeline: Timeline) -> dict[str, float]:
    """Return what the links carried in a run in time, under the summary's keys."""
    times, meter, rows = schedule(ledger, backhaul), Meter(backhaul, timeline), np.flatnonzero(ledger.counted())
    columns = (ledger["sender"], ledger["receiver"], ledger.bits, ledger.ready_s, times.leaves_s, times.sent_s)
    for message in zip(*(column[rows].tolist() for column in columns), strict=True):
        meter.add(*message)
    return meter.rates()
