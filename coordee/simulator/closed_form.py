"""The signalling counts and duration of a star without loss, jitter or outage, in closed form.

Each kind of pass is timed and counted once, and multiplied by how often it occurs. That holds on any backhaul graph,
since every queue is empty between passes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordee.backhaul import transport as transports
from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.fields import Size
from coordee.backhaul.queues import next_arrival
from coordee.backhaul.tables import new_transport
from coordee.backhaul.wiring import NONE
from coordee.model.units import Integers
from coordee.simulator.kernels import ALL_FLOPS, Batch, Counts
from coordee.simulator.tables import COUNTED


class Pass(NamedTuple):
    """A message to each BS, and its answer; or only one of them. The controller then waits for every BS."""

    times: Integers | int  # for each draw, or for all
    down: Sequence[Size] = ()
    up: Sequence[Size] = ()
    flops: Sequence[float] = ()  # each BS's work before it answers
    first_flops: Sequence[float] = ()  # each BS's work from the start of the pass, which needs no message


def totals(batch: Batch, passes: Sequence[Pass]) -> Counts:
    counts: Counts = {}
    for each in passes:
        once = _once(batch, each)
        counts = {name: np.add(counts.get(name, 0), np.multiply(each.times, amount)) for name, amount in once.items()}
    return counts


def _once(batch: Batch, messages: Pass) -> dict[str, float]:
    transport, ended_s = new_transport(batch.backhaul, batch.options), 0.0

    free_s = np.divide(messages.first_flops or 0.0, batch.speeds[:-1]).tolist()

    def send(sender: int, receiver: int, size: Size, ready_s: float) -> None:
        transports.send(transport, sender, receiver, transports.MessageSize(size, size, must_arrive=True), ready_s)

    for bs in range(batch.problem.cells):
        if messages.down:
            send(CONTROLLER, bs, messages.down[bs], 0.0)
        else:
            send(bs, CONTROLLER, messages.up[bs], free_s[bs])
    while (number := next_arrival(transport, math.inf)) != NONE:
        arrived = transport.transmissions[number]
        ended_s = max(ended_s, arrived.arrives_s)
        if arrived.sender == CONTROLLER and messages.up:
            bs = arrived.receiver
            work_s = messages.flops[bs] / batch.speeds[bs] if messages.flops else 0.0
            send(bs, CONTROLLER, messages.up[bs], max(arrived.arrives_s, free_s[bs]) + work_s)
    counts = {f"signalling_{name}": sum(getattr(each, name) for each in transport.senders.values()) for name in COUNTED}
    return counts | {"coordination_time_s": ended_s, ALL_FLOPS: sum(messages.flops) + sum(messages.first_flops)}
