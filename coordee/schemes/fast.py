"""`fast`: interference pricing with best responses. docs/backhaul.md derives it.

Each user has one price, α·s·|μ|². A BS answers the prices with its best response, which takes local work
but no messages. The controller sets η to the best efficiency so far, and has the BSs take back half of
any step that made things worse. Users that end up trapped in a poor local optimum get one start in their favour.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordee.backhaul.quantiser import LogScale
from coordee.model import pricing
from coordee.model.cell import power_w, random_directions, unit
from coordee.model.settings import Options
from coordee.model.units import Complexes, Reals, squared
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.scheme import LINK_EFFECTS, Scheme
from coordee.schemes.protocol import exchange

_MOST_RETREATS = 5  # in a row, before the controller gives up on a direction
_STEP_REGROWTH = 1.5
# The second chance for trapped users.
_DROWNED_OVER_NOISE = 10.0
_UNSERVED_SINR = 0.1
_HIGH_WORTH_NAT = 4.0
_HIGH_WORTH_SHARE = 0.8
_HUSH = 0.001
# The start: these only set where the search begins.
_START_SHARE_OF_IDLE_POWER = 0.3
_START_REGULARISATION = 10.0
_START_PRICE = 0.03  # of the highest possible price, α/σ²
_START_TOLERANCE = 0.05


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
    cell, spoke, random = node.cell, exchange.Spoke(node), node.random()
    weights = cell.weights[cell.own]
    w = kept = anchor = response = informed_start(node)
    eta, step = 0.0, 1.0
    node.start(w)
    while True:
        amplitude, caused = cell.radiate(w)
        outside_w = cell.noise_w + (yield from spoke.trade_interference(caused, power=power_w(w)))
        signal_w, disturbance_w = squared(amplitude), outside_w + caused[cell.own]
        wronged = trapped(node, signal_w, disturbance_w, eta)
        order, everyone = yield from spoke.trade_feedback(
            {"price": pricing.prices_of(weights, signal_w, disturbance_w)},
            rate=float(weights @ np.log1p(signal_w / disturbance_w)),
            trapped=bool(wronged.any()),
        )

        if order.get("keep"):
            kept = w
        if "stop" in order:
            return kept
        if "restart" in order:
            w = favouring(node, wronged) if order["restart"] else random_start(node, random)
            step = 1.0
            node.start(w)
            continue
        if "retreat" in order:
            step /= 2
        else:
            eta, step = order["eta"], min(1.0, step * _STEP_REGROWTH)
            anchor, response = w, pricing.best_response(cell, w, outside_w, everyone["price"], eta)
        w = pricing.blend(anchor, response, step)
        node.update(w)


def _moderate_beams(node: Station) -> Complexes:
    cell, idle_w = node.cell, node.briefing["idle_share_w"]
    moderate_w = min(cell.power_max_w, _START_SHARE_OF_IDLE_POWER * idle_w / cell.pa_inefficiency)
    return pricing.leakage_beams(cell, node.briefing["all_noise_w"], moderate_w, _START_REGULARISATION)


def informed_start(node: Station) -> Complexes:
    """Return the cell's own optimum under a guess at the prices."""
    cell, beams = node.cell, _moderate_beams(node)
    # A user's price is α/σ² times SINR/(1 + SINR) at most. Take the others to be like this cell's users.
    snr = float(np.sum(squared(cell.radiate(beams)[0]) / cell.noise_w)) / max(len(cell.own), 1)
    guess = _START_PRICE * snr / (1 + snr) * cell.weights / node.briefing["all_noise_w"]
    return pricing.solve_alone(cell, beams, guess, node.briefing["idle_share_w"], _START_TOLERANCE)


def trapped(node: Station, signal_w: Reals, disturbance_w: Reals, eta: float) -> NDArray[np.bool_]:
    """Mark own users that show signs of a poor local optimum: drowned in interference, or else priced out."""
    unserved = signal_w < _UNSERVED_SINR * disturbance_w
    drowned = ~unserved & (disturbance_w > _DROWNED_OVER_NOISE * node.cell.noise_w)
    return drowned if drowned.any() else unserved & _valuable(node, eta)


def _valuable(node: Station, eta: float) -> NDArray[np.bool_]:
    """Mark own users that would be worth much if served alone."""
    cell, weights = node.cell, node.cell.weights[node.cell.own]
    if eta <= 0:
        return np.zeros(len(weights), bool)
    gains, watt_price = squared(cell.matched).sum(axis=1) / cell.noise_w, eta * cell.pa_inefficiency
    powers_w = np.clip(weights / watt_price - 1 / (gains + 1e-300), 0, cell.power_max_w)
    worth = weights * np.log1p(powers_w * gains) - watt_price * powers_w
    # At the optimum, all users together are worth η times the idle power.
    everyones_worth = eta * node.briefing["idle_share_w"] * len(node.stations)
    return worth > np.minimum(_HIGH_WORTH_SHARE * everyones_worth, _HIGH_WORTH_NAT * weights)


def favouring(node: Station, users: NDArray[np.bool_]) -> Complexes:
    """Return a start in which these users go first and the rest are hushed."""
    return _moderate_beams(node) * np.sqrt(np.where(users, 1.0, _HUSH))[:, None]


def random_start(node: Station, random: "np.random.Generator") -> Complexes:
    """Local optima differ mostly in which users are served, so vary the powers widely."""
    beams = _moderate_beams(node)
    directions = unit(unit(beams) + 0.5 * unit(random_directions(random, *beams.shape)))
    powers_w = power_w(beams) * 10 ** (1 - 4 * random.random((len(beams), 1)))
    return node.cell.within_limit(directions * np.sqrt(powers_w))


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
    round_cost=round_cost,
)
