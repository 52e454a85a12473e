"""The protocol of the central schemes: every channel goes up, and the precoders come down."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import Backhaul, Transmitter
from coordee.backhaul.load import Meter
from coordee.backhaul.payload import Rows
from coordee.backhaul.quantiser import ROW_SCALE_BITS, rounded_rows
from coordee.engine import formulas
from coordee.engine.forms import Batch, Counts, Drop
from coordee.engine.formulas import Hop
from coordee.model.cell import Cell
from coordee.model.units import Complexes, Flags, Integers, Reals, squared
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.settings.options import Options
from coordee.world.problem import FIELDS, Problem
from coordee.world.timeline import Timeline, period_slots
from coordee.world.traffic import muted


def controller(node: Controller, solve: Callable[[Controller, Problem], Complexes]) -> Program[None]:
    channels = no_channels(node.network)
    yield from collect(node, channels)
    yield from hand_out(node, solve(node, problem_of(node.network, channels)))


def no_channels(network: Network) -> Complexes:
    at_user = [network.user_antennas] if network.streams else []
    return np.zeros((network.cells, network.users, *at_user, network.antennas.max()), complex)


def collect(node: Controller, channels: Complexes) -> Program[Flags]:
    """Take a report from every BS. Bring `channels` up to date, and return who is busy."""
    network, busy = node.network, np.ones(node.network.users, bool)
    node.next_outer_step()
    for j in node.stations:
        report = yield node.receive(j)
        if "channels" in report:
            channels[j, ..., : network.antennas[j]] = report["channels"]
        busy[network.users_of[j]] = report.get("busy", True)
    return busy


def problem_of(network: Network, channels: Complexes) -> Problem:
    return Problem(channels, **{name: getattr(network, name) for name in FIELDS if hasattr(network, name)})


def hand_out(node: Controller, precoders: Complexes) -> Program[None]:
    network = node.network
    for j in node.stations:
        yield node.send(j, precoders=precoders[network.users_of[j], ..., : network.antennas[j]].view(Rows))


def report(node: Station, with_channels: bool = True) -> Program[None]:
    """A report without flags says that every own user is busy."""
    channels = {"channels": node.cell.channels.view(Rows)} if with_channels else {}
    yield node.send(CONTROLLER, **channels, **({} if node.cell.busy.all() else {"busy": node.cell.busy}))


def on_air(cell: Cell, precoders: Complexes) -> Complexes:
    """Rounding can add power, and so can a standby beam."""
    return cell.within_limit(muted(precoders, cell.busy))


def station(node: Station) -> Program[None]:
    node.start(node.cell.mrt())
    yield from report(node)
    node.update(on_air(node.cell, (yield node.receive(CONTROLLER, "precoders"))["precoders"]))


def has_new_sounding(timeline: Timeline, period: int, slots: ArrayLike) -> Flags:
    """Tell whether a report in each of these slots needs the channels. Where a BS sounds in every slot, all do."""
    before = np.subtract(slots, period)
    is_new = timeline.sounded_in(slots) > timeline.sounded_in(before)
    return is_new | (before < 0) | (timeline.csi_period_slots == 1)


class Downlinks:
    """What the controller knows of its own links."""

    def __init__(self, network: Network, options: Options, timeline: Timeline) -> None:
        backhaul, bits = Backhaul(options), _hops(network, options)[1].bits.tolist()
        self._timeline = timeline
        self._take_s = [backhaul.mean_s(CONTROLLER, bs, bits[bs]) for bs in range(network.cells)]

    def on_air_from(self, sent_s: float) -> list[int]:
        """Return the slot from which each BS should have an answer that is sent at this time."""
        return [self._timeline.first_slot_from(sent_s + each_s) for each_s in self._take_s]


def round_cost(network: Network, options: Options) -> RoundCost:
    up, down = network.user_antennas, network.streams or 1
    entries = up * network.users * network.antennas.sum() + down * network.antennas[network.serving].sum()
    scales = ROW_SCALE_BITS * network.users * (up * network.cells + down) if options.quantised else 0
    return RoundCost(2 * (options.bits or 64) * int(entries) + scales, hops=2, stop_hops=0, messages=2 * network.cells)


# On the engine


def channels_as_received(batch: Batch) -> Complexes:
    return _as_received(batch.channels, batch.problem.antennas[:, None], batch.options)


def precoders_as_received(batch: Batch, precoders: Complexes) -> Complexes:
    return _as_received(precoders, batch.problem.antennas[batch.problem.serving], batch.options)


def within_limits(problem: Problem, precoders: Complexes) -> Complexes:
    power_w = squared(precoders).sum(axis=-1) @ (problem.serving[:, None] == np.arange(problem.cells))
    shares = np.divide(problem.power_max_w, power_w, out=np.ones_like(power_w), where=power_w > problem.power_max_w)
    return precoders * np.sqrt(shares)[:, problem.serving, None]


def _as_received(rows: Complexes, lengths: Integers, options: Options) -> Complexes:
    if not options.quantised:
        return rows
    return rounded_rows(rows, options.bits or 64) * (np.arange(rows.shape[-1]) < lengths[..., None])


def _hops(problem: Problem | Network, options: Options) -> tuple[Hop, Hop]:
    """Return each BS's two messages: its channels, and its precoders."""

    def hop(rows: Integers) -> Hop:
        reals = 2 * rows * problem.antennas
        scale_bits = ROW_SCALE_BITS if options.quantised else 0
        return Hop(reals, np.asarray(reals * (options.bits or 64) + rows * scale_bits, int))

    return hop(np.full(problem.cells, problem.users)), hop(np.bincount(problem.serving, minlength=problem.cells))


def traffic(problem: Problem, options: Options) -> Counts:
    return formulas.totals(options, [formulas.Pass(1, [hop]) for hop in _hops(problem, options)])


class Timetable(NamedTuple):
    """When the messages of a run in time come and go. None of that depends on the channels."""

    reported: Integers  # the slots whose reports are answered
    answered_s: Reals  # when each is
    in_use: Integers  # [T, K]: how many answers each BS has had
    counts: Counts


def timetable(drop: Drop) -> Timetable:
    problem, options, timeline, period = drop.problem, drop.options, drop.timeline, period_slots(drop.options)
    (channels, down), backhaul, stations = _hops(problem, options), Backhaul(options), range(problem.cells)
    sent, users_of = np.arange(0, timeline.slots, period), drop.network.users_of
    flags = np.stack([len(own) * ~drop.busy[sent][:, own].all(axis=1) for own in users_of], axis=1)
    has_channels = has_new_sounding(timeline, period, sent)[:, None]
    up = Hop(has_channels * channels.reals + flags, has_channels * channels.bits + flags)

    meter, ends = Meter(backhaul, timeline), {node: Transmitter(backhaul, node) for node in (CONTROLLER, *stations)}

    def send(sender: int, receiver: int, bits: int, ready_s: float) -> float:
        passage = ends[sender].send(receiver, bits, ready_s)
        meter.add(sender, receiver, bits, ready_s, passage.leaves_s, passage.sent_s)
        return passage.arrives_s

    answered_s, arrivals_s, down_bits = [], [], down.bits.tolist()
    for sent_s, up_bits in zip((sent * timeline.slot_s).tolist(), up.bits.tolist(), strict=True):
        ready_s = max([send(bs, CONTROLLER, up_bits[bs], sent_s) for bs in stations])
        if not timeline.is_over(ready_s):
            answered_s.append(ready_s)
            arrivals_s.append([send(CONTROLLER, bs, down_bits[bs], ready_s) for bs in stations])

    starts_s, answers = np.arange(timeline.slots) * timeline.slot_s, len(answered_s)
    by_station = np.reshape(arrivals_s, (-1, problem.cells)).T
    in_use = np.stack([np.searchsorted(each_s, starts_s, "right") for each_s in by_station], axis=1)
    ages_s = (starts_s[:, None] - timeline.measured_s(np.append(0, sent)[in_use]))[timeline.warmup_slots :]
    bits, headers = (
        up.bits.sum() + answers * down.bits.sum(),
        [backhaul.link(CONTROLLER, j).header_bytes for j in stations],
    )
    counts: Counts = {
        "signalling_messages": (len(sent) + answers) * problem.cells,
        "signalling_reals": up.reals.sum() + answers * down.reals.sum(),
        "signalling_bits": bits,
        "signalling_bits_with_headers": bits + (len(sent) + answers) * 8 * sum(headers),
        **meter.rates(),
        "outer_steps": answers + 1,
        "rounds": in_use.max(),
        "answers": in_use[-1].min(),
        "converged": in_use[-1].min() > 0,
        "information_age_s": ages_s.mean(),
        "informed_slot": np.count_nonzero(in_use.min(axis=1) == 0),
    }
    return Timetable(sent[:answers], np.array(answered_s), in_use, counts)
