"""Algorithm 2's exchange on a backhaul that rounds or loses values. Each lane has a wire of its own."""

import math
from typing import Any, NamedTuple

import numpy as np

from coordee.compiling.marks import compilable_in_place
from coordee.engine import exchange
from coordee.engine.lanes import LANES, aligned
from coordee.engine.packing import Packed
from coordee.engine.wire import NOTHING, TAG, TIME_S, Control, S, Wire, reset
from coordee.model.units import Integers, Reals

_ONE_REAL = Control(1, 64.0, False, True)  # a power, or η


class Wired(NamedTuple):
    """The first five arrays are [entries, LANES], in the kernel's order and units."""

    signal: Reals
    caused: Reals  # K·N entries
    s: Reals  # as the controller has it
    demand: Reals
    prices: Reals  # K·N entries: as each BS has them
    wires: tuple[Wire, ...]
    stall_rounds: int  # this and `tie` are the referee's
    tie: float
    slots: Integers
    weights: Reals
    noise_w: Reals
    caused_w: Reals  # [K, N]
    own: Reals  # [(s, |μ|²), N]
    stalls: Reals  # [LANES, (the highest G, rounds since)]
    totals: Reals  # [jobs, the wire's totals]

    @classmethod
    def of(cls, packed: Packed, wire: Wire, stall_rounds: int, tie: float) -> "Wired":
        problem, users = packed.batch.problem, packed.users
        signal, caused, s, demand, prices = (aligned(n * users) for n in (1, problem.cells, 1, 1, problem.cells))
        s += 1
        facts = (stall_rounds, tie, packed.slots, np.array(problem.weights), np.array(problem.noise_w))
        shapes = (problem.channels.shape[:2], (2, problem.users), (LANES, 2), (len(packed.matched), TIME_S + 1))
        wires = tuple(wire.twin() for _ in range(LANES))
        return cls(signal, caused, s, demand, prices, wires, *facts, *map(np.zeros, shapes))


@compilable_in_place
def restart(wired: Any, lane: int, draw: int, first: bool) -> None:
    if first:
        reset(wired.wires[lane], draw)
    exchange.order(wired.wires[lane], _ONE_REAL)
    wired.stalls[lane, 0], wired.stalls[lane, 1] = -math.inf, -1


@compilable_in_place
def trade(wired: Any, busy: int, fixed_beams: bool) -> None:
    """Steps 1 to 3 in the busy lanes: from `signal` and `caused`, fill in `s` and `demand`."""
    (cells, users), stride = wired.caused_w.shape, len(wired.signal)
    for lane in range(LANES):
        if not busy >> lane & 1:
            continue
        wire = wired.wires[lane]
        for j in range(cells):
            for user in range(users):
                wired.caused_w[j, user] = wired.caused[j * stride + wired.slots[user], lane] * wired.noise_w[user]
        exchange.trade_interference(wire, wired.caused_w, _ONE_REAL)
        for user in range(users):
            slot, noise_w, weight = wired.slots[user], wired.noise_w[user], wired.weights[user]
            disturbance_w = wired.caused_w[wire.serving[user], user] + wire.caused_w[cells, user] + noise_w
            signal_w = wired.signal[slot, lane] * noise_w
            wired.own[0, user] = s = 1 + signal_w / disturbance_w
            wired.own[1, user] = mu2 = signal_w / (signal_w + disturbance_w) ** 2
            wired.demand[slot, lane] = weight * s * mu2 * (disturbance_w if fixed_beams else weight * s * noise_w)
        exchange.trade_feedback(wire, S, wired.own, 1, NOTHING if wire.star else _ONE_REAL)
        for user in range(users):
            wired.s[wired.slots[user], lane] = wire.feedback[cells, 0, user]


@compilable_in_place
def stalled_lanes(wired: Any, g: Any, delta: Any) -> int:
    """The referee's `Stall`. The exchange at a start is no round."""
    stalled = 0
    for lane in range(LANES):
        wired.stalls[lane, 1] += 1
        if wired.stalls[lane, 1] and g[lane] > wired.stalls[lane, 0] + delta[lane]:
            wired.stalls[lane, 0], wired.stalls[lane, 1] = g[lane], 0
        stalled |= (wired.stalls[lane, 1] >= wired.stall_rounds) << lane
    return stalled


@compilable_in_place
def answer(wired: Any, jobs: Any, going_on: int, settled: int, done: int, eta: Any) -> None:
    """Step 4: fill in `prices`, or stop. A lane that has settled and goes on is Dinkelbach's, with a new η."""
    (cells, users), stride = wired.caused_w.shape, len(wired.signal)
    for lane in range(LANES):
        wire, control = wired.wires[lane], NOTHING
        if done >> lane & 1:
            exchange.order(wire, TAG)
            for column in range(len(wire.totals)):
                wired.totals[jobs[lane], column] = wire.totals[column]
        if not going_on >> lane & 1:
            continue
        if settled >> lane & 1:
            wired.stalls[lane, 0], wired.stalls[lane, 1], control = -math.inf, 0, _ONE_REAL if eta[lane] else TAG
        exchange.share(wire, S, 2, control)
        for j in range(cells):
            for user in range(users):
                price = wired.weights[user] * wire.feedback[j, 0, user] * wire.feedback[j, 1, user]
                wired.prices[j * stride + wired.slots[user], lane] = price * wired.noise_w[user]
