"""`fast` on many draws or slots in one process. The BSs' mathematics is the model's own; only the protocol is repeated."""

import math
from typing import Any

import numpy as np

from coordee.engine import wire as wires
from coordee.engine.beams import Facts, cells_of, entry_point, shared, store
from coordee.engine.wire import ETA, INTERFERENCE, POWER, PRICE, RATE, Wire, deliver, reset, rounded, send, width
from coordee.model import beams, pricing, starts
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.units import Complexes, Reals

OUTER_STEPS, ROUNDS, CUT_SHORT = range(5, 8)  # columns of the counts, after the wire's totals


@shared
def _exchange(wire: Any, star: bool, cells: Any, facts: Any, w: Any, radiated: Any, heard_w: Any, prices: Any) -> float:
    """Steps 1 to 3. Fill in the interference heard and the prices, and return the efficiency that the controller sees."""
    hub, users, bits = len(cells), len(prices), width(wire, INTERFERENCE)
    rate = power_w = 0.0
    heard_w.fill(0)
    for j in range(hub):
        radiated[j] = beams.received(cells[j], w[j])
        for user in range(users):
            if facts.serving[user] != j:
                heard_w[user] += rounded(wire, j, INTERFERENCE, radiated[j][1][user])
        if star:
            power_w += rounded(wire, j, POWER, pricing.total_power_w(w[j]))
            others = users - len(cells[j].own)
            send(wire, j, hub, others + 1, others * bits + width(wire, POWER), True)
        for peer in range(0 if star else hub):
            if peer != j and len(cells[peer].own):
                send(wire, j, peer, len(cells[peer].own), len(cells[peer].own) * bits, True)
    deliver(wire)
    for j in range(hub if star else 0):
        for user in cells[j].own:
            heard_w[user] = rounded(wire, hub, INTERFERENCE, heard_w[user])
        send(wire, hub, j, len(cells[j].own), len(cells[j].own) * bits, True)
    deliver(wire)
    for j in range(hub):
        own, (signal_w, caused_w) = cells[j].own, radiated[j]
        weights, disturbance_w = facts.weights[own], cells[j].noise_w + heard_w[own] + caused_w[own]
        for slot, price in enumerate(pricing.prices_of(weights, signal_w, disturbance_w)):
            prices[own[slot]] = rounded(wire, j, PRICE, price)
        rate += rounded(wire, j, RATE, pricing.sum_rate(weights, signal_w, disturbance_w))
        if star:
            send(wire, j, hub, len(own) + 2, len(own) * bits + width(wire, RATE) + 1, True)
            continue
        for peer in range(hub):
            if peer != j and len(own):
                send(wire, j, peer, len(own), len(own) * bits, True)
        power_w += rounded(wire, j, POWER, pricing.total_power_w(w[j]))
        send(wire, j, hub, 3, width(wire, RATE) + width(wire, POWER) + 1, True)
    deliver(wire)
    return rate / (facts.pa_inefficiency * power_w + facts.idle_power_w)


@shared
def _order(wire: Any, flags: int) -> None:
    hub = len(wire.told) - 1
    for j in range(hub):
        send(wire, hub, j, flags, float(flags), False)
    deliver(wire)


def _solve(channels: Any, facts: Any, wire: Any, star: bool, limits: Any, answers: Any, counts: Any) -> None:
    (tolerance, slack, most_rounds), (hub, users) = limits, channels.shape[1:3]
    idle_w, heard_w, prices = facts.idle_power_w / hub, np.zeros(users), np.zeros(users)
    for draw in range(len(channels)):
        cells, count = cells_of(channels[draw], facts), counts[draw]
        reset(wire, cells, facts.noise_w)
        w = [starts.informed_start(cell, facts.noise_w, idle_w) for cell in cells]
        anchor, response, radiated = w.copy(), w.copy(), [(prices, prices) for _ in cells]
        eta, told_eta = -math.inf, 0.0
        while True:
            reached, retreats, step = -math.inf, 0, 1.0
            count[OUTER_STEPS] += 1
            while True:
                efficiency = _exchange(wire, star, cells, facts, w, radiated, heard_w, prices)
                for j in range(hub if efficiency > eta else 0):
                    store(cells[j], w[j], answers[draw])
                eta, gain, reached = max(eta, efficiency), efficiency - reached, max(reached, efficiency)
                retreats = retreats + 1 if gain < 0 else 0
                if -slack * reached <= gain <= tolerance * reached or retreats > pricing.MOST_RETREATS:
                    break
                if count[ROUNDS] >= most_rounds:
                    count[CUT_SHORT] = 1
                    break
                if gain > 0:
                    told_eta, step = rounded(wire, hub, ETA, eta), min(1.0, step * pricing.STEP_REGROWTH)
                    for user in range(users if star else 0):
                        prices[user] = rounded(wire, hub, PRICE, prices[user])
                    for j in range(hub):
                        cell, others = cells[j], (users - len(cells[j].own)) * star
                        send(wire, hub, j, others + 2, others * width(wire, PRICE) + width(wire, ETA) + 1, True)
                        outside_w, anchor[j] = cell.noise_w + heard_w[cell.own], w[j]
                        response[j] = pricing.best_response(
                            cell, w[j], outside_w, prices, radiated[j][1], told_eta, pricing.LOCAL_STEPS
                        )
                    deliver(wire)
                else:
                    step /= 2
                    _order(wire, np.int64(1))
                for j in range(hub):
                    w[j] = pricing.blend(anchor[j], response[j], step)
                count[ROUNDS] += 1

            _order(wire, np.int64(2))  # restart or stop, and keep
            second_chance = False
            for j in range(hub if count[OUTER_STEPS] == 1 else 0):
                cell, (signal_w, caused_w) = cells[j], radiated[j]
                disturbance_w = cell.noise_w + heard_w[cell.own] + caused_w[cell.own]
                wronged = starts.trapped(cell, signal_w, disturbance_w, told_eta, idle_w * hub)
                w[j] = starts.favouring(starts.moderate_beams(cell, facts.noise_w, idle_w), wronged)
                second_chance |= wronged.any()
            if second_chance and count[ROUNDS] >= most_rounds:
                count[CUT_SHORT] = 1
            if not second_chance or count[CUT_SHORT]:
                break
        for column in range(len(wire.totals)):
            count[column] = wire.totals[column]


_compiled = entry_point(_solve, wires)


def solve(problem: Problem, channels: Complexes, options: Options, wire: Wire) -> tuple[Complexes, Reals]:
    """Return the precoders [D, N, M] and the counts of each draw."""
    answers, counts = np.zeros((len(channels), *channels.shape[2:]), complex), np.zeros((len(channels), CUT_SHORT + 1))
    limits = (options.tolerance, options.slack, float(options.round_limit))
    _compiled(
        np.array(channels, order="C"), Facts.of(problem), wire, options.topology == "star", limits, answers, counts
    )
    return answers, counts


def precoders_for(problem: Problem, channels: Complexes, tolerance: float) -> Complexes:
    options = Options(tolerance=tolerance)
    return solve(problem, channels, options, Wire.of(options, problem.cells, None))[0]
