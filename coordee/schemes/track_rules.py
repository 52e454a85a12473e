"""What the nodes of `track` remember, and the rules that they follow. Its programs and the engine both call these.

A rule sees a cell without its idle users. Arrays are updated in place.
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable, compilable_inline
from coordee.model import pricing, starts
from coordee.model.arrays import assign, put
from coordee.model.beams import received
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Flags, Integers, Reals
from coordee.settings.options import Options, Settings
from coordee.world.network import CompiledNetwork
from coordee.world.timeline import period_slots

PERIOD_S = 0.01
REPEAT_PERIODS = 10  # over a lossy link, silence is no proof that the receiver is up to date
TOTALS_PRECISION = 3.0  # η matters more than any one price
TOTALS_PATIENCE = 10.0  # under traffic, rate and power swing with every burst, so their memory is this much longer
OWN_PRICE_SHARE = 0.1  # its own users' prices only start a BS's search, and full ones shut users out too soon
PRICE_FLOOR = 0.1  # of α/(noise + interference); changes below it are not worth a message


class Report(NamedTuple):
    """A BS's means, and who is busy."""

    price: Reals  # of its own users
    interference: Reals  # that it causes at the users reported on
    rate: float
    power: float
    busy: Flags  # of its own users


class Digest(NamedTuple):
    """The controller's message to a BS."""

    price: Reals  # of the users that it reports on
    interference: Reals  # from all other cells, at its own users
    eta: float
    busy: Flags  # of the users that it reports on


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
    """The last that a node has heard from each BS. A BS posts its own totals and traffic too."""

    prices: Reals  # [N]
    busy: Flags  # [N]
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
    busy_slots: Reals  # [N]: a user's means are over the slots in which it was busy, as far as this BS knew


class Outbox(NamedTuple):
    """What one receiver was last told, on the scale on which changes are judged."""

    levels: Reals
    busy: Flags
    told_s: Reals  # [1]; −∞ before the first message


def empty_board(network: CompiledNetwork, users_heard_about: int, *nodes: int) -> Board:
    cells, users = len(network.antennas), len(network.serving)
    return Board(
        prices=np.zeros((*nodes, users)),
        busy=np.ones((*nodes, users), bool),
        caused_w=np.zeros((*nodes, cells, users_heard_about)),
        rate=np.zeros((*nodes, cells)),
        power_w=np.zeros((*nodes, cells)),
        is_heard=np.zeros((*nodes, cells), bool),
    )


def empty_mind(network: CompiledNetwork, tuning: Tuning, *nodes: int) -> Mind:
    board = empty_board(network, 0 if tuning.is_star else np.bincount(network.serving).max(), *nodes)
    from_others_w, mean_price, mean_root_caused, busy_slots = np.zeros((4, *nodes, len(network.serving)))
    return Mind(board, from_others_w, np.zeros((*nodes, 1)), mean_price, mean_root_caused, busy_slots)


def empty_outbox(network: CompiledNetwork, *links: int) -> Outbox:
    users = len(network.serving)
    return Outbox(np.zeros((*links, users + 2)), np.ones((*links, users), bool), np.full((*links, 1), -math.inf))


# Choosing precoders


@compilable
def first_precoders(mind: Mind, network: CompiledNetwork, me: int, cell: CompiledCell) -> Complexes:
    w = starts.informed_start(cell, network.noise_w, network.cell_idle_power_w[me])
    # Too low a price confirms itself, since a drowned user asks little. So until it hears, a BS assumes the most.
    assign(mind.mean_price, network.weights / network.noise_w)
    assign(mind.board.prices, starts.highest_prices(cell, w, network.noise_w) if len(cell.own) else mind.mean_price)
    return w


@compilable
def answer(mind: Mind, network: CompiledNetwork, cell: CompiledCell) -> Complexes:
    """Return the best response to what has been heard. Only users that are believed busy are spared.

    Sparing an idle user, in case it has just turned busy, was tried at several strengths. It costs more than it saves.
    """
    prices, outside_w = mind.board.prices * mind.board.busy, cell.noise_w + mind.from_others_w[cell.own]
    return pricing.respond(cell, outside_w, prices, mind.mean_root_caused**2, eta_of(mind, network))


@compilable_inline
def eta_of(mind: Mind, network: CompiledNetwork) -> float:
    return mind.told_eta[0] or efficiency_heard(mind.board, network)


@compilable_inline
def efficiency_heard(board: Board, network: CompiledNetwork) -> float:
    """Return the efficiency of the cells that have been heard from."""
    rate = consumed_w = 0.0
    for bs in range(len(board.rate)):
        if board.is_heard[bs]:
            rate += board.rate[bs]
            consumed_w += network.pa_inefficiency * board.power_w[bs] + network.cell_idle_power_w[bs]
    return rate / consumed_w


# Remembering


@compilable_inline
def notice_traffic(mind: Mind, own: Integers, busy: Flags) -> None:
    put(mind.board.busy, own, busy)


@compilable
def remember(
    mind: Mind, network: CompiledNetwork, tuning: Tuning, me: int, cell: CompiledCell, w: Complexes, slot: int
) -> Reals:
    """Add this slot to the running means, and return the rates that the BS believes its busy users to have."""
    own, board = cell.own, mind.board
    signal_w, caused_w = received(cell, w)
    disturbance_w = cell.noise_w + mind.from_others_w[own] + caused_w[own]
    prices, rates = pricing.prices_of(cell.weights[own], signal_w, disturbance_w), np.log1p(signal_w / disturbance_w)
    rate = 0.0
    for beam, user in enumerate(own):
        _blend_in(mind.mean_price, user, prices[beam], share_of_newest(mind.busy_slots[user], tuning.memory_slots))
        board.prices[user] = OWN_PRICE_SHARE * mind.mean_price[user]
        rate += network.weights[user] * rates[beam]
    for user in range(len(caused_w)):
        if board.busy[user]:
            share = share_of_newest(mind.busy_slots[user], tuning.memory_slots)
            _blend_in(mind.mean_root_caused, user, math.sqrt(caused_w[user]), share)
            mind.busy_slots[user] += 1
    patience = TOTALS_PATIENCE if cell.load < 1 else 1.0
    share = max(1 / (slot + 1), share_of_newest(slot, tuning.memory_slots) / patience)
    _blend_in(board.rate, me, rate, share)
    _blend_in(board.power_w, me, pricing.total_power_w(w), share)
    board.is_heard[me] = True
    return rates


@compilable_inline
def share_of_newest(samples_before: float, memory_slots: float) -> float:
    """Return a new sample's weight in a running mean. The memory starts short and grows slowly, to forget the start."""
    return 1 / max(1.0, min(samples_before + 1.0, 4 + samples_before / 10, memory_slots))


@compilable_inline
def _blend_in(means: Reals, entry: int, sample: float, share: float) -> None:
    means[entry] = (1 - share) * means[entry] + share * sample


# Hearing


@compilable
def post(board: Board, sender: int, senders_users: Integers, columns: Integers, report: Report) -> None:
    put(board.prices, senders_users, report.price)
    put(board.busy, senders_users, report.busy)
    put(board.caused_w[sender], columns, report.interference)
    board.rate[sender], board.power_w[sender], board.is_heard[sender] = report.rate, report.power, True


@compilable
def hear_neighbour(mind: Mind, sender: int, senders_users: Integers, own: Integers, report: Report) -> None:
    post(mind.board, sender, senders_users, np.arange(len(own)), report)
    put(mind.from_others_w, own, total_interference_w(mind.board)[: len(own)])


@compilable
def hear_digest(mind: Mind, own: Integers, watched: Integers, digest: Digest) -> None:
    put(mind.board.prices, watched, digest.price)
    put(mind.board.busy, watched, digest.busy)
    put(mind.from_others_w, own, digest.interference)
    mind.told_eta[0] = digest.eta


@compilable
def total_interference_w(board: Board) -> Reals:
    total_w = np.zeros(board.caused_w.shape[1])
    for from_one_bs_w in board.caused_w:
        total_w += from_one_bs_w
    return total_w


# Telling


@compilable
def report_on(mind: Mind, me: int, own: Integers, users: Integers) -> Report:
    board = mind.board
    return Report(
        mind.mean_price[own], mind.mean_root_caused[users] ** 2, board.rate[me], board.power_w[me], board.busy[own]
    )


@compilable
def digest_for(board: Board, interference_w: Reals, eta: float, own: Integers, watched: Integers) -> Digest:
    return Digest(board.prices[watched], interference_w[own], eta, board.busy[watched])


@compilable
def must_report(
    outbox: Outbox,
    mind: Mind,
    network: CompiledNetwork,
    tuning: Tuning,
    me: int,
    own: Integers,
    users: Integers,
    slot: int,
    now_s: float,
) -> bool:
    """A BS tells of its traffic at once. It looks at its means once a period."""
    if slot % tuning.period_slots and not _has_switched(outbox, mind.board.busy[own]):
        return False
    report, idle_w, totals = report_on(mind, me, own, users), network.cell_idle_power_w[me], np.empty(2)
    totals[0] = (report.rate + eta_of(mind, network) * idle_w) ** TOTALS_PRECISION
    totals[1] = (network.pa_inefficiency * report.power + idle_w) ** TOTALS_PRECISION
    prices = report.price + _least_price(network, own, mind.from_others_w)
    levels = np.concatenate((prices, network.noise_w[users] + report.interference, totals))
    return _is_due(outbox, tuning, levels, report.busy, now_s)


@compilable
def must_pass_on(
    outbox: Outbox,
    network: CompiledNetwork,
    tuning: Tuning,
    digest: Digest,
    interference_w: Reals,
    own: Integers,
    watched: Integers,
    now_s: float,
) -> bool:
    prices = digest.price + _least_price(network, watched, interference_w)
    eta = np.full(1, digest.eta**TOTALS_PRECISION)
    levels = np.concatenate((prices, network.noise_w[own] + digest.interference, eta))
    return _is_due(outbox, tuning, levels, digest.busy, now_s)


@compilable
def _least_price(network: CompiledNetwork, users: Integers, interference_w: Reals) -> Reals:
    return PRICE_FLOOR * network.weights[users] / (network.noise_w[users] + interference_w[users])


@compilable_inline
def _has_switched(outbox: Outbox, busy: Flags) -> bool:
    for user in range(len(busy)):  # noqa: SIM110, since Numba compiles no generator here
        if busy[user] != outbox.busy[user]:
            return True
    return False


@compilable
def _is_due(outbox: Outbox, tuning: Tuning, levels: Reals, busy: Flags, now_s: float) -> bool:
    """Tell whether anything has changed by enough to be worth a message. If so, it counts as told.

    `levels` are the values, each with what it is small against, so that their ratios show what matters.
    """
    logarithms, silent_periods = np.log(levels + 1e-300), (now_s - outbox.told_s[0]) / tuning.period_s
    has_moved = (np.abs(logarithms - outbox.levels[: len(levels)]) > tuning.threshold).any()
    if not has_moved and not _has_switched(outbox, busy) and silent_periods < tuning.repeat_periods:
        return False
    assign(outbox.levels, logarithms)
    assign(outbox.busy, busy)
    outbox.told_s[0] = now_s
    return True
