"""The compiled kernel of `track`: the order of its programs' calls, as one loop.

It calls the rules of schemes/track.py for every decision, and tests/simulator/test_kernels.py checks that the two
agree.
"""

import inspect
from typing import TypeVar

import numpy as np

from coordee.backhaul.fields import fields_of
from coordee.compiling.marks import compilable, compilable_as, compilable_inline, compiled
from coordee.environment import fading
from coordee.environment.network import CompiledNetwork
from coordee.environment.timeline import CSI_SETTINGS, WORLD
from coordee.model.arrays import put_each
from coordee.model.units import Complexes, Flags, Integers, Reals
from coordee.schemes import track
from coordee.schemes.track import Digest, LastSent, Received, Report, StationState, Tuning
from coordee.settings.options import SLOT_ROUNDING
from coordee.simulator import inboxes as reading
from coordee.simulator import pipeline as pipelines
from coordee.simulator.cells import Known, own_view
from coordee.simulator.inboxes import BUSY, NUMBERS, Inboxes
from coordee.simulator.kernels import Batch, Counts, Drop, Kernel, Kernels, no_precoders
from coordee.simulator.pipeline import Pipeline
from coordee.simulator.ports import ETA, INTERFERENCE, PORT_SETTINGS, POWER, PRICE, RATE, Ports, rounded
from coordee.simulator.tables import Tables

Record = TypeVar("Record", bound=tuple[object, ...])
MESSAGES = [  # each without its flags, and then with them
    {kind: field for kind, field in fields_of(message).items() if has_flags or kind != "busy"}
    for message in (Report, Digest)
    for has_flags in (False, True)
]
_REPORT, _DIGEST = 0, 2
_ROOM_GROWTH = 4
_Carried = tuple[
    StationState, Received, LastSent, Reals, Pipeline, Ports, Inboxes
]  # what lasts from one block of slots to the next

compilable_as(put_each)(track.put)
_SMALL_RULES = (
    "eta_of",
    "reported_efficiency",
    "share_of_newest",
    "blend_in",
    "has_switched",
    "is_new_period",
    "may_report",
)
for _name, _rule in inspect.getmembers(track, inspect.isfunction):  # Numba compiles only those that are called
    if _rule.__module__ == track.__name__ and _rule is not track.put:
        (compilable_inline if _name in _SMALL_RULES else compilable)(_rule)


def _time_varying(drop: Drop) -> Counts:
    """Simulate one drop. If its buffers are too small for the messages in flight, it begins again with larger ones."""
    room = 1
    while (counts := _with_room(drop, room)) is None:
        drop.tally, room = drop.new_tally(), room * _ROOM_GROWTH
    return counts


def _with_room(drop: Drop, room: int) -> Counts | None:
    network, timeline, batch = drop.network, drop.timeline, Batch.of_one(drop.problem, drop.options)
    tuning = Tuning.of(drop.options, **track.SCHEME.settings_under(drop.options))
    is_bs = np.arange(network.cells + 1) < network.cells
    are_near = np.array([np.isin(range(len(is_bs)), network.neighbours_of(bs)) for bs in range(network.cells)])
    is_used = is_bs[:, None] != is_bs if tuning.is_star else np.vstack([are_near, np.zeros_like(is_bs)])
    capacity = room * (32 * int(is_used.sum()) + 1024)
    tables = Tables(batch, room * 2 * network.cells * (fading.block_slots(drop.problem) + 8), capacity, timeline)
    ports = Ports.of(batch, track.SCHEME.programs.quantisers, MESSAGES, tables.transport)
    inboxes = Inboxes.of(ports, is_used, capacity, timeline)
    states = _stacked(
        [track.new_state(network, tuning, bs)._replace(own=np.zeros(0, int)) for bs in range(network.cells)]
    )
    last_sent = _stacked([track.nothing_sent(network)] * max(1, int(is_used.sum())))
    pipeline = Pipeline.of(drop)
    state = (states, track.nothing_received(network, network.users), last_sent, np.zeros(1), pipeline, ports, inboxes)
    for slots, channels, known in drop.known_blocks(is_robust=True):
        precoders = no_precoders(channels)
        _advance(network.compiled, tuning, (are_near, is_used), state, slots.start, known, precoders)
        if tables.has_run_out:
            return None
        drop.transmit(slots, channels, precoders)
        tables.draw_more()
    return tables.counts_time_varying() | {
        "rounds": pipeline.stations["turns"].max() - 1,
        "information_age_s": pipeline.mean_age_s(drop),
        "informed_slot": inboxes.informed_slot(timeline),
    }


def _stacked(records: list[Record]) -> Record:
    """Return one record whose fields have the nodes, or the links, as their first axis."""
    columns = (
        _stacked(list(each)) if isinstance(each[0], tuple) else np.array(each) for each in zip(*records, strict=True)
    )
    return type(records[0])(*columns)


@compiled("track")
def _advance(
    network: CompiledNetwork,
    tuning: Tuning,
    ties: tuple[Flags, Flags],
    state: _Carried,
    first_slot: int,
    known: Known,
    precoders: Complexes,
) -> None:
    states, received, all_last_sent, free_s, pipeline, ports, inboxes = state
    (are_near, is_used), controller, slot_s = ties, ports.controller, pipeline.slot_s
    users_of, watched_by, peers_of = [], [], []
    for bs in range(controller):
        users_of.append(np.nonzero(network.serving == bs)[0])
        watched_by.append(np.nonzero(are_near[bs][network.serving])[0])
        peers_of.append(np.nonzero(is_used[bs])[0])
    for row in range(len(precoders)):
        slot = first_slot + row
        now_s = slot * slot_s
        for me, own in enumerate(users_of):
            station = pipeline.stations[me]
            if station.free_slot > slot:
                continue
            own_state, cell, busy = _state_of(states, me, own), own_view(network, known, row, me), known.busy[row][own]
            for peer in peers_of[me]:
                while reading.next_arrival_s(inboxes, ports, peer, me) <= now_s:
                    values = inboxes.values[reading.take(inboxes, ports, peer, me)]
                    if tuning.is_star:
                        track.receive_digest(own_state, watched_by[me], _digest_in(values))
                    else:
                        track.receive_from_neighbour(own_state, peer, users_of[peer], _report_in(values))
            track.put(own_state.received.busy, own, busy)
            track.note_pilots(own_state, tuning, cell)
            if slot:
                w = track.best_response(own_state, network, cell)
            else:
                w = track.first_precoders(own_state, network, cell, watched_by[me])
            choosing_s = pipelines.choose(pipeline, me, slot, cell, w, reading.note_measurement(inboxes, me, slot))
            track.update_means(own_state, network, tuning, cell, w, station.turns)
            remembering_s = pipelines.finish_work(pipeline, me, cell)
            for peer in peers_of[me]:
                last_sent = _last_sent_on(all_last_sent, inboxes.queues[me, peer].row)
                if track.may_report(last_sent, busy, tuning, slot, station.last_slot):
                    users = watched_by[me] if tuning.is_star else users_of[peer]
                    report = track.report_on(own_state, users)
                    update = track.update_in_report(report, own_state, network, users)
                    if track.is_due(last_sent, update, tuning, now_s):
                        track.mark_sent(last_sent, update, now_s)
                        _send_report(inboxes, ports, me, peer, now_s + choosing_s + remembering_s, report)
            pipelines.end_turn(pipeline, me, slot, choosing_s + remembering_s)
        pipelines.transmit(pipeline, slot, precoders[row])

        while True:  # the controller, until the next slot begins
            now_s = max(reading.first_arrival_s(inboxes, ports, controller), free_s[0]) + tuning.gathering_s
            is_in_slot, is_last = now_s < (slot + 1 - SLOT_ROUNDING) * slot_s, slot + 1 == len(inboxes.measured_s)
            if reading.settle_one(inboxes, ports, now_s if is_in_slot else np.inf if is_last else (slot + 1) * slot_s):
                continue
            if not is_in_slot:
                break
            for bs, own in enumerate(users_of):
                while reading.next_arrival_s(inboxes, ports, bs, controller) <= now_s:
                    values = inboxes.values[reading.take(inboxes, ports, bs, controller)]
                    track.receive_report(received, bs, own, watched_by[bs], _report_in(values))
            eta, interference_w = track.reported_efficiency(received, network), track.total_interference_w(received)
            free_s[0] = now_s = now_s + track.controllers_flops(controller, len(network.serving)) / ports.speeds[-1]
            for bs, own in enumerate(users_of):
                last_sent = _last_sent_on(all_last_sent, inboxes.queues[controller, bs].row)
                digest = track.digest_for(received, interference_w, eta, own, watched_by[bs])
                update = track.update_in_digest(digest, network, interference_w, own, watched_by[bs])
                if received.has_reported[bs] and track.is_due(last_sent, update, tuning, now_s):
                    track.mark_sent(last_sent, update, now_s)
                    _send_digest(inboxes, ports, bs, now_s, digest)


@compilable
def _state_of(states: StationState, bs: int, own: Integers) -> StationState:
    each = states.received
    received = Received(
        each.prices[bs], each.busy[bs], each.caused_w[bs], each.rate[bs], each.power_w[bs], each.has_reported[bs]
    )
    means = states.mean_price[bs], states.mean_root_caused[bs], states.busy_slots[bs]
    return StationState(
        bs, own, received, states.from_others_w[bs], *means, states.controllers_eta[bs], states.presumed_active[bs]
    )


@compilable
def _last_sent_on(last_sent: LastSent, link: int) -> LastSent:
    return LastSent(last_sent.levels[link], last_sent.busy[link], last_sent.at_s[link])


@compilable
def _send_report(inboxes: Inboxes, ports: Ports, me: int, peer: int, now_s: float, report: Report) -> None:
    message = _REPORT + (not report.busy.all())
    number = reading.send(inboxes, ports, me, peer, message, now_s, report.price, report.interference, report.busy)
    inboxes.values[number, NUMBERS, 0] = rounded(ports, me, RATE, 0, report.rate)
    inboxes.values[number, NUMBERS, 1] = rounded(ports, me, POWER, 0, report.power)


@compilable
def _send_digest(inboxes: Inboxes, ports: Ports, bs: int, now_s: float, digest: Digest) -> None:
    me, message = ports.controller, _DIGEST + (not digest.busy.all())
    number = reading.send(inboxes, ports, me, bs, message, now_s, digest.price, digest.interference, digest.busy)
    inboxes.values[number, NUMBERS, 0] = rounded(ports, me, ETA, 0, digest.eta)


@compilable
def _report_in(values: Reals) -> Report:
    return Report(values[PRICE], values[INTERFERENCE], values[NUMBERS, 0], values[NUMBERS, 1], values[BUSY] > 0)


@compilable
def _digest_in(values: Reals) -> Digest:
    return Digest(values[PRICE], values[INTERFERENCE], values[NUMBERS, 0], values[BUSY] > 0)


KERNELS = {
    "track": Kernels(
        time_varying=Kernel(_time_varying, PORT_SETTINGS.union(WORLD, CSI_SETTINGS, ["period_s", "neighbours", "own"]))
    )
}
