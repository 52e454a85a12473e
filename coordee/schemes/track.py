"""`track`: in every slot each BS gives its best response, on its own current CSI, to the last means that it received.

Time-varying channels change faster than the backhaul can report them. So the BSs exchange running means, and only when
those have changed.

Update equations. In every slot, with the price π and the best response of fast.py, a BS computes

    precoders   W ← the best response to the last received prices of the active users, interference and η
    means       x̄ ← (1 − β)·x̄ + β·x, for its users' prices, the root of the interference that it causes at each user,
                and its sum rate and transmit power; β falls from 1 to about slot_s/memory_s
    efficiency  η = Σ mean rate / Σ (ξ·mean power + static power), over the cells that have reported

Source: combining timely local CSI with delayed shared knowledge is the idea of Miretti and Stańczak, "Unlocking the
potential of local CSI in cell-free networks with channel aging and fronthaul delays", arXiv:2404.12786.

Messages. Once in `period_s` a BS sends a `Report`, if the logarithm of a mean has changed by more than `threshold`. It
sends one at once when one of its users becomes active or inactive. In a mesh, reports go to the neighbours. In a star
they go to the controller, which sends each BS a `Digest` under the same threshold. Under `pilot_hold_s`, a BS
also takes a user to be active as soon as that user's pilots resume.

Copy this file to make a scheme of your own. The two programs come first, then the rules that they follow. A rule sees a
cell without its inactive users, updates arrays in place, and in the original file keeps to what Numba accepts.

A sweep compiles the rules in this file, so it follows an edit to them. The order of the programs' steps is written
again in compiled/track.py, and tests/simulator/test_kernels.py checks that the two agree. After an edit to a program,
run `coordee sweep --messages`.
"""

import itertools
import math
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import coordee
from coordee import CONTROLLER, Cell, Controller, Field, LogScale, Message, Network, OwnSetting, Program, Station

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

PERIOD_S = 0.01
REPEAT_PERIODS = 10  # over a lossy link, an unchanged update is sent again after this many periods
TOTALS_PRECISION = 3.0  # η matters more than any one price
TOTALS_MEMORY_FACTOR = 10.0  # under traffic, rate and power swing with every burst, so their memory is this much longer
OWN_PRICE_SHARE = 0.1  # its own users' prices only start a BS's search, and full ones shut users out too soon
NEGLIGIBLE_PRICE = 0.1  # of α/(noise + interference); changes below it are not worth a message
MIN_RATE_MARGIN = 1.1  # a BS knows only the mean interference, so it cannot be sure of its users' rates


class Report(NamedTuple):
    """A BS's means, and which of its users are active (`busy`)."""

    price: Annotated[Reals, Field.SENDERS_USERS]
    interference: Annotated[Reals, Field.RECEIVERS_USERS]
    rate: Annotated[float, Field.NUMBER]
    power: Annotated[float, Field.NUMBER]
    busy: Annotated[Flags, Field.SENDERS_FLAGS]


class Digest(NamedTuple):
    """The controller's message to a BS, on all other cells."""

    price: Annotated[Reals, Field.SENDERS_USERS]
    interference: Annotated[Reals, Field.RECEIVERS_USERS]
    eta: Annotated[float, Field.NUMBER]
    busy: Annotated[Flags, Field.SENDERS_FLAGS]


def station(node: Station) -> Program[None]:
    """In every slot, update the means, send the reports that are due, receive, and choose new precoders."""
    network, options, tuning = node.network, node.options, Tuning.of(node.options, **node.settings)
    state = new_state(network, tuning, node.address)
    regulator = coordee.FloorRegulator.at(state.own, network.weights, network.floors_nat_per_s_hz, MIN_RATE_MARGIN)
    watched = node.cell.robust().most_disturbed(options.report_users, among=node.neighbours)
    peers = [j for j in node.neighbours if options.report_users is None or j in network.serving[watched]]
    last_sent = {peer: nothing_sent(network) for peer in ([CONTROLLER] if tuning.is_star else peers)}
    introduction = {"users": watched} if tuning.is_star and options.report_users is not None else {}

    cell = node.cell.robust().without_idle_users()
    put(state.received.busy, state.own, node.cell.busy)
    note_pilots(state, tuning, cell)
    w = first_precoders(state, network, cell, watched)
    node.start(node.cell.with_idle_rows(w))
    slot, last_slot = 0, -1  # a slow processor skips some
    for turn in itertools.count():
        rates, busy = update_means(state, network, tuning, cell, w, turn), node.cell.busy
        for peer in last_sent:
            if may_report(last_sent[peer], busy, tuning, slot, last_slot):
                users = watched if tuning.is_star else network.users_of[peer]
                report = report_on(state, users)
                update = update_in_report(report, state, network, users)
                if is_due(last_sent[peer], update, tuning, slot * options.slot_s):
                    mark_sent(last_sent[peer], update, slot * options.slot_s)
                    yield node.send(peer, **packed(report), **introduction)
                    introduction = {}

        yield node.next_slot()
        slot, last_slot = round(node.time_s / options.slot_s), slot
        for message in (yield node.poll()):
            if tuning.is_star:
                receive_digest(state, watched, Digest(**with_flags(message)))
            else:
                if message.sender not in last_sent:  # a BS that interferes with this cell needs its prices
                    last_sent[message.sender] = nothing_sent(network)
                receive_from_neighbour(
                    state, message.sender, network.users_of[message.sender], Report(**with_flags(message))
                )

        put(state.received.busy, state.own, node.cell.busy)
        cell = node.cell.robust().without_idle_users()
        if regulator:
            cell = replace(cell, weights=cell.weights.copy())
            cell.weights[state.own] = regulator.weights_in_time(rates, busy) * node.cell.busy
        note_pilots(state, tuning, cell)
        w = best_response(state, network, cell)
        node.update(node.cell.with_idle_rows(w))


def controller(node: Controller) -> Program[None]:
    """In a star, add up the interference, compute η, and forward whatever has changed."""
    network, tuning = node.network, Tuning.of(node.options, **node.settings)
    received, last_sent = nothing_received(network, network.users), [nothing_sent(network) for _ in node.stations]
    watched = [network.users_near(j) for j in node.stations]
    while tuning.is_star:
        first = yield node.listen()
        yield node.sleep(tuning.gathering_s)
        for message in [first, *(yield node.poll())]:
            j = message.sender
            watched[j] = message.pop("users", watched[j])
            receive_report(received, j, network.users_of[j], watched[j], Report(**with_flags(message)))
        eta, interference_w = reported_efficiency(received, network), total_interference_w(received)
        node.note(eta=eta)
        node.compute(controllers_flops(len(node.stations), network.users))
        for j in np.flatnonzero(received.has_reported).tolist():
            digest = digest_for(received, interference_w, eta, network.users_of[j], watched[j])
            update = update_in_digest(digest, network, interference_w, network.users_of[j], watched[j])
            if is_due(last_sent[j], update, tuning, node.time_s):
                mark_sent(last_sent[j], update, node.time_s)
                yield node.send(j, **packed(digest))


def packed(values: Report | Digest) -> dict[str, ArrayLike]:
    """Return a message's fields. The activity flags are sent only if a user is inactive, so full load pays nothing."""
    return {kind: value for kind, value in values._asdict().items() if kind != "busy" or not values.busy.all()}


def with_flags(message: Message) -> Message:
    """Return a received message with its activity flags. Where none were sent, every user is active."""
    message.setdefault("busy", np.ones(len(message["price"]), bool))
    return message


def quantisers(network: Network, bits: int) -> dict[str, LogScale]:
    """Return each kind's quantiser. Prices and interference matter relative to the noise, so no range needs CSI."""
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


def refuses(options: coordee.Options, demands: object) -> list[str]:
    """Return the settings that clash. A BS chooses the users to report on once, so it needs all their pilots then."""
    clashes = options.report_users is not None and options.pilot_hold_s is not None
    return ["report_users together with pilot_hold_s"] if clashes else []


SCHEME = coordee.Scheme(
    "track",
    coordee.Programs(station, controller, quantisers=coordee.Quantisers(quantisers)),
    coordee.Accepts(
        coordee.LINK_EFFECTS | {"topology", "report_users", "neighbours", "min_rate_bit_per_s", "subspace"},
        {
            "threshold": OwnSetting(
                0.3,
                "A mean is sent when its natural logarithm has moved by more than this",
                least=0,
                tries=(0, 0.1, 1, 3, 10),
            ),
            "memory_s": OwnSetting(0.1, "The running means forget after about this long", least=0),
        },
        refuses=refuses,
        controls_a_mesh=False,
        prices_beams=True,
        tries=lambda options, is_time_varying: [
            {"topology": ("mesh", "star"), "predict": (False, True)},
            {"bits": (4, 2, 3, 6, 8, 64)},
            # A short memory is of use only if the means are sent often.
            {
                "period_s": [round(n * options.slot_s, 12) for n in (10, 1, 3, 30, 100)],
                "memory_s": (0.1, 0, 0.003, 0.02, 0.5, 2),
            },
        ],
    ),
    coordee.InTime.ENDLESS,
    coordee.About(
        "In every slot, each BS responds to the last prices that it received, with its own current CSI",
        title="Price tracking",
        sends="which users are active; and means of prices, interference, rate and power, when they have changed",
        messages_say={
            "rate": "{sender} sends {receiver} its mean prices, interference, rate and power, and any inactive users.",
            "eta": "{sender} sends {receiver} η, and the other cells' prices, interference and any inactive users.",
        },
    ),
)


# What the nodes keep


class Tuning(NamedTuple):
    """The settings, in a record that Numba accepts."""

    is_star: bool
    threshold: float
    memory_slots: float
    period_s: float
    period_slots: int
    repeat_periods: float  # infinite without loss
    gathering_s: float  # how long the controller waits for the other BSs, which report at the same moments
    pilots_show_activity: bool

    @classmethod
    def of(cls, options: coordee.Options, threshold: float, memory_s: float, **further: object) -> "Tuning":
        period_s, repeat_periods = options.period_s or PERIOD_S, float(REPEAT_PERIODS) if options.loss else math.inf
        timing = (memory_s / options.slot_s, period_s, options.period_slots(PERIOD_S), repeat_periods, period_s / 10)
        return cls(options.topology == "star", threshold, *timing, options.pilot_hold_s is not None)


class Received(NamedTuple):
    """The last values that a node has received from each BS. A BS enters its own totals and traffic too."""

    prices: Reals  # [N]
    busy: Flags  # [N]
    caused_w: Reals  # [K, the users whose interference is reported to this node]
    rate: Reals  # [K]
    power_w: Reals
    has_reported: Flags


class StationState(NamedTuple):
    """All that a BS keeps from one slot to the next."""

    me: int
    own: Integers
    received: Received
    from_others_w: Reals  # [N]: the interference from other cells, at its own users
    mean_price: Reals  # [N], for its own users
    mean_root_caused: Reals  # [N]; a plain mean of interference would follow its rare peaks
    busy_slots: Reals  # [N]: a user's means are over the slots in which it was active, as far as this BS knew
    controllers_eta: Reals  # [1]: the controller's, or 0
    presumed_active: Flags  # [N]: a user whose pilots resume is active, before any report says so


class Update(NamedTuple):
    """A message's values, in the form in which they are compared with the last ones sent.

    Each level is log(value + a reference, such as the noise), so a value far below its reference triggers no message.
    """

    levels: Reals
    busy: Flags


class LastSent(NamedTuple):
    """The last update that one receiver was sent."""

    levels: Reals
    busy: Flags
    at_s: Reals  # [1]


def nothing_received(network: Network, users_reported_on: int) -> Received:
    (rate, power_w), caused_w = np.zeros((2, network.cells)), np.zeros((network.cells, users_reported_on))
    return Received(
        np.zeros(network.users), np.ones(network.users, bool), caused_w, rate, power_w, np.zeros(network.cells, bool)
    )


def new_state(network: Network, tuning: Tuning, me: int) -> StationState:
    received = nothing_received(network, 0 if tuning.is_star else max(map(len, network.users_of)))
    means, presumed_active = np.zeros((4, network.users)), np.zeros(network.users, bool)
    return StationState._make([me, network.users_of[me], received, *means, np.zeros(1), presumed_active])


def nothing_sent(network: Network) -> LastSent:
    return LastSent(np.zeros(network.users + 2), np.ones(network.users, bool), np.full(1, -math.inf))


def put(target: Reals | Flags, places: Integers, values: Reals | Flags) -> None:
    """Assign the first `values` to these places. The compiled simulator replaces it by a loop."""
    target[places] = values[: len(places)]


# Choosing precoders


def first_precoders(state: StationState, network: Network, cell: Cell, watched: Integers) -> Complexes:
    """Return the starting precoders, and set the prices that the BS assumes until it receives some."""
    w = coordee.informed_start(cell, network.noise_w, network.cell_idle_power_w[state.me])
    # Too low a price confirms itself, since a user under strong interference has a low price. So a BS starts from the
    # highest.
    put(state.mean_price, np.arange(len(cell.weights)), network.weights / network.noise_w)
    prices = coordee.highest_prices(cell, w, network.noise_w) if len(cell.own) else state.mean_price
    for users in (state.own, watched):
        put(state.received.prices, users, prices[users])
    return w


def note_pilots(state: StationState, tuning: Tuning, cell: Cell) -> None:
    """Mark the users without pilots. Each keeps the mark when its pilots resume, until a report says it is active."""
    for user in range(len(cell.channels) if tuning.pilots_show_activity else 0):
        has_pilots = False
        for entry in cell.channels[user]:
            has_pilots |= entry != 0
        state.presumed_active[user] = not has_pilots or (state.presumed_active[user] and not state.received.busy[user])


def best_response(state: StationState, network: Network, cell: Cell) -> Complexes:
    """Return the best response.

    Protecting an inactive user, in case it has just become active, costs more than it saves.
    """
    prices, outside_w = state.received.prices.copy(), cell.noise_w + state.from_others_w[cell.own]
    for user in range(len(prices)):
        prices[user] *= state.received.busy[user] or state.presumed_active[user]
    return coordee.respond(cell, outside_w, prices, state.mean_root_caused**2, eta_of(state, network))


def eta_of(state: StationState, network: Network) -> float:
    """Return the controller's η, or else the BS's own estimate of it."""
    return state.controllers_eta[0] or reported_efficiency(state.received, network)


def reported_efficiency(received: Received, network: Network) -> float:
    """Return the efficiency of the cells that have reported."""
    rate = consumed_w = 0.0
    for bs in range(len(received.rate)):
        if received.has_reported[bs]:
            rate += received.rate[bs]
            consumed_w += network.pa_inefficiency * received.power_w[bs] + network.cell_idle_power_w[bs]
    return rate / consumed_w


# Updating the running means


def update_means(state: StationState, network: Network, tuning: Tuning, cell: Cell, w: Complexes, slot: int) -> Reals:
    """Add this slot to the running means, and return the rates that the BS believes its active users to have."""
    own, received = cell.own, state.received
    signal_w, caused_w = coordee.received(cell, w)
    disturbance_w = cell.noise_w + state.from_others_w[own] + caused_w[own]
    prices, rates = coordee.prices_of(cell.weights[own], signal_w, disturbance_w), np.log1p(signal_w / disturbance_w)
    rate = 0.0
    for row, user in enumerate(own):
        blend_in(state.mean_price, user, prices[row], share_of_newest(state.busy_slots[user], tuning))
        received.prices[user] = OWN_PRICE_SHARE * state.mean_price[user]
        rate += network.weights[user] * rates[row]
    for user in range(len(caused_w)):
        if received.busy[user]:
            share = share_of_newest(state.busy_slots[user], tuning)
            blend_in(state.mean_root_caused, user, math.sqrt(caused_w[user]), share)
            state.busy_slots[user] += 1
    share = max(1 / (slot + 1), share_of_newest(slot, tuning) / (TOTALS_MEMORY_FACTOR if cell.load < 1 else 1.0))
    blend_in(received.rate, state.me, rate, share)
    blend_in(received.power_w, state.me, coordee.total_power_w(w), share)
    received.has_reported[state.me] = True
    return rates


def share_of_newest(samples_before: float, tuning: Tuning) -> float:
    """Return a new sample's weight in a running mean. The memory starts short and grows slowly, to forget the start."""
    return 1 / max(1.0, min(samples_before + 1.0, 4 + samples_before / 10, tuning.memory_slots))


def blend_in(means: Reals, entry: int, sample: float, share: float) -> None:
    """Update one running mean with a sample whose weight is `share`."""
    means[entry] = (1 - share) * means[entry] + share * sample


# Receiving


def receive_report(received: Received, sender: int, senders_users: Integers, columns: Integers, report: Report) -> None:
    put(received.prices, senders_users, report.price)
    put(received.busy, senders_users, report.busy)
    put(received.caused_w[sender], columns, report.interference)
    received.rate[sender], received.power_w[sender], received.has_reported[sender] = report.rate, report.power, True


def receive_from_neighbour(state: StationState, sender: int, senders_users: Integers, report: Report) -> None:
    receive_report(state.received, sender, senders_users, np.arange(len(state.own)), report)
    put(state.from_others_w, state.own, total_interference_w(state.received))


def receive_digest(state: StationState, watched: Integers, digest: Digest) -> None:
    put(state.received.prices, watched, digest.price)
    put(state.received.busy, watched, digest.busy)
    put(state.from_others_w, state.own, digest.interference)
    state.controllers_eta[0] = digest.eta


def total_interference_w(received: Received) -> Reals:
    total_w = np.zeros(received.caused_w.shape[1])
    for from_one_bs_w in received.caused_w:
        total_w += from_one_bs_w
    return total_w


# Sending


def report_on(state: StationState, users: Integers) -> Report:
    """Return the BS's report, with the interference that it causes at these users."""
    me, own, received = state.me, state.own, state.received
    return Report(
        state.mean_price[own],
        state.mean_root_caused[users] ** 2,
        received.rate[me],
        received.power_w[me],
        received.busy[own],
    )


def digest_for(received: Received, interference_w: Reals, eta: float, own: Integers, watched: Integers) -> Digest:
    """Return the controller's message to the BS that serves `own`, and needs the prices of `watched`."""
    return Digest(received.prices[watched], interference_w[own], eta, received.busy[watched])


def update_in_report(report: Report, state: StationState, network: Network, users: Integers) -> Update:
    idle_w, totals = network.cell_idle_power_w[state.me], np.empty(2)
    totals[0] = (report.rate + eta_of(state, network) * idle_w) ** TOTALS_PRECISION
    totals[1] = (network.pa_inefficiency * report.power + idle_w) ** TOTALS_PRECISION
    prices = report.price + least_price(network, state.own, state.from_others_w)
    return Update(
        np.log(np.concatenate((prices, network.noise_w[users] + report.interference, totals)) + 1e-300), report.busy
    )


def update_in_digest(
    digest: Digest, network: Network, interference_w: Reals, own: Integers, watched: Integers
) -> Update:
    prices, eta = digest.price + least_price(network, watched, interference_w), np.full(1, digest.eta**TOTALS_PRECISION)
    return Update(
        np.log(np.concatenate((prices, network.noise_w[own] + digest.interference, eta)) + 1e-300), digest.busy
    )


def least_price(network: Network, users: Integers, interference_w: Reals) -> Reals:
    """Return the price below which a change is negligible, for each of these users."""
    return NEGLIGIBLE_PRICE * network.weights[users] / (network.noise_w[users] + interference_w[users])


def controllers_flops(cells: int, users: int) -> int:
    """Return the work of a digest for each BS. A BS's own work is counted by its cell."""
    return 12 * cells * users


def may_report(last_sent: LastSent, busy: Flags, tuning: Tuning, slot: int, last_slot: int) -> bool:
    """Return whether a BS considers a report: once a period, and whenever a user's activity has changed."""
    return is_new_period(tuning, slot, last_slot) or has_switched(last_sent, busy)


def is_new_period(tuning: Tuning, slot: int, last_slot: int) -> bool:
    return slot // tuning.period_slots > last_slot // tuning.period_slots


def has_switched(last_sent: LastSent, busy: Flags) -> bool:
    """Return whether a user has become active or inactive since the last message."""
    for user in range(len(busy)):  # noqa: SIM110, since Numba compiles no generator here
        if busy[user] != last_sent.busy[user]:
            return True
    return False


def is_due(last_sent: LastSent, update: Update, tuning: Tuning, now_s: float) -> bool:
    """Return whether anything has changed by enough to be worth a message."""
    has_moved = (np.abs(update.levels - last_sent.levels[: len(update.levels)]) > tuning.threshold).any()
    is_overdue = (now_s - last_sent.at_s[0]) / tuning.period_s >= tuning.repeat_periods
    return bool(has_moved) or has_switched(last_sent, update.busy) or is_overdue


def mark_sent(last_sent: LastSent, update: Update, now_s: float) -> None:
    put(last_sent.levels, np.arange(len(update.levels)), update.levels)
    put(last_sent.busy, np.arange(len(update.busy)), update.busy)
    last_sent.at_s[0] = now_s
