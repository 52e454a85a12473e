"""`track`: in every slot each BS answers the last prices, interference and η that it has heard, on fresh channels.

Channels change faster than the backhaul can report them, so the BSs trade running means, and only those that have
moved. Who is busy they tell at once. The rules are in track_rules.py. Here are the programs, and after them the loop
in which the engine calls the same rules. This file runs unchanged as a scheme of one's own.
"""

import itertools

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.payload import Value
from coordee.backhaul.quantiser import LogScale
from coordee.backhaul.ranges import Quantisers
from coordee.compiling.marks import compilable, compiled
from coordee.engine import mail as letters
from coordee.engine.cells import Known, own_view, store
from coordee.engine.forms import Compiled, Counts, Drop, Form, no_precoders
from coordee.engine.mail import FLAGS, Mail, PostOffice
from coordee.engine.wire import ETA, INTERFERENCE, POWER, PRICE, RATE, WIRE_SETTINGS, Control, Wire, bits_of
from coordee.model import floors
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Reals
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.plan import InTime
from coordee.runtime.port import Message
from coordee.runtime.scheme import LINK_EFFECTS, About, Accepts, Programs, Scheme, settings_under
from coordee.schemes import track_rules as rules
from coordee.schemes.track_rules import Board, Digest, Mind, Outbox, Report, Tuning
from coordee.settings.own import OwnSetting
from coordee.world import memory
from coordee.world.network import CompiledNetwork
from coordee.world.timeline import SLOT_ROUNDING, SOUNDING, WORLD

live = True
honours = ("topology", "report_users", "min_rate_bit_per_s")
own_settings = {
    "threshold": OwnSetting(0.3, "A mean is sent when its natural logarithm has moved by more than this", least=0),
    "memory_s": OwnSetting(0.1, "The running means forget after about this long", least=0),
}

FLOOR_MARGIN = 1.1  # a BS knows only the mean interference, so it cannot be sure of its users' rates


def station(node: Station) -> Program[None]:
    network, options, me, own = node.network.compiled, node.options, node.address, node.cell.own
    tuning, watched = Tuning.of(options, node.settings), node.cell.robust().most_disturbed(options.report_users)
    neighbours = [
        j for j in node.stations if j != me and (options.report_users is None or j in network.serving[watched])
    ]
    outboxes = {peer: rules.empty_outbox(network) for peer in ([CONTROLLER] if tuning.is_star else neighbours)}
    introduction = {"users": watched} if tuning.is_star and options.report_users is not None else {}
    mind, regulator, cell = rules.empty_mind(network, tuning), _floor_regulator(node), _busy_cell(node)

    rules.notice_traffic(mind, own, node.cell.busy)
    w = rules.first_precoders(mind, network, me, cell)
    mind.board.prices[np.setdiff1d(node.cell.others, watched)] = 0
    node.start(node.cell.with_idle_rows(w))
    for slot in itertools.count():
        rates, was_busy = rules.remember(mind, network, tuning, me, cell, w, slot), node.cell.busy
        for peer, outbox in outboxes.items():
            users = watched if tuning.is_star else node.network.users_of[peer]
            if rules.must_report(outbox, mind, network, tuning, me, own, users, slot, node.time_s):
                yield node.send(peer, **_packed(rules.report_on(mind, me, own, users)), **introduction)
                introduction = {}

        yield node.next_slot()
        for message in (yield node.poll()):
            if tuning.is_star:
                rules.hear_digest(mind, own, watched, Digest(**_with_flags(message)))
                continue
            if message.sender not in outboxes:  # whoever disturbs this cell needs its prices
                outboxes[message.sender] = rules.empty_outbox(network)
            senders_users = node.network.users_of[message.sender]
            rules.hear_neighbour(mind, message.sender, senders_users, own, Report(**_with_flags(message)))
        rules.notice_traffic(mind, own, node.cell.busy)
        cell = _busy_cell(node)
        if regulator:
            cell.weights[own] = regulator.weights_in_time(rates, was_busy) * node.cell.busy
        w = rules.answer(mind, network, cell)
        node.update(node.cell.with_idle_rows(w))


def controller(node: Controller) -> Program[None]:
    """In a star, add up the interference, work out η, and pass on whatever has changed."""
    network, tuning = node.network.compiled, Tuning.of(node.options, node.settings)
    board = rules.empty_board(network, node.network.users)
    outboxes = [rules.empty_outbox(network) for _ in node.stations]
    watched = [np.flatnonzero(network.serving != j) for j in node.stations]
    while tuning.is_star:
        first = yield node.listen()
        yield node.sleep(tuning.gathering_s)
        for message in [first, *(yield node.poll())]:
            j = message.sender
            watched[j] = message.pop("users", watched[j])
            rules.post(board, j, node.network.users_of[j], watched[j], Report(**_with_flags(message)))
        eta, interference_w = rules.efficiency_heard(board, network), rules.total_interference_w(board)
        node.note(eta=eta)
        for j in np.flatnonzero(board.is_heard).tolist():
            own = node.network.users_of[j]
            digest = rules.digest_for(board, interference_w, eta, own, watched[j])
            if rules.must_pass_on(outboxes[j], network, tuning, digest, interference_w, own, watched[j], node.time_s):
                yield node.send(j, **_packed(digest))


def _busy_cell(node: Station) -> CompiledCell:
    """Return the expected channels and the busy users, with weights that a rule may change."""
    cell = node.cell.robust().without_idle_users().compiled
    return cell._replace(weights=cell.weights.copy())


def _packed(values: Report | Digest) -> dict[str, Value]:
    """Flags travel only if a user is idle, so full load pays nothing for them."""
    return {kind: value for kind, value in values._asdict().items() if kind != "busy" or not values.busy.all()}


def _with_flags(message: Message) -> Message:
    message.setdefault("busy", np.ones(len(message["price"]), bool))
    return message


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


# The same on the engine. Minds and outboxes have the nodes as their first axes.


def _on_engine(drop: Drop) -> Counts | None:
    network, cells, office = drop.network.compiled, drop.problem.cells, PostOffice(drop, Quantisers(quantisers))
    tuning = Tuning.of(drop.options, settings_under(own_settings, drop.options))
    minds, outboxes = rules.empty_mind(network, tuning, cells), rules.empty_outbox(network, cells + 1, cells + 1)
    board, woke_s = rules.empty_board(network, drop.problem.users), np.zeros(1)
    for slots, channels, known in drop.known_blocks(is_robust=True):
        precoders = no_precoders(channels)
        wire, mail = office.ready_for(len(channels))
        _advance(network, tuning, minds, board, outboxes, woke_s, wire, mail, slots.start, known, precoders)
        drop.transmit(slots, channels, precoders)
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
    known: Known,
    precoders: Complexes,
) -> None:
    users_of, watched_by, controller = [], [], wire.controller
    for bs in range(controller):
        users_of.append(np.nonzero(network.serving == bs)[0])
        watched_by.append(np.nonzero(network.serving != bs)[0])
    for row in range(len(precoders)):
        slot = first_slot + row
        now_s = slot * mail.slot_s
        for me, own in enumerate(users_of):
            mind, cell = _mind_of(minds, me), own_view(network, known, row, me)
            for sender in range(controller + 1):
                while letters.has_arrived(mail, sender, me, now_s):
                    letter = letters.take(mail, sender, me)
                    if tuning.is_star:
                        rules.hear_digest(mind, own, watched_by[me], _digest_in(mail, letter))
                    else:
                        rules.hear_neighbour(mind, sender, users_of[sender], own, _report_in(mail, letter))
            rules.notice_traffic(mind, own, known.busy[row][own])
            w = rules.answer(mind, network, cell) if slot else rules.first_precoders(mind, network, me, cell)
            store(cell, w, precoders[row])
            letters.note_age(mail, me, slot)
            rules.remember(mind, network, tuning, me, cell, w, slot)
            for peer in letters.peers_of(wire, me):
                users, outbox = watched_by[me] if tuning.is_star else users_of[peer], _outbox_of(outboxes, me, peer)
                if rules.must_report(outbox, mind, network, tuning, me, own, users, slot, now_s):
                    _send_report(wire, mail, me, peer, now_s, rules.report_on(mind, me, own, users))

        while True:  # the controller, until the next slot begins
            now_s = max(letters.next_arrival_s(mail, controller), woke_s[0]) + tuning.gathering_s
            if now_s >= (slot + 1 - SLOT_ROUNDING) * mail.slot_s:
                break
            woke_s[0] = now_s
            for bs, own in enumerate(users_of):
                while letters.has_arrived(mail, bs, controller, now_s):
                    rules.post(board, bs, own, watched_by[bs], _report_in(mail, letters.take(mail, bs, controller)))
            eta, interference_w = rules.efficiency_heard(board, network), rules.total_interference_w(board)
            for bs, own in enumerate(users_of):
                outbox, watched = _outbox_of(outboxes, controller, bs), watched_by[bs]
                digest = rules.digest_for(board, interference_w, eta, own, watched)
                if board.is_heard[bs] and rules.must_pass_on(
                    outbox, network, tuning, digest, interference_w, own, watched, now_s
                ):
                    _send_digest(wire, mail, bs, now_s, digest)


@compilable
def _mind_of(minds: Mind, bs: int) -> Mind:
    boards = minds.board
    return Mind(
        Board(
            boards.prices[bs],
            boards.busy[bs],
            boards.caused_w[bs],
            boards.rate[bs],
            boards.power_w[bs],
            boards.is_heard[bs],
        ),
        minds.from_others_w[bs],
        minds.told_eta[bs],
        minds.mean_price[bs],
        minds.mean_root_caused[bs],
        minds.busy_slots[bs],
    )


@compilable
def _outbox_of(outboxes: Outbox, sender: int, receiver: int) -> Outbox:
    return Outbox(outboxes.levels[sender, receiver], outboxes.busy[sender, receiver], outboxes.told_s[sender, receiver])


@compilable
def _send_report(wire: Wire, mail: Mail, me: int, peer: int, now_s: float, report: Report) -> None:
    totals = Control(reals=2, bits=bits_of(wire, RATE) + bits_of(wire, POWER), is_quantised=True, must_resend=True)
    letter = letters.send(mail, wire, me, peer, now_s, report.price, report.interference, report.busy, totals)
    letters.enclose(mail, wire, letter, me, RATE, report.rate)
    letters.enclose(mail, wire, letter, me, POWER, report.power)


@compilable
def _send_digest(wire: Wire, mail: Mail, bs: int, now_s: float, digest: Digest) -> None:
    eta = Control(reals=1, bits=bits_of(wire, ETA), is_quantised=True, must_resend=True)
    letter = letters.send(mail, wire, wire.controller, bs, now_s, digest.price, digest.interference, digest.busy, eta)
    letters.enclose(mail, wire, letter, wire.controller, ETA, digest.eta)


@compilable
def _report_in(mail: Mail, letter: int) -> Report:
    values = mail.values[letter]
    return Report(values[PRICE], values[INTERFERENCE], values[RATE, 0], values[POWER, 0], values[FLAGS] > 0)


@compilable
def _digest_in(mail: Mail, letter: int) -> Digest:
    values = mail.values[letter]
    return Digest(values[PRICE], values[INTERFERENCE], values[ETA, 0], values[FLAGS] > 0)


SCHEME = Scheme(
    "track",
    Programs(station, controller, quantisers=Quantisers(quantisers)),
    Accepts(LINK_EFFECTS.union(honours), own_settings, controls_a_mesh=False, memory_bytes=memory.pricing_bytes),
    InTime.ENDLESS,
    Compiled(in_time=Form(_on_engine, WIRE_SETTINGS.union(WORLD, SOUNDING, ["period_s", "own"]))),
    About(
        "In every slot, each BS answers the last prices that it has heard, on its own fresh channels",
        sends="who is busy; and means of prices, interference, rate and power, when they have moved",
        messages_say={
            "rate": "{sender} tells {receiver} who is busy, and its mean prices, interference, rate and power.",
            "eta": "{sender} passes on who is busy, prices, interference and η, for {receiver} to answer.",
        },
    ),
)
