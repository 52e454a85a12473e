"""`track`: in every slot each BS answers the last prices, interference and η that it has heard, on fresh channels.

Channels change faster than the backhaul can report them, so the BSs trade running means, and only those that
have moved. This file runs unchanged as a scheme of one's own.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.model import floors, memory, pricing, starts
from coordee.model.beams import received
from coordee.model.own_settings import OwnSetting
from coordee.model.problem import Problem
from coordee.model.timeline import period_slots
from coordee.model.units import Integers, Reals
from coordee.runtime.node import Controller, Network, Node, Program, Station

live = True
honours = ("topology", "report_users", "min_rate_bit_per_s")
own_settings = {
    "threshold": OwnSetting(0.3, "A mean is sent when its natural logarithm has moved by more than this", least=0),
    "memory_s": OwnSetting(0.1, "The running means forget after about this long", least=0),
}

PERIOD_S = 0.01
REPEAT_PERIODS = 10  # over a lossy link, silence is no proof that the receiver is up to date
TOTALS_PRECISION = 3.0  # η matters more than any one price
FLOOR_MARGIN = 1.1  # a BS knows only the mean interference, so it cannot be sure of its users' rates
OWN_PRICE_SHARE = 0.1  # its own users' prices only start a BS's search, and full ones shut users out too soon
PRICE_FLOOR = 0.1  # of α/(noise + interference); changes below it are not worth a message


class Outbox:
    """What one receiver was last told, on the scale on which changes are judged."""

    def __init__(self, node: Node) -> None:
        self._node, self._told, self._told_s = node, np.zeros(0), -math.inf

    def is_due(self, *values: Any) -> bool:
        node, levels = self._node, np.log(np.concatenate([np.ravel(value) for value in values]) + 1e-300)
        since = (node.time_s - self._told_s) / (node.options.period_s or PERIOD_S)
        moved = levels.shape != self._told.shape or np.abs(levels - self._told).max() > node.settings["threshold"]
        due = bool(moved or (node.options.loss and since >= REPEAT_PERIODS))
        if due:
            self._told, self._told_s = levels, node.time_s
        return due


class Board:
    """The last that a node has heard from each BS."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.prices = np.full(network.users, math.nan)
        self.caused_w = np.zeros((network.cells, network.users))
        self.totals: dict[int, tuple[float, float]] = {}  # rate and power
        self.watched: dict[int, Integers] = {}

    def post(self, j: int, message: dict[str, Any], users: Integers) -> None:
        self.prices[self._network.users_of[j]] = message["price"]
        self.caused_w[j, users] = message["interference"]
        self.totals[j] = (message["rate"], message["power"])

    def eta(self) -> float:
        """Return the efficiency of the cells that have been heard from."""
        network, (rate, power_w) = self._network, np.sum(list(self.totals.values()), axis=0)
        idle_w = sum(network.cell_idle_power_w[j] for j in self.totals)
        return float(rate / (network.pa_inefficiency * power_w + idle_w))


def _floor(network: Network, users: Integers, interference_w: Reals) -> Reals:
    return PRICE_FLOOR * network.weights[users] / (network.noise_w[users] + interference_w)


def controller(node: Controller) -> Program[None]:
    """In a star, add up the interference, work out η, and pass on whatever has changed."""
    network, board = node.network, Board(node.network)
    outboxes = [Outbox(node) for _ in node.stations]
    while node.options.topology == "star":
        first = yield node.listen()
        yield node.sleep((node.options.period_s or PERIOD_S) / 10)  # the others report at the same moments
        for message in [first, *(yield node.poll())]:
            j = message.sender
            board.watched[j] = message.get("users", board.watched.get(j, np.flatnonzero(network.serving != j)))
            board.post(j, message, board.watched[j])
        eta, interference_w = board.eta(), board.caused_w.sum(axis=0)
        node.note(eta=eta)
        for j, users in sorted(board.watched.items()):
            own, prices = network.users_of[j], np.nan_to_num(board.prices[users])
            floor = _floor(network, users, interference_w[users])
            if outboxes[j].is_due(prices + floor, network.noise_w[own] + interference_w[own], eta**TOTALS_PRECISION):
                yield node.send(j, price=prices, interference=interference_w[own], eta=eta)


def station(node: Station) -> Program[None]:
    network, options, me = node.network, node.options, node.address
    cell, board, star = node.cell.robust(), Board(network), options.topology == "star"
    idle_w = float(network.cell_idle_power_w[me])
    own, weights, watched = cell.own, cell.weights[cell.own], cell.most_disturbed(options.report_users)
    neighbours = [j for j in node.stations if j != me and (options.report_users is None or j in cell.serving[watched])]
    outboxes = {j: Outbox(node) for j in ([CONTROLLER] if star else neighbours)}
    introduction = {} if options.report_users is None else {"users": watched}
    period = period_slots(options, PERIOD_S)

    w = starts.informed_start(cell, network.noise_w, idle_w)
    node.start(w)
    # Too low a price confirms itself, since a drowned user asks little. So until it hears, a BS assumes the most.
    prices, from_others_w = starts.highest_prices(cell, w, network.noise_w), np.zeros(len(own))
    prices[np.setdiff1d(cell.others, watched)] = 0
    means: dict[str, Any] = {}
    told_eta, raised, regulator = None, cell.weights.copy(), None
    if network.floors_nat_per_s_hz is not None:
        aims = FLOOR_MARGIN * network.floors_nat_per_s_hz[own]
        regulator = floors.Regulator(weights, floors.unit_weights(cell.weights)[own], aims)
    for slot in range(2**62):
        signal_w, caused_w = received(cell, w)
        disturbance_w = cell.noise_w + from_others_w + caused_w[own]
        now: dict[str, Any] = {
            "price": pricing.prices_of(raised[own], signal_w, disturbance_w),
            "root_caused": np.sqrt(caused_w),  # a plain mean would follow the rare peaks
            "rate": pricing.sum_rate(weights, signal_w, disturbance_w),
            "power": pricing.total_power_w(w),
        }
        # The memory starts short, to forget the start.
        share = 1 / max(1.0, min(slot + 1, 4 + slot / 10, node.settings["memory_s"] / options.slot_s))
        means = {kind: (1 - share) * means.get(kind, 0) + share * value for kind, value in now.items()}
        prices[own], mean_caused_w = OWN_PRICE_SHARE * means["price"], means["root_caused"] ** 2
        board.totals[me] = (means["rate"], means["power"])
        eta = told_eta or board.eta()

        for peer, outbox in outboxes.items() if slot % period == 0 else ():
            users = watched if star else network.users_of[peer]
            if outbox.is_due(
                means["price"] + _floor(network, own, from_others_w),
                network.noise_w[users] + mean_caused_w[users],
                np.array([means["rate"] + eta * idle_w, cell.pa_inefficiency * means["power"] + idle_w])
                ** TOTALS_PRECISION,
            ):
                totals = {"rate": means["rate"], "power": means["power"]} | (introduction if star else {})
                yield node.send(peer, price=means["price"], interference=mean_caused_w[users], **totals)
                introduction = {}

        yield node.next_slot()
        for message in (yield node.poll()):
            if star:
                prices[watched], from_others_w, told_eta = message["price"], message["interference"], message["eta"]
            else:
                outboxes.setdefault(message.sender, Outbox(node))  # whoever disturbs this cell needs its prices
                board.post(message.sender, message, own)
                prices[network.users_of[message.sender]] = message["price"]
                from_others_w = board.caused_w[:, own].sum(axis=0)
        cell = node.cell.robust()
        if regulator:
            raised[own] = regulator.weights_in_time(np.log1p(signal_w / disturbance_w))
            cell = replace(cell, weights=raised)
        w = pricing.respond(cell, cell.noise_w + from_others_w, prices, mean_caused_w, told_eta or board.eta())
        node.update(w)


def memory_bytes(problem: Problem) -> int:
    return memory.pricing_bytes(problem)


def quantisers(network: Network, bits: int) -> dict[str, tuple[float, ...]]:
    """Prices and interference matter against the noise, so their ranges need nothing of the channels."""
    noise_w, top_weight = float(network.noise_w.min()), float(network.weights.max()) or 1.0
    fine, idle_w = min(max(bits + 6, 10), 64), network.idle_power_w / network.cells
    boost = 1.0 if network.min_rate_bit_per_s is None else 100.0
    top_rate = 20 * top_weight * max(map(len, network.users_of))
    return {
        "price": (bits, 0.0, 1e-3 * top_weight / network.noise_w.max(), boost * top_weight / noise_w),
        "interference": (bits, 0.0, noise_w, 1e4 * network.noise_w.max(), 1.0),
        "rate": (fine, 0.0, 1e-8 * top_rate, top_rate),
        "power": (fine, 0.0, idle_w / network.pa_inefficiency, float(network.power_max_w.max())),
        "eta": (fine, 0.0, 1e-8 * top_rate / idle_w, top_rate / idle_w),
    }
