"""`fast`: interference pricing with best responses. docs/schemes.md derives it.

Each user has one price, α·s·|μ|². A BS answers the prices with its best response, which takes local work
but no messages. The controller sets η to the best efficiency so far, and has the BSs take back half of
any step that made things worse. Users that end up trapped in a poor local optimum get one start in their favour.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordee.backhaul.payload import Value
from coordee.compiling.marks import compilable, compiled
from coordee.engine.cells import Known, cells_of, store
from coordee.engine.forms import Batch, Compiled, Form, Solved, no_precoders
from coordee.engine.wire import WIRE_SETTINGS, Wire
from coordee.model import pricing, starts
from coordee.model.arrays import put
from coordee.model.cell import power_w
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Records
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.scheme import LINK_EFFECTS, About, Accepts, Programs, Scheme
from coordee.schemes import fast_under_floors
from coordee.schemes.protocol import exchange, price_exchange
from coordee.schemes.protocol.price_exchange import Limits
from coordee.schemes.protocol.responders import feedback_of, responder_for
from coordee.settings.options import Options
from coordee.world import memory
from coordee.world.network import CompiledNetwork

MOST_RETREATS = 5  # in a row, before it gives up on a direction


def controller(node: Controller) -> Program[None]:
    exchanges, limits, search = exchange.AtController(node, "price"), Limits.of(node.options), new_start(eta=-math.inf)
    starts_left = node.options.starts or 1
    node.next_outer_step()
    while True:
        while True:
            reports = yield from exchanges.collect()
            efficiency = price_exchange.efficiency_reported(node.network, reports)
            search = judged(search, efficiency, limits)
            node.note(eta=search.eta, estimated_ee=efficiency)
            if search.is_over or node.must_stop():
                break
            if search.has_gained:
                yield from exchanges.share(eta=search.eta, keep=search.is_best)
            else:
                yield from exchanges.order(retreat=True)

        second_chance = node.outer_step == 1 and any(report["trapped"] for report in reports)
        if not second_chance:
            starts_left -= 1
        if not starts_left or node.must_stop():
            break
        node.next_outer_step()
        yield from exchanges.order(restart=second_chance, keep=search.is_best)
        search = new_start(search.eta)
    yield from exchanges.order(stop=True, keep=search.is_best)


def station(node: Station) -> Program[Complexes]:
    exchanges, responder = exchange.AtStation(node), responder_for(node)
    w = kept = anchor = response = responder.start()
    eta, step = 0.0, 1.0
    node.start(w)
    while True:
        from_others = yield from exchanges.trade_interference(responder.radiate(w), power=power_w(w))
        prices, report = responder.feedback(from_others, eta)
        order, everyone = yield from exchanges.trade_feedback({"price": prices}, **report)

        if order.get("keep"):
            kept = w
        if "stop" in order:
            return kept
        if "restart" in order:
            w, step = responder.restart(second_chance=order["restart"]), 1.0
            node.start(w)
            continue
        if "retreat" not in order:
            eta = order["eta"]
            anchor, response = w, responder.respond(w, everyone["price"], eta)
        step = next_step(step, has_gained="retreat" not in order)
        w = responder.blend(anchor, response, step)
        node.update(w)


# The rules


class Search(NamedTuple):
    """The controller's view after an exchange."""

    eta: float  # the best efficiency of any start
    reached: float  # the best of this start
    retreats: int  # in a row
    is_best: bool
    has_gained: bool
    is_over: bool


@compilable
def new_start(eta: float) -> Search:
    return Search(eta=eta, reached=-math.inf, retreats=0, is_best=False, has_gained=False, is_over=False)


@compilable
def judged(search: Search, efficiency: float, limits: Limits) -> Search:
    gain, reached = efficiency - search.reached, max(search.reached, efficiency)
    retreats = search.retreats + 1 if gain < 0 else 0
    has_settled = -limits.slack * reached <= gain <= limits.tolerance * reached
    return Search(
        eta=max(search.eta, efficiency),
        reached=reached,
        retreats=retreats,
        is_best=efficiency > search.eta,
        has_gained=gain > 0,
        is_over=has_settled or retreats > MOST_RETREATS,
    )


@compilable
def next_step(step: float, has_gained: bool) -> float:
    """Return how far a BS goes from its last precoders towards its best response."""
    return min(1.0, step * pricing.STEP_REGROWTH) if has_gained else step / 2


# The same on the engine


def precoders_for(network: CompiledNetwork, known: Known, tolerance: float) -> Complexes:
    """Return what `fast` makes of each draw or slot when all its messages are exact."""
    precoders, limits = no_precoders(known.channels), Limits.of(Options(tolerance=tolerance))
    _solve(network, known, limits, None, precoders, price_exchange.no_counts(len(precoders)).view(np.recarray))
    return precoders


def _on_engine(batch: Batch) -> Solved:
    wire, counts = price_exchange.wire_for(batch), price_exchange.no_counts(len(batch.draws))
    precoders, limits = no_precoders(batch.channels), Limits.of(batch.options)
    if batch.problem.floors_nat_per_s_hz is None:
        _solve(batch.network.compiled, Known.exactly(batch.channels), limits, wire, precoders, counts)
    else:
        fast_under_floors.solve(batch, wire, precoders, counts)
    return price_exchange.solved(wire, precoders, counts)


@compiled("fast", can_wait=True)
def _solve(
    network: CompiledNetwork, known: Known, limits: Limits, wire: Wire | None, kept: Complexes, counts: Records
) -> None:
    idle_w, values = network.idle_power_w / len(network.antennas), price_exchange.no_values(network)
    for draw in range(len(kept)):
        cells, count = cells_of(network, known, draw), counts[draw]
        price_exchange.begin(wire, draw)
        w = _starts(cells, network, idle_w)
        anchor, response, search, eta = w.copy(), w.copy(), new_start(-math.inf), 0.0
        while True:
            count.outer_steps, step = count.outer_steps + 1, 1.0
            while True:
                price_exchange.trade_interference(wire, network, cells, w, values)
                for bs, cell in enumerate(cells):
                    feedback = feedback_of(cell, *price_exchange.known_at(values, cell, bs))
                    put(values.prices[0], cell.own, feedback.prices)
                    values.rates[bs] = feedback.rate
                search = judged(search, price_exchange.trade_prices(wire, network, values, further_bits=1), limits)
                if search.is_best:
                    for bs, cell in enumerate(cells):
                        store(cell, w[bs], kept[draw])
                if search.is_over or price_exchange.must_stop(count, limits):
                    break
                if search.has_gained:
                    eta = price_exchange.share(wire, search.eta, flags=1)
                    for bs, cell in enumerate(cells):
                        outside_w, caused_w = cell.noise_w + values.from_others_w[cell.own], values.caused_w[bs]
                        prices, anchor[bs] = price_exchange.prices_at(wire, values, bs), w[bs]
                        response[bs] = pricing.best_response(
                            cell, w[bs], outside_w, prices, caused_w, eta, pricing.LOCAL_STEPS
                        )
                else:
                    price_exchange.order(wire, flags=1)  # retreat
                step = next_step(step, search.has_gained)
                for bs in range(len(cells)):
                    w[bs] = pricing.blend(anchor[bs], response[bs], step)
                count.rounds += 1

            price_exchange.order(wire, flags=2)  # restart or stop
            if count.outer_steps > 1:
                break
            second_chance = False
            for bs, cell in enumerate(cells):
                signal_w, caused_w, from_others_w = price_exchange.known_at(values, cell, bs)
                disturbance_w = feedback_of(cell, signal_w, caused_w, from_others_w).disturbance_w
                wronged = starts.trapped(cell, signal_w, disturbance_w, eta, idle_w * len(cells))
                w[bs] = starts.favouring(starts.moderate_beams(cell, network.noise_w, idle_w), wronged)
                second_chance |= bool(wronged.any())
            if not second_chance or price_exchange.must_stop(count, limits):
                break
            search = new_start(search.eta)


@compilable
def _starts(cells: list[CompiledCell], network: CompiledNetwork, idle_w: float) -> list[Complexes]:
    return [starts.informed_start(cell, network.noise_w, idle_w) for cell in cells]


def briefing(network: Network) -> dict[str, Value]:
    return {"all_noise_w": network.noise_w, "idle_share_w": network.idle_power_w / network.cells}


def refuses(options: Options, demands: Sequence[str]) -> list[str]:
    clashes = {"user_antennas": "user_antennas" in demands, "starts": (options.starts or 1) > 1}
    if "min_rate_bit_per_s" not in demands:
        return []
    return [f"{name} together with min_rate_bit_per_s" for name, is_set in clashes.items() if is_set]


def _has_floors(node: Controller | Station) -> bool:
    return node.network.min_rate_bit_per_s is not None


SCHEME = Scheme(
    "fast",
    Programs(
        station=lambda node: fast_under_floors.station(node) if _has_floors(node) else station(node),
        controller=lambda node: fast_under_floors.controller(node) if _has_floors(node) else controller(node),
        briefing=briefing,
        quantisers=price_exchange.QUANTISERS,
        round_cost=price_exchange.round_cost,
    ),
    Accepts(
        LINK_EFFECTS | exchange.HONOURS | {"tolerance", "starts", "min_rate_bit_per_s", "user_antennas"},
        refuses=refuses,
        memory_bytes=memory.pricing_bytes,
    ),
    compiled=Compiled(still=Form(_on_engine, WIRE_SETTINGS | {"tolerance", "max_rounds", "min_rate_bit_per_s"})),
    about=About(
        "Each BS gives its best response to prices on interference, and settles in a few rounds",
        sends="interference, a price for each user, rate, power and η",
        revision=2,
        revision_under_floors=2,
    ),
)
