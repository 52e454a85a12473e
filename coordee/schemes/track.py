"""`track`: in every slot each BS answers the last prices, interference and η that it has heard, on fresh channels.

Channels change faster than the backhaul can report them, so the BSs trade running means, and only those that
have moved. The programs come first, then their rules, and last the loop in which the engine calls the same rules.
This file runs unchanged as a scheme of one's own.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.quantiser import LogScale
from coordee.backhaul.ranges import Quantisers
from coordee.compiling.marks import compilable, compiled
from coordee.engine import mail as letters
from coordee.engine.cells import cells_of, store
from coordee.engine.forms import Compiled, Counts, Drop, Form, no_precoders
from coordee.engine.mail import Mail, PostOffice
from coordee.engine.wire import ETA, INTERFERENCE, POWER, PRICE, RATE, WIRE_SETTINGS, Control, Wire, bits_of
from coordee.model import floors, memory, pricing, starts
from coordee.model.arrays import assign, put
from coordee.model.beams import received
from coordee.model.cell_view import CellView
from coordee.model.network import CompiledNetwork
from coordee.model.own_settings import OwnSetting
from coordee.model.settings import Options, Settings
from coordee.model.timeline import WORLD, period_slots
from coordee.model.units import Complexes, Flags, Integers, Reals
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.plan import InTime
from coordee.runtime.scheme import LINK_EFFECTS, About, Accepts, Programs, Scheme, settings_under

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


# The programs


def station(node: Station) -> Program[None]:
    network, options, me = node.network.compiled, node.options, node.address
    tuning, cell = Tuning.of(options, node.settings), node.cell.robust()
    watched = cell.most_disturbed(options.report_users)
    neighbours = [j for j in node.stations if j != me and (options.report_users is None or j in cell.serving[watched])]
    outboxes = {peer: empty_outbox(network) for peer in ([CONTROLLER] if tuning.is_star else neighbours)}
    introduction = {"users": watched} if tuning.is_star and options.report_users is not None else {}
    mind, regulator = empty_mind(network, tuning), _floor_regulator(node)

    w = first_precoders(mind, network, me, cell)
    mind.board.prices[np.setdiff1d(cell.others, watched)] = 0
    node.start(w)
    for slot in itertools.count():
        rates = remember(mind, network, tuning, me, cell, w, slot)
        if slot % tuning.period_slots == 0:
            for peer, outbox in outboxes.items():
                users = watched if tuning.is_star else node.network.users_of[peer]
                if is_due(outbox, tuning, levels_of_report(mind, network, me, cell.own, users), node.time_s):
                    yield node.send(peer, **report_on(mind, me, cell.own, users)._asdict(), **introduction)
                    introduction = {}

        yield node.next_slot()
        for message in (yield node.poll()):
            if tuning.is_star:
                hear_digest(mind, cell.own, watched, Digest(**message))
            else:
                outboxes.setdefault(
                    message.sender, empty_outbox(network)
                )  # whoever disturbs this cell needs its prices
                hear_neighbour(mind, message.sender, node.network.users_of[message.sender], cell.own, Report(**message))
        cell = node.cell.robust()
        if regulator:
            raised = cell.weights.copy()
            raised[cell.own] = regulator.weights_in_time(rates)
            cell = replace(cell, weights=raised)
        w = answer(mind, network, cell)
        node.update(w)


def controller(node: Controller) -> Program[None]:
    """In a star, add up the interference, work out η, and pass on whatever has changed."""
    network, tuning = node.network.compiled, Tuning.of(node.options, node.settings)
    board, outboxes = empty_board(network, len(network.serving)), [empty_outbox(network) for _ in node.stations]
    watched = [np.flatnonzero(network.serving != j) for j in node.stations]
    while tuning.is_star:
        first = yield node.listen()
        yield node.sleep(tuning.gathering_s)
        for message in [first, *(yield node.poll())]:
            j = message.sender
            watched[j] = message.pop("users", watched[j])
            post(board, j, node.network.users_of[j], watched[j], Report(**message))
        eta, interference_w = efficiency_heard(board, network), total_interference_w(board)
        node.note(eta=eta)
        for j in np.flatnonzero(board.is_heard).tolist():
            own = node.network.users_of[j]
            levels = levels_of_digest(board, network, interference_w, eta, own, watched[j])
            if is_due(outboxes[j], tuning, levels, node.time_s):
                yield node.send(j, **Digest(board.prices[watched[j]], interference_w[own], eta)._asdict())


def _floor_regulator(node: Station) -> floors.Regulator | None:
    network, own = node.network, node.cell.own
    if network.floors_nat_per_s_hz is None:
        return None
    aims = FLOOR_MARGIN * network.floors_nat_per_s_hz[own]
    return floors.Regulator(network.weights[own], floors.unit_weights(network.weights)[own], aims)


def quantisers(network: Network, bits: int) -> dict[str, LogScale]:
    """Prices and interference matter against the noise, so their ranges need nothing of the channels."""
    noise_w, top_weight = float(network.noise_w.min()), float(network.weights.max()) or 1.0
    fine, idle_w = min(max(bits + 6, 10), 64), network.idle_power_w / network.cells
    boost = 1.0 if network.min_rate_bit_per_s is None else 100.0
    top_rate = 20 * top_weight * max(map(len, network.users_of))
    return {
        "price": LogScale(bits, 0.0, 1e-3 * top_weight / network.noise_w.max(), boost * top_weight / noise_w),
        "interference": LogScale(bits, 0.0, noise_w, 1e4 * network.noise_w.max(), crowding=1.0),
        "rate": LogScale(fine, 0.0, 1e-8 * top_rate, top_rate),
        "power": LogScale(fine, 0.0, idle_w / network.pa_inefficiency, float(network.power_max_w.max())),
        "eta": LogScale(fine, 0.0, 1e-8 * top_rate / idle_w, top_rate / idle_w),
    }


# What the nodes send and remember. Arrays are updated in place.


class Report(NamedTuple):
    """A BS's means."""

    price: Reals  # of its own users
    interference: Reals  # that it causes at the users reported on
    rate: float
    power: float


class Digest(NamedTuple):
    """The controller's message to a BS."""

    price: Reals  # of the users that it reports on
    interference: Reals  # from all other cells, at its own users
    eta: float


class Tuning(NamedTuple):
    is_star: bool
    threshold: float
    memory_slots: float
    period_s: float
    period_slots: int
    repeat_periods: float  # endless without loss
    gathering_s: float  # how long the controller waits for the other BSs, which report at the same moments

    @classmethod
    def of(cls, options: Options, own: Settings) -> "Tuning":
        period_s = options.period_s or PERIOD_S
        return cls(
            is_star=options.topology == "star",
            threshold=own["threshold"],
            memory_slots=own["memory_s"] / options.slot_s,
            period_s=period_s,
            period_slots=period_slots(options, PERIOD_S),
            repeat_periods=float(REPEAT_PERIODS) if options.loss else math.inf,
            gathering_s=period_s / 10,
        )


class Board(NamedTuple):
    """The last that a node has heard from each BS. A BS posts its own totals too."""

    prices: Reals  # [N]
    caused_w: Reals  # [K, the users that this node hears about]
    rate: Reals  # [K]
    power_w: Reals
    is_heard: Flags


class Mind(NamedTuple):
    """All that a BS keeps from one slot to the next."""

    board: Board
    from_others_w: Reals  # [N]: the interference from other cells, at its own users
    told_eta: Reals  # [1]: the controller's, or 0
    mean_price: Reals  # [N], for its own users
    mean_root_caused: Reals  # [N]; a plain mean of interference would follow its rare peaks


class Outbox(NamedTuple):
    """What one receiver was last told, on the scale on which changes are judged."""

    levels: Reals
    told_s: Reals  # [1]; −∞ before the first message


def empty_board(network: CompiledNetwork, users_heard_about: int, *nodes: int) -> Board:
    cells, users = len(network.antennas), len(network.serving)
    rate, power_w = np.zeros((2, *nodes, cells))
    caused_w = np.zeros((*nodes, cells, users_heard_about))
    return Board(np.zeros((*nodes, users)), caused_w, rate, power_w, np.zeros((*nodes, cells), bool))


def empty_mind(network: CompiledNetwork, tuning: Tuning, *nodes: int) -> Mind:
    board = empty_board(network, 0 if tuning.is_star else np.bincount(network.serving).max(), *nodes)
    from_others_w, mean_price, mean_root_caused = np.zeros((3, *nodes, len(network.serving)))
    return Mind(board, from_others_w, np.zeros((*nodes, 1)), mean_price, mean_root_caused)


def empty_outbox(network: CompiledNetwork, *links: int) -> Outbox:
    return Outbox(np.zeros((*links, len(network.serving) + 2)), np.full((*links, 1), -math.inf))


# The rules


@compilable
def first_precoders(mind: Mind, network: CompiledNetwork, me: int, cell: CellView) -> Complexes:
    w = starts.informed_start(cell, network.noise_w, network.cell_idle_power_w[me])
    # Too low a price confirms itself, since a drowned user asks little. So until it hears, a BS assumes the most.
    assign(mind.board.prices, starts.highest_prices(cell, w, network.noise_w))
    return w


@compilable
def answer(mind: Mind, network: CompiledNetwork, cell: CellView) -> Complexes:
    """Return the best response to what has been heard."""
    outside_w = cell.noise_w + mind.from_others_w[cell.own]
    return pricing.respond(cell, outside_w, mind.board.prices, mind.mean_root_caused**2, eta_of(mind, network))


@compilable
def remember(
    mind: Mind, network: CompiledNetwork, tuning: Tuning, me: int, cell: CellView, w: Complexes, slot: int
) -> Reals:
    """Add this slot to the running means, and return the rates that the BS believes its users to have."""
    own, board, share = cell.own, mind.board, share_of_newest(slot, tuning)
    signal_w, caused_w = received(cell, w)
    disturbance_w = cell.noise_w + mind.from_others_w[own] + caused_w[own]
    prices = (1 - share) * mind.mean_price[own] + share * pricing.prices_of(cell.weights[own], signal_w, disturbance_w)
    put(mind.mean_price, own, prices)
    put(board.prices, own, OWN_PRICE_SHARE * prices)
    assign(mind.mean_root_caused, (1 - share) * mind.mean_root_caused + share * np.sqrt(caused_w))
    rates = np.log1p(signal_w / disturbance_w)
    board.rate[me] = (1 - share) * board.rate[me] + share * (network.weights[own] * rates).sum()
    board.power_w[me] = (1 - share) * board.power_w[me] + share * pricing.total_power_w(w)
    board.is_heard[me] = True
    return rates


@compilable
def share_of_newest(samples_before: int, tuning: Tuning) -> float:
    """Return a new sample's weight in a running mean. The memory starts short and grows slowly, to forget the start."""
    return 1 / max(1.0, min(samples_before + 1.0, 4 + samples_before / 10, tuning.memory_slots))


@compilable
def report_on(mind: Mind, me: int, own: Integers, users: Integers) -> Report:
    return Report(mind.mean_price[own], mind.mean_root_caused[users] ** 2, mind.board.rate[me], mind.board.power_w[me])


@compilable
def post(board: Board, sender: int, senders_users: Integers, columns: Integers, report: Report) -> None:
    put(board.prices, senders_users, report.price)
    put(board.caused_w[sender], columns, report.interference)
    board.rate[sender], board.power_w[sender], board.is_heard[sender] = report.rate, report.power, True


@compilable
def hear_neighbour(mind: Mind, sender: int, senders_users: Integers, own: Integers, report: Report) -> None:
    post(mind.board, sender, senders_users, np.arange(len(own)), report)
    put(mind.from_others_w, own, total_interference_w(mind.board)[: len(own)])


@compilable
def hear_digest(mind: Mind, own: Integers, watched: Integers, digest: Digest) -> None:
    put(mind.board.prices, watched, digest.price)
    put(mind.from_others_w, own, digest.interference)
    mind.told_eta[0] = digest.eta


@compilable
def total_interference_w(board: Board) -> Reals:
    total_w = np.zeros(board.caused_w.shape[1])
    for from_one_bs_w in board.caused_w:
        total_w += from_one_bs_w
    return total_w


@compilable
def efficiency_heard(board: Board, network: CompiledNetwork) -> float:
    """Return the efficiency of the cells that have been heard from."""
    idle_w = (network.cell_idle_power_w * board.is_heard).sum()
    return board.rate.sum() / (network.pa_inefficiency * board.power_w.sum() + idle_w)


@compilable
def eta_of(mind: Mind, network: CompiledNetwork) -> float:
    return mind.told_eta[0] or efficiency_heard(mind.board, network)


@compilable
def levels_of_report(mind: Mind, network: CompiledNetwork, me: int, own: Integers, users: Integers) -> Reals:
    """Return a report's values, each with what it is small against, so that their ratios show what matters."""
    report, idle_w, totals = report_on(mind, me, own, users), network.cell_idle_power_w[me], np.empty(2)
    totals[0] = (report.rate + eta_of(mind, network) * idle_w) ** TOTALS_PRECISION
    totals[1] = (network.pa_inefficiency * report.power + idle_w) ** TOTALS_PRECISION
    prices = report.price + _least_price(network, own, mind.from_others_w)
    return np.concatenate((prices, network.noise_w[users] + report.interference, totals))


@compilable
def levels_of_digest(
    board: Board, network: CompiledNetwork, interference_w: Reals, eta: float, own: Integers, watched: Integers
) -> Reals:
    prices = board.prices[watched] + _least_price(network, watched, interference_w)
    return np.concatenate((prices, network.noise_w[own] + interference_w[own], np.full(1, eta**TOTALS_PRECISION)))


@compilable
def _least_price(network: CompiledNetwork, users: Integers, interference_w: Reals) -> Reals:
    return PRICE_FLOOR * network.weights[users] / (network.noise_w[users] + interference_w[users])


@compilable
def is_due(outbox: Outbox, tuning: Tuning, levels: Reals, now_s: float) -> bool:
    """Tell whether any level has moved by enough to be worth a message. If so, it counts as told."""
    logarithms, silent_periods = np.log(levels + 1e-300), (now_s - outbox.told_s[0]) / tuning.period_s
    has_moved = (np.abs(logarithms - outbox.levels[: len(levels)]) > tuning.threshold).any()
    if not has_moved and silent_periods < tuning.repeat_periods:
        return False
    assign(outbox.levels, logarithms)
    outbox.told_s[0] = now_s
    return True


# The same on the engine. Minds and outboxes have the nodes as their first axes.


def _on_engine(drop: Drop) -> Counts | None:
    network, tuning = drop.network.compiled, Tuning.of(drop.options, settings_under(own_settings, drop.options))
    cells, office = drop.problem.cells, PostOffice(drop, Quantisers(quantisers))
    minds, outboxes = empty_mind(network, tuning, cells), empty_outbox(network, cells + 1, cells + 1)
    board, woke_s = empty_board(network, drop.problem.users), np.zeros(1)
    for slots, channels in drop.blocks():
        precoders = no_precoders(channels)
        wire, mail = office.ready_for(len(channels))
        _advance(network, tuning, minds, board, outboxes, woke_s, wire, mail, slots.start, channels, precoders)
        drop.transmit(channels, precoders)
    return office.counts(rounds=drop.timeline.slots - 1)


@compiled("track")
def _advance(
    network: CompiledNetwork,
    tuning: Tuning,
    minds: Mind,
    board: Board,
    outboxes: Outbox,
    woke_s: Reals,
    wire: Wire,
    mail: Mail,
    first_slot: int,
    channels: Complexes,
    precoders: Complexes,
) -> None:
    users_of, watched_by = [], []
    for bs in range(wire.controller):
        users_of.append(np.nonzero(network.serving == bs)[0])
        watched_by.append(np.nonzero(network.serving != bs)[0])
    for slot in range(first_slot, first_slot + len(channels)):
        now_s = slot * mail.slot_s
        for me, cell in enumerate(cells_of(network, channels[slot - first_slot])):
            mind = _mind_of(minds, me)
            for sender in range(wire.controller + 1):
                while letters.has_arrived(mail, sender, me, now_s):
                    letter = letters.take(mail, sender, me)
                    if tuning.is_star:
                        hear_digest(mind, cell.own, watched_by[me], _digest_in(mail, letter))
                    else:
                        hear_neighbour(mind, sender, users_of[sender], cell.own, _report_in(mail, letter))
            w = answer(mind, network, cell) if slot else first_precoders(mind, network, me, cell)
            store(cell, w, precoders[slot - first_slot])
            letters.note_age(mail, me, slot)
            remember(mind, network, tuning, me, cell, w, slot)
            if slot % tuning.period_slots == 0:
                for peer in letters.peers_of(wire, me):
                    users = watched_by[me] if tuning.is_star else users_of[peer]
                    levels = levels_of_report(mind, network, me, cell.own, users)
                    if is_due(_outbox_of(outboxes, me, peer), tuning, levels, now_s):
                        _send_report(wire, mail, me, peer, now_s, report_on(mind, me, cell.own, users))

        while True:  # the controller, until the next slot begins
            now_s = max(letters.next_arrival_s(mail, wire.controller), woke_s[0]) + tuning.gathering_s
            if now_s >= (slot + 1 - 1e-9) * mail.slot_s:
                break
            woke_s[0] = now_s
            for bs in range(wire.controller):
                while letters.has_arrived(mail, bs, wire.controller, now_s):
                    letter = letters.take(mail, bs, wire.controller)
                    post(board, bs, users_of[bs], watched_by[bs], _report_in(mail, letter))
            eta, interference_w = efficiency_heard(board, network), total_interference_w(board)
            for bs in range(wire.controller):
                levels = levels_of_digest(board, network, interference_w, eta, users_of[bs], watched_by[bs])
                if board.is_heard[bs] and is_due(_outbox_of(outboxes, wire.controller, bs), tuning, levels, now_s):
                    digest = Digest(board.prices[watched_by[bs]], interference_w[users_of[bs]], eta)
                    _send_digest(wire, mail, bs, now_s, digest)


@compilable
def _mind_of(minds: Mind, bs: int) -> Mind:
    boards = minds.board
    board = Board(boards.prices[bs], boards.caused_w[bs], boards.rate[bs], boards.power_w[bs], boards.is_heard[bs])
    return Mind(board, minds.from_others_w[bs], minds.told_eta[bs], minds.mean_price[bs], minds.mean_root_caused[bs])


@compilable
def _outbox_of(outboxes: Outbox, sender: int, receiver: int) -> Outbox:
    return Outbox(outboxes.levels[sender, receiver], outboxes.told_s[sender, receiver])


@compilable
def _send_report(wire: Wire, mail: Mail, me: int, peer: int, now_s: float, report: Report) -> None:
    totals = Control(reals=2, bits=bits_of(wire, RATE) + bits_of(wire, POWER), is_quantised=True, must_resend=True)
    letter = letters.send(mail, wire, me, peer, now_s, report.price, report.interference, totals)
    letters.enclose(mail, wire, letter, me, RATE, report.rate)
    letters.enclose(mail, wire, letter, me, POWER, report.power)


@compilable
def _send_digest(wire: Wire, mail: Mail, bs: int, now_s: float, digest: Digest) -> None:
    eta = Control(reals=1, bits=bits_of(wire, ETA), is_quantised=True, must_resend=True)
    letter = letters.send(mail, wire, wire.controller, bs, now_s, digest.price, digest.interference, eta)
    letters.enclose(mail, wire, letter, wire.controller, ETA, digest.eta)


@compilable
def _report_in(mail: Mail, letter: int) -> Report:
    values = mail.values[letter]
    return Report(values[PRICE], values[INTERFERENCE], values[RATE, 0], values[POWER, 0])


@compilable
def _digest_in(mail: Mail, letter: int) -> Digest:
    values = mail.values[letter]
    return Digest(values[PRICE], values[INTERFERENCE], values[ETA, 0])


SCHEME = Scheme(
    "track",
    Programs(station, controller, quantisers=Quantisers(quantisers)),
    Accepts(LINK_EFFECTS.union(honours), own_settings, memory_bytes=memory.pricing_bytes),
    InTime.ENDLESS,
    Compiled(in_time=Form(_on_engine, WIRE_SETTINGS.union(WORLD, ["period_s", "own"]))),
    About(
        "In every slot, each BS answers the last prices that it has heard, on its own fresh channels",
        sends="running means of prices, interference, rate and power, when they have moved",
    ),
)
