"""`fast`: interference pricing with best responses. docs/backhaul.md derives it.

Each user has one price, α·s·|μ|². A BS answers the prices with its best response, which takes local work
but no messages. The controller sets η to the best efficiency so far, and has the BSs take back half of
any step that made things worse. Users that end up trapped in a poor local optimum get one start in their favour.
"""

import math
from typing import Any

import numpy as np

from coordee.backhaul.quantiser import LogScale
from coordee.model import pricing, starts
from coordee.model.beams import received
from coordee.model.cell import Cell, power_w, random_directions, unit
from coordee.model.settings import Options
from coordee.model.units import Complexes
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.scheme import LINK_EFFECTS, Scheme
from coordee.schemes.protocol import exchange

_MOST_RETREATS = 5  # in a row, before the controller gives up on a direction
_STEP_REGROWTH = 1.5


def controller(node: Controller) -> Program[None]:
    hub, options = exchange.Hub(node, "price"), node.options
    # A loss smaller than the quantiser's own error is no reason to retreat.
    slack = max(options.tolerance, 2.0 ** -((options.bits or 64) + 3))
    eta = -math.inf  # the best efficiency of any start
    starts_left = options.starts or 1
    node.next_outer_step()
    while True:
        reached, retreats = -math.inf, 0
        while True:
            reports = yield from hub.collect()
            rate, power = (sum(report[kind] for report in reports) for kind in ("rate", "power"))
            efficiency = node.network.efficiency(rate, power)
            keep, eta = efficiency > eta, max(eta, efficiency)
            gain, reached = efficiency - reached, max(reached, efficiency)
            retreats = retreats + 1 if gain < 0 else 0
            node.note(eta=eta, estimated_ee=efficiency)
            settled = -slack * reached <= gain <= options.tolerance * reached
            if settled or retreats > _MOST_RETREATS or node.must_stop():
                break
            if gain > 0:
                yield from hub.share(eta=eta, keep=keep)
            else:
                yield from hub.order(retreat=True)

        second_chance = node.outer_step == 1 and any(report["trapped"] for report in reports)
        starts_left -= not second_chance
        if not starts_left or node.must_stop():
            break
        node.next_outer_step()
        yield from hub.order(restart=second_chance, keep=keep)
    yield from hub.order(stop=True, keep=keep)


def station(node: Station) -> Program[Complexes]:
    cell, spoke, random = node.cell.robust(), exchange.Spoke(node), node.random()
    weights, all_noise_w, idle_w = cell.weights[cell.own], node.briefing["all_noise_w"], node.briefing["idle_share_w"]
    w = kept = anchor = response = starts.informed_start(cell, all_noise_w, idle_w)
    eta, step = 0.0, 1.0
    node.start(w)
    while True:
        signal_w, caused = received(cell, w)
        outside_w = cell.noise_w + (yield from spoke.trade_interference(caused, power=power_w(w)))
        disturbance_w = outside_w + caused[cell.own]
        wronged = starts.trapped(cell, signal_w, disturbance_w, eta, idle_w * len(node.stations))
        order, everyone = yield from spoke.trade_feedback(
            {"price": pricing.prices_of(weights, signal_w, disturbance_w)},
            rate=pricing.sum_rate(weights, signal_w, disturbance_w),
            trapped=bool(wronged.any()),
        )

        if order.get("keep"):
            kept = w
        if "stop" in order:
            return kept
        if "restart" in order:
            beams = starts.moderate_beams(cell, all_noise_w, idle_w)
            w = starts.favouring(beams, wronged) if order["restart"] else random_start(cell, beams, random)
            step = 1.0
            node.start(w)
            continue
        if "retreat" in order:
            step /= 2
        else:
            eta, step = order["eta"], min(1.0, step * _STEP_REGROWTH)
            anchor = w
            response = pricing.best_response(cell, w, outside_w, everyone["price"], caused, eta, pricing.LOCAL_STEPS)
        w = pricing.blend(anchor, response, step)
        node.update(w)


def random_start(cell: Cell, beams: Complexes, random: "np.random.Generator") -> Complexes:
    """Local optima differ mostly in which users are served, so vary the powers widely."""
    directions = unit(unit(beams) + 0.5 * unit(random_directions(random, *beams.shape)))
    powers_w = power_w(beams) * 10 ** (1 - 4 * random.random((len(beams), 1)))
    return cell.within_limit(directions * np.sqrt(powers_w))


def briefing(network: Network) -> dict[str, Any]:
    return {"all_noise_w": network.noise_w, "idle_share_w": network.idle_power_w / network.cells}


def _control_bits(bits: int | None) -> int:
    """The controller compares efficiencies, so it needs finer values than the BSs do."""
    return 64 if bits is None else min(max(bits + 4, 9), 64)


def scales(network: Network, bits: int) -> dict[str, LogScale]:
    snr, fine = network.snr_ceiling, _control_bits(bits)
    top_weight = float(network.weights.max()) or 1.0
    top_price = top_weight / network.noise_w.min() * min(1.0, snr)
    top_rate = top_weight * math.log1p(snr) * max(map(len, network.users_of))
    top_eta = top_rate * network.cells / network.idle_power_w
    idle_share_w = network.idle_power_w / network.cells / network.pa_inefficiency
    return {
        "interference": exchange.interference_scale(network, bits),
        "price": LogScale(bits, 0.0, top_price / max(100.0, snr / 10), top_price),
        "rate": LogScale(fine, 0.0, top_rate / 30, top_rate),
        "power": LogScale(fine - 1, 0.0, idle_share_w, float(network.power_max_w.max())),
        "eta": LogScale(fine - 2, 0.0, top_eta / 300, top_eta),
    }


def round_cost(network: Network, options: Options) -> RoundCost:
    bits, hops = exchange.exchange_cost(network, options, kinds=1)
    control_bits = 3 * _control_bits(options.bits) + 2
    return RoundCost(bits + control_bits * network.cells, hops, stop_bits=2 * network.cells)


SCHEME = Scheme(
    "fast",
    controller,
    station,
    honours=LINK_EFFECTS | exchange.HONOURS | {"tolerance", "starts"},
    briefing=briefing,
    scales=scales,
    scales_follow_snr=True,
    round_cost=round_cost,
)
