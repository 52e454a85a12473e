"""`fast`: interference pricing with best responses. docs/schemes.md derives it.

Each user has one price, α·s·|μ|². A BS answers the prices with its best response, which takes local work
but no messages. The controller sets η to the best efficiency so far, and has the BSs take back half of
any step that made things worse. Users that end up trapped in a poor local optimum get one start in their favour.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from coordee.backhaul.quantiser import LogScale
from coordee.model import floors, memory
from coordee.model.cell import power_w
from coordee.model.pricing import MOST_RETREATS, STEP_REGROWTH
from coordee.model.settings import Options
from coordee.model.units import Complexes
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.scheme import LINK_EFFECTS, Scheme
from coordee.schemes.protocol import exchange
from coordee.schemes.protocol.referee import FloorPatience, floor_merit
from coordee.schemes.protocol.responders import responder_for

_LEAST_STEP, _TIRING, _FLOOR_PATIENCE_ROUNDS = 0.2, 0.97, 40


def controller(node: Controller) -> Program[None]:
    hub, options = exchange.Hub(node, "price"), node.options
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
            settled = -options.slack * reached <= gain <= options.tolerance * reached
            if settled or retreats > MOST_RETREATS or node.must_stop():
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


def controller_under_floors(node: Controller) -> Program[None]:
    """Efficiency may fall while the weights rise, so steps are shortened only while the floors draw no nearer."""
    hub, options = exchange.Hub(node, "price"), node.options
    best, patience, before, share_before = (-1.0, 0.0), FloorPatience(_FLOOR_PATIENCE_ROUNDS), -math.inf, 0.0
    shares = deque[float](maxlen=1 + options.delay_rounds + 2 * bool(options.loss))
    node.next_outer_step()
    while True:
        reports = yield from hub.collect()
        rate, power = (sum(report[kind] for report in reports) for kind in ("rate", "power"))
        efficiency, share = node.network.efficiency(rate, power), min(report["floor_share"] for report in reports)
        # A BS may have judged by old values, so over such a backhaul one good report is not enough.
        shares.append(share)
        keep, best = floor_merit(min(shares), efficiency) > best, max(best, floor_merit(min(shares), efficiency))
        node.note(eta=efficiency, estimated_ee=efficiency, floor_share=share)
        if patience.after(share, math.log(efficiency or 1)):
            node.stop_reason = "min_rate_bit_per_s" if best[0] < 1 else None
            break
        if (min(shares) >= floors.MET and abs(efficiency - before) <= options.slack * efficiency) or node.must_stop():
            break
        yield from hub.share(eta=efficiency, keep=keep, damp=share < min(share_before, floors.MET))
        before, share_before = efficiency, share
    yield from hub.order(stop=True, keep=keep)


def station(node: Station) -> Program[Complexes]:
    spoke, responder = exchange.Spoke(node), responder_for(node)
    w = kept = anchor = response = responder.start()
    eta, step, longest = 0.0, 1.0, 1.0
    node.start(w)
    while True:
        from_others = yield from spoke.trade_interference(responder.radiate(w), power=power_w(w))
        prices, report = responder.feedback(from_others, eta)
        order, everyone = yield from spoke.trade_feedback({"price": prices}, **report)

        if order.get("keep"):
            kept = w
        if "stop" in order:
            return kept
        if "restart" in order:
            w, step = responder.restart(second_chance=order["restart"]), 1.0
            node.start(w)
            continue
        if "retreat" in order:
            step /= 2
        else:
            eta, step = order["eta"], step / 2 if order.get("damp") else step * STEP_REGROWTH
            if order.get("damp"):  # near the highest floors, a step that always grows back goes round in circles
                longest *= _TIRING
                step = max(step, _LEAST_STEP * longest)
            step = min(step, longest)
            anchor, response = w, responder.respond(w, everyone["price"], eta)
        w = responder.blend(anchor, response, step)
        node.update(w)


def briefing(network: Network) -> dict[str, Any]:
    return {"all_noise_w": network.noise_w, "idle_share_w": network.idle_power_w / network.cells}


def _control_bits(bits: int | None) -> int:
    """The controller compares efficiencies, so it needs finer values than the BSs do."""
    return 64 if bits is None else min(max(bits + 4, 9), 64)


def scales(network: Network, bits: int) -> dict[str, LogScale]:
    snr, fine = network.snr_ceiling, _control_bits(bits)
    top_weight = float(network.weights.max()) or 1.0
    top_price = top_weight / network.noise_w.min() * min(1.0, snr)
    top_rate = top_weight * math.log1p(snr) * max(map(len, network.users_of)) * (network.streams or 1)
    top_eta = top_rate * network.cells / network.idle_power_w
    idle_share_w = network.idle_power_w / network.cells / network.pa_inefficiency
    # Where idle power is far below the limits, the best powers are too, and rates and η lie far below their tops.
    reach = min(1.0, max(3 * idle_share_w / (float(network.power_max_w.max()) or 1.0), 1e-12))
    boost = 1.0 if network.min_rate_bit_per_s is None else 1e3
    return {
        "interference": exchange.interference_scale(network, bits),
        "price": LogScale(bits, 0.0, top_price / max(100.0, snr / 10), boost * top_price),
        "rate": LogScale(fine, 0.0, top_rate / 30 * reach, top_rate),
        "power": LogScale(fine - 1, 0.0, idle_share_w, float(network.power_max_w.max())),
        "eta": LogScale(fine - 2, 0.0, top_eta / 300 * reach, top_eta),
    }


def round_cost(network: Network, options: Options) -> RoundCost:
    bits, hops = exchange.exchange_cost(network, options, kinds=1)
    control_bits = 3 * _control_bits(options.bits) + 2 + 65 * (network.min_rate_bit_per_s is not None)
    return RoundCost(bits + control_bits * network.cells, hops, stop_bits=2 * network.cells)


def refuses(options: Options, demands: Sequence[str]) -> list[str]:
    clashes = ["user_antennas"] * ("user_antennas" in demands) + ["starts"] * ((options.starts or 1) > 1)
    return [f"{name} together with min_rate_bit_per_s" for name in clashes if "min_rate_bit_per_s" in demands]


SCHEME = Scheme(
    "fast",
    lambda node: (controller if node.network.min_rate_bit_per_s is None else controller_under_floors)(node),
    station,
    honours=LINK_EFFECTS | exchange.HONOURS | {"tolerance", "starts", "min_rate_bit_per_s", "user_antennas"},
    refuses=refuses,
    briefing=briefing,
    scales=scales,
    memory_bytes=memory.pricing_bytes,
    revision=2,
    scales_follow_snr=True,
    round_cost=round_cost,
)
