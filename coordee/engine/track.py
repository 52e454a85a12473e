"""`track` on one drop, a block of slots at a time. The BSs' mathematics is the model's own."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from coordee.compiling.marks import compilable, compiled
from coordee.engine.beams import Facts, cells_of, store
from coordee.engine.wire import ETA, INTERFERENCE, POWER, PRICE, RATE, Control, Wire, reset, rounded, send, width
from coordee.model import beams, pricing, starts
from coordee.model.problem import Problem
from coordee.model.units import Complexes, Integers, Reals

# A message is a row: these fields, then every user's price, then the interference at every user.
_ARRIVES_S, _SENDER, _RECEIVER, _INFORMED_S, _RATE_OR_ETA, _POWER_W, _VECTORS = range(7)


class Rules(NamedTuple):
    slot_s: float
    period_s: float
    period_slots: int
    repeat_periods: float  # endless without loss
    threshold: float
    memory_s: float
    totals_precision: float
    price_floor: float
    own_price_share: float


class Memory(NamedTuple):
    """All that lasts from one slot to the next. The first axis is the node."""

    idle_w: Reals  # [K]
    means: Reals  # [K, a message], with the roots of the interference
    prices: Reals  # [K, N]
    heard: Reals  # [nodes, sender, a message]; zero until the first
    last: Reals  # [nodes, receiver, a message]: the last one sent, whose values stand in for lost ones
    told: Reals  # [nodes, receiver, 2·N + 3]: the levels on which changes are judged, and lastly when they were sent
    flying: Reals  # [any, a message], in the order of sending
    in_flight: Integers  # [1]: the rows of `flying` in use
    hub_wakes_s: Reals  # [1]


@compilable
def _is_due(memory: Any, rules: Any, sender: int, receiver: int, values: Any, now_s: float) -> bool:
    told, due = memory.told[sender, receiver], False
    for entry in range(len(values)):
        values[entry] = math.log(values[entry] + 1e-300)
        due |= not abs(values[entry] - told[entry]) <= rules.threshold
    if due or (now_s - told[-1]) / rules.period_s >= rules.repeat_periods:
        for entry in range(len(values)):
            told[entry] = values[entry]
        told[-1], due = now_s, True
    return due


@compilable
def _post(wire: Any, memory: Any, sender: int, receiver: int, now_s: float, content: Any, wanted: Any) -> None:
    """Send the entries of `content` that are `wanted` [2·N]."""
    users, from_hub = len(wire.serving), sender == len(memory.means)
    bits = width(wire, ETA) if from_hub else width(wire, RATE) + width(wire, POWER)
    wire.nodes[sender].now_s, message = now_s, memory.last[sender, receiver]
    arrived = send(wire, sender, receiver, PRICE, wanted.sum(), Control(2 - from_hub, bits, True, True))
    for entry in range(2 * users * arrived):
        kind, value = PRICE if entry < users else INTERFERENCE, content[_VECTORS + entry]
        message[_VECTORS + entry] = rounded(wire, sender, kind, entry % users, value) if wanted[entry] else 0.0
    message[_RATE_OR_ETA] = rounded(wire, sender, ETA if from_hub else RATE, 0, content[_RATE_OR_ETA])
    message[_POWER_W], message[_INFORMED_S] = rounded(wire, sender, POWER, 0, content[_POWER_W]), content[_INFORMED_S]
    message[_ARRIVES_S], message[_SENDER], message[_RECEIVER] = wire.links[sender, receiver].arrives_s, sender, receiver
    _copy(message, memory.flying[memory.in_flight[0]])
    memory.in_flight[0] += 1


@compilable
def _copy(source: Any, target: Any) -> None:
    for entry in range(len(source)):
        target[entry] = source[entry]


@compilable
def _poll(memory: Any, receiver: int, now_s: float) -> None:
    kept = 0
    for message in memory.flying[: memory.in_flight[0]]:
        taken = message[_RECEIVER] == receiver and message[_ARRIVES_S] <= now_s
        _copy(message, memory.heard[receiver, int(message[_SENDER])] if taken else memory.flying[kept])
        kept += not taken
    memory.in_flight[0] = kept


@compilable
def _digest(memory: Any, facts: Any, node: int, digest: Any) -> None:
    """Put into `digest` a node's η, the age of its news, the prices that it has heard and the sums of interference."""
    users, hub = len(facts.serving), len(memory.means)
    rate = consumed_w = 0.0
    digest[_INFORMED_S], digest[_VECTORS + users :] = math.inf, 0.0
    for j in range(hub + 1):
        message = memory.means[j] if j == node and j < hub else memory.heard[node, j]
        if message[_ARRIVES_S] == 0:
            continue
        digest[_INFORMED_S] = min(digest[_INFORMED_S], message[_INFORMED_S])
        for user in range(users if j != node else 0):
            digest[_VECTORS + users + user] += message[_VECTORS + users + user]
            if facts.serving[user] == j or (j == hub and facts.serving[user] != node):
                digest[_VECTORS + user] = message[_VECTORS + user]
        if j < hub:
            rate += message[_RATE_OR_ETA]
            consumed_w += facts.pa_inefficiency * message[_POWER_W] + memory.idle_w[j]
    digest[_RATE_OR_ETA] = memory.heard[node, hub, _RATE_OR_ETA] or rate / consumed_w


@compilable
def _run_hub(wire: Any, memory: Any, facts: Any, rules: Any, until_s: float) -> None:
    users, hub = len(facts.serving), len(memory.means)
    while True:
        first_s = math.inf
        for message in memory.flying[: memory.in_flight[0]]:
            first_s = min(first_s, message[_ARRIVES_S] if message[_RECEIVER] == hub else math.inf)
        now_s = max(first_s, memory.hub_wakes_s[0]) + rules.period_s / 10
        if now_s >= until_s:
            return
        memory.hub_wakes_s[0], digest = now_s, np.zeros(_VECTORS + 2 * users)
        _poll(memory, hub, now_s)
        _digest(memory, facts, hub, digest)
        for j in range(hub):
            values, wanted = np.ones(2 * users + 2), np.zeros(2 * users, np.int64)
            for user in range(users):
                disturbance_w, own = facts.noise_w[user] + digest[_VECTORS + users + user], facts.serving[user] == j
                floor = rules.price_floor * facts.weights[user] / disturbance_w
                values[user], wanted[user + users * own] = disturbance_w if own else digest[_VECTORS + user] + floor, 1
            values[-1] = digest[_RATE_OR_ETA] ** rules.totals_precision
            if memory.heard[hub, j, _ARRIVES_S] and _is_due(memory, rules, hub, j, values, now_s):
                _post(wire, memory, hub, j, now_s, digest, wanted)


@compilable
def _report(wire: Any, memory: Any, facts: Any, rules: Any, j: int, digest: Any) -> None:
    users, hub, content = len(facts.serving), len(memory.means), memory.means[j].copy()
    for entry in range(_VECTORS + users, len(content)):
        content[entry] **= 2
    for peer in range(hub if wire.star else 0, hub + wire.star):
        values, wanted = np.ones(2 * users + 2), np.zeros(2 * users, np.int64)
        for user in range(users):
            if facts.serving[user] == j:
                disturbance_w = facts.noise_w[user] + digest[_VECTORS + users + user]
                values[user] = content[_VECTORS + user] + rules.price_floor * facts.weights[user] / disturbance_w
                wanted[user] = 1
            elif wire.star or facts.serving[user] == peer:
                values[user], wanted[users + user] = facts.noise_w[user] + content[_VECTORS + users + user], 1
        values[-2] = (content[_RATE_OR_ETA] + digest[_RATE_OR_ETA] * memory.idle_w[j]) ** rules.totals_precision
        values[-1] = (facts.pa_inefficiency * content[_POWER_W] + memory.idle_w[j]) ** rules.totals_precision
        if peer != j and _is_due(memory, rules, j, peer, values, content[_INFORMED_S]):
            _post(wire, memory, j, peer, content[_INFORMED_S], content, wanted)


def _advance(
    channels: Any, first: int, facts: Any, wire: Any, rules: Any, memory: Any, answers: Any, ages_s: Any
) -> None:
    hub, users = channels.shape[1:3]
    digest = np.zeros(_VECTORS + 2 * users)
    prices, from_others_w = digest[_VECTORS : _VECTORS + users], digest[_VECTORS + users :]
    for slot in range(first, first + len(channels)):
        now_s = slot * rules.slot_s
        if slot == 0:
            reset(wire, 0)
        for j, cell in enumerate(cells_of(channels[slot - first], facts)):
            own, means = cell.own, memory.means[j]
            _copy(memory.prices[j], prices)
            _poll(memory, j, now_s)
            means[_ARRIVES_S], means[_INFORMED_S] = 1.0, now_s
            _digest(memory, facts, j, digest)
            ages_s[slot] += (now_s - digest[_INFORMED_S]) / hub
            outside_w = cell.noise_w + from_others_w[own]
            if slot:
                w = pricing.respond(cell, outside_w, prices, means[_VECTORS + users :] ** 2, digest[_RATE_OR_ETA])
            else:
                w = starts.informed_start(cell, facts.noise_w, memory.idle_w[j])
                _copy(starts.highest_prices(cell, w, facts.noise_w), prices)
            store(cell, w, answers[slot - first])

            signal_w, caused_w = beams.received(cell, w)
            weights, disturbance_w = facts.weights[own], outside_w + caused_w[own]
            share = 1 / max(1.0, min(slot + 1.0, 4 + slot / 10, rules.memory_s / rules.slot_s))
            for place, price in enumerate(pricing.prices_of(weights, signal_w, disturbance_w)):
                at = _VECTORS + own[place]
                means[at] = (1 - share) * means[at] + share * price
                prices[own[place]] = rules.own_price_share * means[at]
            for user in range(users):
                at = _VECTORS + users + user
                means[at] = (1 - share) * means[at] + share * math.sqrt(caused_w[user])
            rate = pricing.sum_rate(weights, signal_w, disturbance_w)
            means[_RATE_OR_ETA] = (1 - share) * means[_RATE_OR_ETA] + share * rate
            means[_POWER_W] = (1 - share) * means[_POWER_W] + share * pricing.total_power_w(w)
            _copy(prices, memory.prices[j])
            if slot % rules.period_slots == 0:
                _digest(memory, facts, j, digest)
                _report(wire, memory, facts, rules, j, digest)
        _run_hub(wire, memory, facts, rules, (slot + 1 - 1e-9) * rules.slot_s)


_compiled = compiled("track")(_advance)


def precoders_by_block(
    problem: Problem, blocks: Iterable[tuple[slice, Complexes]], wire: Wire, rules: Rules, ages_s: Reals
) -> Iterator[tuple[Complexes, Complexes]]:
    """Yield each block's precoders with its channels, and fill in `ages_s` and the wire's totals."""
    cells, users, nodes, facts = problem.cells, problem.users, problem.cells + 1, Facts.of(problem)
    size, idle_w = _VECTORS + 2 * users, problem.cell_idle_power_w
    state = map(np.zeros, [(cells, size), (cells, users), (nodes, nodes, size), (nodes, nodes, size)])
    told = np.full((nodes, nodes, 2 * users + 3), np.nan)
    memory = Memory._make([idle_w, *state, told, np.zeros((0, size)), np.zeros(1, int), np.zeros(1)])
    for slots, channels in blocks:
        # The controller wakes at most once for each message, and then writes to every BS.
        room = (memory.in_flight[0] + cells * nodes * (len(channels) // rules.period_slots + 1)) * nodes
        if room > len(memory.flying):
            memory = memory._replace(flying=np.resize(memory.flying, (2 * room, size)))
        answers = np.zeros((len(channels), *channels.shape[2:]), complex)
        _compiled(channels, slots.start, facts, wire, rules, memory, answers, ages_s)
        yield answers, channels
