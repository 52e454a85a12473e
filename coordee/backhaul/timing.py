"""When each logged message would leave and arrive on a given backhaul."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from coordee.backhaul.ledger import Ledger
from coordee.backhaul.links import Backhaul, Transmitter
from coordee.model.units import Reals


@dataclass(frozen=True)
class Schedule:
    """Simulated times for each row of the ledger; NaN outside the signalling phase."""

    leaves_s: Reals
    arrives_s: Reals
    coordination_time_s: float  # the critical path: when the last node has all that it waited for


def schedule(ledger: Ledger, backhaul: Backhaul) -> Schedule:
    """Replay the sends and receives in logical order. Computing takes no time."""
    senders, receivers, attempts = (ledger[name].tolist() for name in ("sender", "receiver", "attempt"))
    bits = ledger.bits.tolist()
    transmitters = {sender: Transmitter(backhaul, sender) for sender in set(senders)}
    clocks_s: dict[int, float] = defaultdict(float)
    leaves_s, arrives_s = [np.nan] * len(ledger), [np.nan] * len(ledger)
    for row, is_send in ledger.events():
        sender, receiver = senders[row], receivers[row]
        if is_send:
            times_s = transmitters[sender].send(receiver, bits[row], clocks_s[sender], attempts[row] > 1)
            leaves_s[row], arrives_s[row] = times_s
        else:
            clocks_s[receiver] = max(clocks_s[receiver], arrives_s[row])
    return Schedule(np.array(leaves_s), np.array(arrives_s), max(clocks_s.values(), default=0.0))
