"""`central` on the engine."""

import numpy as np

from coordee.backhaul import queues
from coordee.backhaul import transport as transports
from coordee.backhaul.fields import Size
from coordee.backhaul.quantiser import rounded_rows
from coordee.backhaul.tables import Transport
from coordee.backhaul.wiring import NONE
from coordee.compiling.marks import compilable_inline, compiled
from coordee.engine import formulas
from coordee.engine.cells import Known
from coordee.engine.forms import Batch, Compiled, Counts, Drop, Form, Solved
from coordee.engine.tables import Tables
from coordee.model.cell import unit
from coordee.model.units import Complexes, Integers, Reals, Records, records, squared
from coordee.schemes.compiled.lanes.packing import fits_lanes
from coordee.schemes.protocol import gather
from coordee.schemes.protocol.planner import Planner
from coordee.schemes.protocol.solver import solved_on_engine
from coordee.settings.options import SLOT_ROUNDING, Options
from coordee.world import traffic
from coordee.world.problem import Problem
from coordee.world.timeline import SOUNDING, WORLD


def _still(batch: Batch) -> Solved:
    problem, options = batch.problem, batch.options
    precoders = solved_on_engine(batch, Known.exactly(_as_received(batch.channels, problem.antennas[:, None], options)))
    failed = np.isnan(precoders).any(axis=(1, 2))
    precoders = _within_limits(
        problem, _as_received(np.nan_to_num(precoders), problem.antennas[problem.serving], options)
    )
    precoders[failed] = np.nan
    up, down = (gather.sizes(batch.network, options, fields) for fields in (gather.CHANNELS, gather.ANSWER))
    sent = formulas.totals(batch, [formulas.Pass(1, up=up), formulas.Pass(1, down)])
    return Solved(precoders, {"outer_steps": 1, "rounds": 1, **sent})


def _in_time(drop: Drop) -> Counts | None:
    problem, options, users = drop.problem, drop.options, np.arange(drop.problem.users)
    planner, (answered_s, in_use, counts) = Planner(drop.network, options, drop.timeline), _timetable(drop)
    reported = np.arange(in_use.max()) * options.period_slots()
    answers, first_held = np.zeros((1, *problem.beam_shape), complex), 0  # number 0 is what a BS starts with
    for slots, truth, sounded in drop.known_blocks(is_robust=False, predicts=False):
        if not slots.start:
            each_w = problem.power_max_w[problem.serving] / np.bincount(problem.serving)[problem.serving]
            answers[0] = unit(sounded.channels[0, problem.serving, users].conj()) * np.sqrt(each_w)[:, None]
        if len(new := np.flatnonzero((slots.start <= reported) & (reported < slots.stop))):
            batch = Batch(problem, options, sounded.channels[reported[new] - slots.start], [options.draw] * len(new))
            channels = _as_received(batch.channels, problem.antennas[:, None], options)
            known = planner.expected(reported[new], channels, drop.busy[reported[new]], answered_s[new].tolist())
            precoders = solved_on_engine(batch, known)
            if not (np.isfinite(precoders).all() and batch.in_range().all()):
                return None
            planner.provide_for_traffic(known, precoders)
            answers = np.concatenate([answers, _as_received(precoders, problem.antennas[problem.serving], options)])
        held = in_use[slots] - first_held
        offered = traffic.muted(answers[held[:, problem.serving], users], drop.busy[slots])
        drop.transmit(slots, truth, _within_limits(problem, offered))
        answers, first_held = answers[held[-1].min() :], first_held + held[-1].min()
    return counts


def _as_received(rows: Complexes, lengths: Integers, options: Options) -> Complexes:
    if not options.quantised:
        return rows
    return rounded_rows(rows, options.bits or 64) * (np.arange(rows.shape[-1]) < lengths[..., None])


def _within_limits(problem: Problem, precoders: Complexes) -> Complexes:
    power_w = squared(precoders).sum(axis=-1) @ (problem.serving[:, None] == np.arange(problem.cells))
    shares = np.divide(problem.power_max_w, power_w, out=np.ones_like(power_w), where=power_w > problem.power_max_w)
    return precoders * np.sqrt(shares)[:, problem.serving, None]


def _timetable(drop: Drop) -> tuple[Reals, Integers, Counts]:
    """Return when each report is answered, how many answers each BS has had in each slot [T, K], and the counts."""
    network, options, timeline, period = drop.network, drop.options, drop.timeline, drop.options.period_slots()
    sent, starts_s = np.arange(0, timeline.slots, period), np.multiply(range(timeline.slots), timeline.slot_s)
    channels, flags, down = (
        np.array(gather.sizes(network, options, each)) for each in (gather.CHANNELS, gather.FLAGS, gather.ANSWER)
    )
    has_flags = np.stack([~drop.busy[sent][:, own].all(axis=1) for own in network.users_of], axis=1)
    up = gather.has_new_sounding(timeline, period, sent)[:, None, None] * channels + has_flags[..., None] * flags
    tables = Tables(Batch.of_one(drop.problem, options), has_flags.size, 2 * has_flags.size, timeline)
    reports, arrives_s = records(len(sent), "sent_s answered_s", "received"), np.full(has_flags.shape, np.inf)
    reports["sent_s"] = starts_s[sent]
    answers = _pass_messages(tables.transport, reports, up, down, timeline.slot_s, timeline.slots, arrives_s)
    in_use = np.stack([np.searchsorted(each_s, starts_s, "right") for each_s in arrives_s.T], axis=1)
    ages_s = (starts_s[:, None] - timeline.measured_s(np.append(0, sent)[in_use]))[timeline.warmup_slots :]
    counts: Counts = {
        "outer_steps": answers + 1,
        "rounds": in_use.max(),
        "answers": in_use[-1].min(),
        "converged": in_use[-1].min() > 0,
        "information_age_s": ages_s.mean(),
        "informed_slot": np.count_nonzero(in_use.min(axis=1) == 0),
    }
    return reports["answered_s"], in_use, counts | tables.counts_in_time()


@compiled("the messages of `central`", in_place=True)
def _pass_messages(
    transport: Transport, reports: Records, up: Integers, down: Integers, slot_s: float, slots: int, arrives_s: Reals
) -> int:
    """Fill in when each report is answered and each answer arrives, and return how many there are."""
    controller, answers = len(down), 0
    for period in range(len(reports)):
        for bs in range(controller):
            _send(transport, bs, controller, up[period, bs], reports[period].sent_s, period)
        while True:
            number = queues.next_arrival(transport, reports[period + 1].sent_s if period + 1 < len(reports) else np.inf)
            if number == NONE:
                break
            message = transport.transmissions[number]
            answered = message.subject
            report = reports[answered]
            queues.release(transport, number)
            if message.sender == controller:
                arrives_s[answered, message.receiver] = message.arrives_s
                continue
            report.answered_s, report.received = max(report.answered_s, message.arrives_s), report.received + 1
            if report.received == controller and report.answered_s / slot_s + SLOT_ROUNDING < slots:
                answers += 1
                for bs in range(controller):
                    _send(transport, controller, bs, down[bs], report.answered_s, answered)
    return answers


@compilable_inline
def _send(transport: Transport, sender: int, receiver: int, amounts: Integers, ready_s: float, period: int) -> None:
    size = Size(amounts[0], amounts[1])
    number, _ = transports.send(transport, sender, receiver, transports.Cargo(size, size, True), ready_s)
    transport.transmissions[number].subject = period


def _fits(problem: Problem, options: Options) -> bool:
    return options.solver == "fast" or fits_lanes(problem)


_TAKEN = frozenset({"delta", "epsilon", "init", "bits", "solver", "tolerance"})
_TAKEN_IN_TIME = _TAKEN.union(WORLD, SOUNDING, ["period_s", "jitter_s", "down_s"])
FORMS = {"central": Compiled(Form(_still, _TAKEN, _fits), Form(_in_time, _TAKEN_IN_TIME, _fits))}
