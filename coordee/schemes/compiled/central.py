"""The compiled kernel of `central`.

It writes again the order of the steps in schemes/central.py and protocol/gather.py, the first precoders and
`to_transmit`. tests/simulator/test_kernels.py checks that the two agree.
"""

import bisect
import itertools
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from coordee.backhaul import queues
from coordee.backhaul import transport as transports
from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.fields import Size
from coordee.backhaul.quantiser import rounded_rows
from coordee.backhaul.tables import Transport
from coordee.backhaul.wiring import NONE
from coordee.compiling.marks import compiled
from coordee.environment import traffic
from coordee.environment.problem import Problem
from coordee.environment.processors import speeds_of
from coordee.environment.timeline import CSI_SETTINGS, WORLD
from coordee.model.cell import unit
from coordee.model.units import Complexes, Flags, Integers, Reals, squared
from coordee.schemes.compiled.simd.packing import fits_simd
from coordee.schemes.protocol import gather
from coordee.schemes.protocol.planner import Pace, Planner
from coordee.schemes.protocol.solver import solved_by_kernel
from coordee.settings.options import Options
from coordee.simulator import closed_form
from coordee.simulator.cells import Known
from coordee.simulator.kernels import ALL_FLOPS, Batch, Counts, Drop, Kernel, Kernels, Solved
from coordee.simulator.subspace import in_subspace
from coordee.simulator.tables import Tables


def _static(batch: Batch) -> Solved:
    problem, options = batch.problem, batch.options
    known = Known.exactly(as_reported(problem, batch.channels, options))
    precoders = solved_by_kernel(batch, known)
    failed = np.isnan(precoders).any(axis=(1, 2))
    precoders = _within_limits(
        problem, as_received(np.nan_to_num(precoders), problem.antennas[problem.serving], options)
    )
    precoders[failed] = np.nan
    up, down = (gather.sizes(batch.network, options, fields) for fields in (gather.CHANNELS, gather.ANSWER))
    reports = closed_form.Pass(1, up=up, first_flops=batch.subspace_flops.tolist())
    sent, flops = closed_form.totals(batch, [reports, closed_form.Pass(1, down)]), known.work.sum(axis=1)
    sent[ALL_FLOPS] = flops + batch.subspace_flops.sum()
    sent["coordination_time_s"] = sent["coordination_time_s"] + flops / batch.speeds[CONTROLLER]
    return Solved(precoders, {"outer_steps": 1, "rounds": 1, **sent})


def _time_varying(drop: Drop) -> Counts | None:
    problem, timeline, users = drop.problem, drop.timeline, np.arange(drop.problem.users)
    post = _Messages(drop)
    controller, starts_s = _Controller(drop, post.complete_s), np.multiply(range(timeline.slots), timeline.slot_s)
    answers, first_held = np.zeros((1, *problem.beam_shape), complex), 0  # number 0 is what a BS starts with
    in_use = np.zeros((timeline.slots, problem.cells), int)
    for slots, truth, estimated in drop.known_blocks(is_robust=False, predicts=False):
        if not slots.start:
            each_w = problem.power_max_w[problem.serving] / np.bincount(problem.serving)[problem.serving]
            answers[0] = unit(estimated.channels[0, problem.serving, users].conj()) * np.sqrt(each_w)[:, None]
        if (new := controller.answers_to(slots, estimated.channels)) is None:
            return None
        answers = np.concatenate([answers, *new])
        post.send_precoders(controller.sent_s, slots.stop * timeline.slot_s if slots.stop < timeline.slots else np.inf)
        for bs, arrives_s in enumerate(post.arrives_s):
            in_use[slots, bs] = np.searchsorted(arrives_s, starts_s[slots], "right")
        held = in_use[slots] - first_held
        offered = traffic.muted(answers[held[:, problem.serving], users], drop.busy[slots])
        drop.transmit(slots, truth, _within_limits(problem, offered))
        answers, first_held = answers[held[-1].min() :], first_held + held[-1].min()
    ages_s = starts_s[:, None] - timeline.measured_s(np.array([0, *controller.answered_slots])[in_use])
    return post.tables.counts_time_varying() | {
        "outer_steps": len(controller.sent_s) + 1,
        "rounds": in_use.max(),
        "answers": in_use[-1].min(),
        "converged": in_use[-1].min() > 0,
        "information_age_s": ages_s[timeline.warmup_slots :].mean(),
        "informed_slot": np.count_nonzero(in_use.min(axis=1) == 0),
    }


class _Turn(NamedTuple):
    report: int
    targets: list[float]
    began_s: float


class _Controller:
    """The controller, which solves for several reports at once because that is quicker.

    Which report it answers next depends on how long its last answer took. So it plans several turns at its usual pace,
    solves them together, and keeps those that were planned rightly.
    """

    def __init__(self, drop: Drop, complete_s: list[float]) -> None:
        self.sent_s, self.answered_slots = list[float](), list[int]()
        self._drop, self._complete_s = drop, complete_s
        self._planner = Planner(drop.network, drop.options, drop.timeline)
        self._pace, self._report, self._ahead = Pace(), 0, len(complete_s)
        self._speed, self._period = speeds_of(drop.options, drop.problem.cells)[CONTROLLER], drop.options.period_slots()

    def _turn(self, report: int, pace: Pace, reports: int) -> _Turn | None:
        """Return the next turn, unless it answers a report beyond the first so many, or comes after the end."""
        if report >= reports or self._drop.timeline.is_over(began_s := max(pace.free_s, self._complete_s[report])):
            return None
        if self._speed < np.inf:
            report = bisect.bisect_right(self._complete_s, began_s) - 1
        return _Turn(report, self._planner.targets(began_s, pace), began_s) if report < reports else None

    def answers_to(self, slots: slice, estimated: Complexes) -> list[Complexes] | None:
        """Return the answers to what the BSs sent in these slots, or None where no compiled kernel applies."""
        problem, options, found = self._drop.problem, self._drop.options, []
        first, reports = (-(-slot // self._period) for slot in (slots.start, slots.stop))
        if first == reports or self._drop.timeline.is_over(self._complete_s[first]):
            return []
        sent = np.arange(first, reports) * self._period
        received = as_reported(problem, estimated[sent - slots.start], options)
        self._planner.receive(sent, received, self._drop.busy[sent])
        while turns := self._planned(reports):
            rows = np.array([turn.report for turn in turns]) - first
            batch = Batch(problem, options, estimated[sent[rows] - slots.start], [options.draw] * len(rows))
            targets = [turn.targets for turn in turns]
            known = self._planner.expected(sent[rows], received[rows], self._drop.busy[sent[rows]], targets)
            precoders = solved_by_kernel(batch, known)
            if not (np.isfinite(precoders).all() and batch.in_range().all()):
                return None
            self._planner.provide_for_traffic(sent[rows], known, precoders)
            kept = self._taken(turns, (known.work.sum(axis=1) / self._speed).tolist(), reports)
            self._planner.keep_only(kept)
            found.append(as_received(precoders[:kept], problem.antennas[problem.serving], options))
        return found

    def _planned(self, reports: int) -> list[_Turn]:
        turns, report, pace = list[_Turn](), self._report, self._pace
        while len(turns) < self._ahead and (turn := self._turn(report, pace, reports)):
            turns.append(turn)
            report, pace = turn.report + 1, pace.after(turn.began_s, pace.usual_s)
        return turns

    def _taken(self, turns: list[_Turn], work_s: list[float], reports: int) -> int:
        """Take the planned turns for as long as they are the true ones, and return how many that is."""
        for count, planned in enumerate(turns):
            turn = self._turn(self._report, self._pace, reports) if self._speed < np.inf else planned
            if turn is None or turn[:2] != planned[:2]:
                self._ahead = count + 1
                return count
            self._report, self._pace = turn.report + 1, self._pace.after(turn.began_s, work_s[count])
            self.sent_s.append(self._pace.free_s)
            self.answered_slots.append(turn.report * self._period)
        self._ahead = max(self._ahead, 2 * len(turns))
        return len(turns)


def _reported_users(problem: Problem, channels: Complexes, options: Options) -> Flags:
    """Mark the users [D, K, N] whose channels each BS reports."""
    is_own = problem.serving == np.arange(problem.cells)[:, None]
    return gather.reported_users(squared(channels).sum(axis=-1), is_own, options)


def as_reported(problem: Problem, channels: Complexes, options: Options) -> Complexes:
    """Return the channels [D, K, N, M] as the controller receives them."""
    if gather.may_leave_out_users(options):
        channels = channels * _reported_users(problem, channels, options)[..., None]
    return as_received(channels, problem.antennas[:, None], options)


def _csi_sizes(drop: Drop, sent: Integers) -> Integers:
    """Return the size [K, 2] of each BS's CSI; or [S, K, 2] for these slots, if it depends on who sends pilots."""
    network, options = drop.network, drop.options
    if options.pilot_hold_s is None:
        return np.array(gather.sizes(network, options, gather.CHANNELS))
    blocks = drop.known_blocks(is_robust=False, predicts=False)
    rows = np.concatenate([_reported_users(drop.problem, known.channels, options).sum(axis=-1) for *_, known in blocks])
    size = cache(partial(gather.csi_size, network, options))
    others = rows[sent] - np.bincount(network.serving, minlength=network.cells)
    return np.array([[*itertools.starmap(size, enumerate(each))] for each in others.tolist()])


def as_received(rows: Complexes, lengths: Integers, options: Options) -> Complexes:
    if not options.quantised:
        return rows
    return rounded_rows(rows, options.bits or 64) * (np.arange(rows.shape[-1]) < lengths[..., None])


def _within_limits(problem: Problem, precoders: Complexes) -> Complexes:
    power_w = squared(precoders).sum(axis=-1) @ (problem.serving[:, None] == np.arange(problem.cells))
    shares = np.divide(problem.power_max_w, power_w, out=np.ones_like(power_w), where=power_w > problem.power_max_w)
    return precoders * np.sqrt(shares)[:, problem.serving, None]


class _Messages:
    """The messages' timing.

    Reports and answers never share a direction of a link, so reports can be timed beforehand.
    """

    def __init__(self, drop: Drop) -> None:
        network, options, timeline, period = drop.network, drop.options, drop.timeline, drop.options.period_slots()
        sent = np.arange(0, timeline.slots, period)
        channels = _csi_sizes(drop, sent)
        flags, self._down = (np.array(gather.sizes(network, options, each)) for each in (gather.FLAGS, gather.ANSWER))
        has_flags = np.stack([~drop.busy[sent][:, own].all(axis=1) for own in network.users_of], axis=1)
        up = gather.has_new_estimate(timeline, period, sent)[:, None, None] * channels + has_flags[..., None] * flags
        self.tables = Tables(Batch.of_one(drop.problem, options), has_flags.size, has_flags.size, timeline)
        reports_s, self.arrives_s = np.full((2, network.cells, len(sent)), np.inf)
        _pass_messages(self.tables.transport, True, 0, np.multiply(sent, timeline.slot_s), up, np.inf, reports_s)
        self.complete_s: list[float] = reports_s.max(axis=0).tolist()
        self._handed_out = 0

    def send_precoders(self, sent_s: list[float], until_s: float) -> None:
        """Send the answers that are new, and fill in `arrives_s` as far as it is certain."""
        ready_s, first = np.array(sent_s[self._handed_out :]), self._handed_out
        down, self._handed_out = np.repeat(self._down[None], len(ready_s), axis=0), len(sent_s)
        _pass_messages(self.tables.transport, False, first, ready_s, down, until_s, self.arrives_s)


@compiled("the messages of `central`", in_place=True)
def _pass_messages(
    transport: Transport, is_up: bool, first: int, ready_s: Reals, sizes: Integers, until_s: float, arrives_s: Reals
) -> None:
    """At each time, send a message to or from every BS. Fill in `arrives_s` [K, the number of each such time]."""
    controller = len(arrives_s)
    for row in range(len(ready_s) + 1):
        while True:
            number = queues.next_arrival(transport, min(ready_s[row], until_s) if row < len(ready_s) else until_s)
            if number == NONE:
                break
            message = transport.transmissions[number]
            arrives_s[message.sender if is_up else message.receiver, message.subject] = message.arrives_s
            queues.release(transport, number)
        for bs in range(controller if row < len(ready_s) else 0):
            size = Size(sizes[row, bs, 0], sizes[row, bs, 1])
            sender, receiver = (bs, controller) if is_up else (controller, bs)
            number, _ = transports.send(
                transport, sender, receiver, transports.MessageSize(size, size, True), ready_s[row]
            )
            transport.transmissions[number].subject = first + row


def _fits(problem: Problem, options: Options) -> bool:
    return options.solver == "fast" or fits_simd(problem)


_TAKEN = frozenset({"delta", "epsilon", "init", "warm_start", "bits", "solver", "tolerance", "report_users"})
_TAKEN_IN_TIME = _TAKEN.union(WORLD, CSI_SETTINGS, ["period_s", "jitter_s", "down_s"])
KERNELS = {
    "central": Kernels(
        Kernel(in_subspace(_static), _TAKEN | {"subspace"}, _fits), Kernel(_time_varying, _TAKEN_IN_TIME, _fits)
    )
}
