"""`fast`: interference pricing with best responses. docs/background/algorithms.md derives it.

Update equations. A user has the weight α, the signal power S, and the noise plus interference d. In each round:

    price       π = α·S / (d·(S + d)), the weighted rate lost per watt of interference; it is the paper's α·s·|μ|²
    cost        C = Σ π·h·hᴴ over all other users + (ηξ + λ)·I, with the least λ ≥ 0 that meets the power limit
    precoder    w ∝ C⁻¹h, with the signal power max(α·q − d, 0), where q = hᴴC⁻¹h (water-filling)
    controller  η = the best energy efficiency so far

A BS repeats its best response for its own users, which takes local work but no messages. The controller has the BSs
take back half of any step that lowered the efficiency. Users that end in a poor local optimum are flagged `trapped`,
and get one more start in their favour. fast_qos.py has the programs for minimum-rate constraints.

Source: interference pricing follows Huang, Berry and Honig, "Distributed interference compensation for wireless
networks", doi:10.1109/JSAC.2006.872889.

Messages. In each round a BS sends the interference that it causes and its transmit power, and then its users' prices,
its sum rate and the `trapped` flag. It receives the interference at its users, the other users' prices, η, and the
controller's order: continue, retreat, restart or stop.

A sweep compiles the rules in this file, so it follows an edit to them. The order of the programs' steps is written
again in compiled/fast.py, and tests/simulator/test_kernels.py checks that the two agree. After an edit to a program,
run `coordee sweep --messages`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from coordee.backhaul.payload import Value
from coordee.compiling.marks import compilable
from coordee.model import pricing
from coordee.model.cell import power_w
from coordee.model.units import Complexes
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.scheme import LINK_EFFECTS, About, Accepts, Programs, Scheme
from coordee.schemes import fast_qos, tuning_grids
from coordee.schemes.protocol import exchange, price_exchange
from coordee.schemes.protocol.price_exchange import Limits
from coordee.schemes.protocol.responders import responder_for
from coordee.settings.options import Options
from coordee.settings.own import Grid

FIRST_STEP = 1.0  # after a start, the share of the way to its best response that a BS would go
MOST_RETREATS = 5  # in a row, before it gives up on a direction
# Quantised channels can make two starts end equally well. The earlier then wins, and not the last bit of a sum.
_ROUNDING_ERROR = 1e-12


def controller(node: Controller) -> Program[None]:
    """Evaluate the efficiency after each exchange, and order the BSs to continue, retreat, restart or stop."""
    exchanges, limits, search = (
        exchange.ControllerSide(node, "price"),
        Limits.of(node.options),
        new_start(eta=-math.inf),
    )
    starts_left = node.options.starts or 1
    node.next_outer_step()
    while True:
        while True:
            reports = yield from exchanges.collect()
            efficiency = price_exchange.efficiency_reported(node, reports)
            search = judged(search, efficiency, limits)
            node.note(eta=search.eta, estimated_ee=efficiency)
            if search.is_over or node.must_stop():
                break
            if search.has_gained:
                yield from exchanges.share(eta=search.eta, keep=search.is_best)
            else:
                yield from exchanges.order(retreat=True)

        second_chance = gets_second_chance(node.outer_step, any(report["trapped"] for report in reports))
        if not second_chance:
            starts_left -= 1
        if not starts_left or node.must_stop():
            break
        node.next_outer_step()
        yield from exchanges.order(restart=second_chance, keep=search.is_best)
        search = new_start(search.eta)
    yield from exchanges.order(stop=True, keep=search.is_best)


def station(node: Station) -> Program[Complexes]:
    """Respond to the prices in each round, and return the precoders that the controller last had it keep."""
    exchanges, responder = exchange.StationSide(node), responder_for(node)
    w = kept = anchor = response = responder.start()
    eta, step = 0.0, FIRST_STEP
    node.start(w)
    while True:
        from_others = yield from exchanges.exchange_interference(responder.radiate(w), power=power_w(w))
        prices, report = responder.feedback(from_others, eta)
        order, everyone = yield from exchanges.exchange_feedback({"price": prices}, **report)

        if order.get("keep"):
            kept = w
            node.remember_best(w)
        if "stop" in order:
            return kept
        if "restart" in order:
            w, step = responder.restart(second_chance=order["restart"]), FIRST_STEP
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
    has_led: bool  # this start has been the best at some time
    has_gained: bool
    is_over: bool


@compilable
def new_start(eta: float) -> Search:
    return Search(eta=eta, reached=-math.inf, retreats=0, is_best=False, has_led=False, has_gained=False, is_over=False)


@compilable
def judged(search: Search, efficiency: float, limits: Limits) -> Search:
    """Return the state of the search after an exchange that reported this efficiency."""
    gain, reached = efficiency - search.reached, max(search.reached, efficiency)
    retreats = search.retreats + 1 if gain < 0 else 0
    has_settled = -limits.slack * reached <= gain <= limits.tolerance * reached
    is_best = efficiency > search.eta * (1.0 if search.has_led else 1 + _ROUNDING_ERROR)
    return Search(
        eta=max(search.eta, efficiency) if is_best else search.eta,
        reached=reached,
        retreats=retreats,
        is_best=is_best,
        has_led=search.has_led or is_best,
        has_gained=gain > 0,
        is_over=has_settled or retreats > MOST_RETREATS,
    )


@compilable
def gets_second_chance(outer_step: int, is_any_trapped: bool) -> bool:
    """Return whether a start that has ended is followed by one in favour of the trapped users."""
    return outer_step == 1 and is_any_trapped


@compilable
def next_step(step: float, has_gained: bool) -> float:
    """Return how far a BS goes from its last precoders towards its best response."""
    return min(1.0, step * pricing.STEP_REGROWTH) if has_gained else step / 2


@compilable
def idle_share_w(idle_power_w: float, cells: int) -> float:
    """Return the part of the network's static power that a BS counts as its own when it chooses its start."""
    return idle_power_w / cells


def briefing(network: Network) -> dict[str, Value]:
    """Return the constants that each BS is sent before the first round."""
    return {"all_noise_w": network.noise_w, "idle_share_w": idle_share_w(network.idle_power_w, network.cells)}


def refuses(options: Options, demands: Sequence[str]) -> list[str]:
    """Return the combinations of settings that `fast` cannot run."""
    clashes = {"user_antennas": "user_antennas" in demands, "starts": (options.starts or 1) > 1}
    if "min_rate_bit_per_s" not in demands:
        return []
    return [f"{name} together with min_rate_bit_per_s" for name, is_set in clashes.items() if is_set]


def _has_min_rates(node: Controller | Station) -> bool:
    return node.network.min_rate_bit_per_s is not None


def _tries(options: Options, is_time_varying: bool) -> list[Grid]:
    if is_time_varying:
        return tuning_grids.when_repeated(options)
    stopping: Grid = {"tolerance": (1e-3, 1e-5, 1e-4, 3e-3, 0.01, 0.03, 0.1), "max_rounds": (None, 1, 2, 3, 5)}
    return [stopping, {"bits": tuning_grids.BITS, "topology": tuning_grids.TOPOLOGIES}]


SCHEME = Scheme(
    "fast",
    Programs(
        station=lambda node: fast_qos.station(node) if _has_min_rates(node) else station(node),
        controller=lambda node: fast_qos.controller(node) if _has_min_rates(node) else controller(node),
        briefing=briefing,
        quantisers=price_exchange.QUANTISERS,
        round_cost=price_exchange.round_cost,
    ),
    Accepts(
        LINK_EFFECTS | exchange.HONOURS | {"tolerance", "starts", "subspace", "min_rate_bit_per_s", "user_antennas"},
        refuses=refuses,
        prices_beams=True,
        tries=_tries,
    ),
    about=About(
        "Each BS gives its best response to interference prices, and converges in a few rounds",
        title="Interference pricing",
        sends="interference, a price for each user, rate, power and η",
        revision=2,
        revision_under_floors=2,
    ),
)
