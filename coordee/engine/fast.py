"""`fast` on many draws or slots. The BSs' mathematics is the model's own; only the protocol is repeated."""

import math
from typing import Any

import numpy as np

from coordee.compiling.marks import compilable, compiled
from coordee.engine import exchange
from coordee.engine.beams import Facts, cells_of, store
from coordee.engine.packing import Batch
from coordee.engine.wire import ETA, POWER, PRICE, RATE, Control, Wire, reset, rounded, width
from coordee.model import beams, pricing, starts
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.units import Complexes, Reals

OUTER_STEPS, ROUNDS, CUT_SHORT = range(5, 8)  # columns of the counts, after the wire's totals
_RETREAT, _RESTART_OR_STOP = Control(1, 1.0, False, True), Control(2, 2.0, False, True)


@compilable
def _exchange(wire: Any, cells: Any, facts: Any, w: Any, signal_w: Any, caused_w: Any, prices: Any) -> float:
    """Steps 1 to 3. Return the efficiency that the controller sees."""
    hub, rate, power_w = len(cells), 0.0, 0.0
    for j in range(hub):
        signal_w[j], caused = beams.received(cells[j], w[j])
        for user in range(len(caused)):
            caused_w[j, user] = caused[user]
        if wire.star:
            power_w += rounded(wire, j, POWER, 0, pricing.total_power_w(w[j]))
    exchange.trade_interference(wire, caused_w, Control(1, width(wire, POWER), True, True))
    for j in range(hub):
        own = cells[j].own
        weights, disturbance_w = facts.weights[own], cells[j].noise_w + wire.caused_w[hub][own] + caused_w[j][own]
        for slot, price in enumerate(pricing.prices_of(weights, signal_w[j], disturbance_w)):
            prices[0, own[slot]] = price
        rate += rounded(wire, j, RATE, 0, pricing.sum_rate(weights, signal_w[j], disturbance_w))
        if not wire.star:
            power_w += rounded(wire, j, POWER, 0, pricing.total_power_w(w[j]))
    report = Control(3 - wire.star, width(wire, RATE) + 1 + (not wire.star) * width(wire, POWER), True, True)
    exchange.trade_feedback(wire, PRICE, prices, 0, report)
    return rate / (facts.pa_inefficiency * power_w + facts.idle_power_w)


def _solve(channels: Any, facts: Any, wire: Any, limits: Any, answers: Any, counts: Any) -> None:
    (tolerance, slack, most_rounds), (hub, users) = limits, channels.shape[1:3]
    idle_w, heard_w = facts.idle_power_w / hub, wire.caused_w[hub]
    caused_w, prices = np.zeros((hub, users)), np.zeros((1, users))
    for draw in range(len(channels)):
        cells, count = cells_of(channels[draw], facts), counts[draw]
        reset(wire, draw)
        w = [starts.informed_start(cell, facts.noise_w, idle_w) for cell in cells]
        anchor, response, signal_w = w.copy(), w.copy(), [heard_w for _ in cells]
        eta, told_eta = -math.inf, 0.0
        while True:
            reached, retreats, step = -math.inf, 0, 1.0
            count[OUTER_STEPS] += 1
            while True:
                efficiency = _exchange(wire, cells, facts, w, signal_w, caused_w, prices)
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
                    told_eta, step = rounded(wire, hub, ETA, 0, eta), min(1.0, step * pricing.STEP_REGROWTH)
                    exchange.share(wire, PRICE, 1, Control(2, width(wire, ETA) + 1, True, True))
                    for j, cell in enumerate(cells):
                        outside_w, anchor[j] = cell.noise_w + heard_w[cell.own], w[j]
                        response[j] = pricing.best_response(
                            cell, w[j], outside_w, wire.feedback[j, 0], caused_w[j], told_eta, pricing.LOCAL_STEPS
                        )
                else:
                    step /= 2
                    exchange.order(wire, _RETREAT)
                for j in range(hub):
                    w[j] = pricing.blend(anchor[j], response[j], step)
                count[ROUNDS] += 1

            exchange.order(wire, _RESTART_OR_STOP)
            second_chance = 0
            for j in range(hub if count[OUTER_STEPS] == 1 else 0):
                cell = cells[j]
                disturbance_w = cell.noise_w + heard_w[cell.own] + caused_w[j][cell.own]
                wronged = starts.trapped(cell, signal_w[j], disturbance_w, told_eta, idle_w * hub)
                w[j] = starts.favouring(starts.moderate_beams(cell, facts.noise_w, idle_w), wronged)
                second_chance += int(np.count_nonzero(wronged))
            if second_chance and count[ROUNDS] >= most_rounds:
                count[CUT_SHORT] = 1
            if not second_chance or count[CUT_SHORT]:
                break
        for column in range(len(wire.totals)):
            count[column] = wire.totals[column]


_compiled = compiled("fast")(_solve)


def solve(batch: Batch, wire: Wire) -> tuple[Complexes, Reals]:
    """Return the precoders [D, N, M] and the counts of each draw."""
    channels, options = np.array(batch.channels, order="C"), batch.options
    answers, counts = np.zeros((len(channels), *channels.shape[2:]), complex), np.zeros((len(channels), CUT_SHORT + 1))
    limits = (options.tolerance, options.slack, float(options.round_limit))
    _compiled(channels, Facts.of(batch.problem), wire, limits, answers, counts)
    return answers, counts


def precoders_for(problem: Problem, channels: Complexes, tolerance: float) -> Complexes:
    batch = Batch(problem, Options(tolerance=tolerance), channels, range(len(channels)))
    return solve(batch, Wire.of(batch, lambda snr: {}, False, 0))[0]
