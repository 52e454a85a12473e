"""`central`: every channel goes to the controller, which solves alone and sends the precoders back.

In time, the BSs send fresh channels without waiting for the answers to earlier ones.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coordee.engine.cells import Known
from coordee.engine.forms import Batch, Compiled, Counts, Drop, Form, Solved
from coordee.engine.lanes.packing import fits_lanes
from coordee.model.cell import unit
from coordee.model.units import Complexes
from coordee.runtime.node import Controller, Program, Station
from coordee.runtime.plan import InTime, Outlook, Plan
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import fast, paper
from coordee.schemes.protocol import gather
from coordee.schemes.protocol.planner import Planner, Reports
from coordee.settings.options import Options
from coordee.world import traffic
from coordee.world.prediction import as_if_exact
from coordee.world.problem import Problem
from coordee.world.timeline import SOUNDING, WORLD, period_slots

_SOLVERS = {"paper": paper.SCHEME, "fast": fast.SCHEME}
_SOLVER_OPTIONS = ("delta", "epsilon", "init", "warm_start", "max_rounds", "tolerance", "starts")


def controller(node: Controller) -> Program[None]:
    network, options, timeline = node.network, node.options, node.timeline
    if timeline is None:
        return (yield from gather.controller(node, _solved))
    planner, downlinks = Planner(network, options, timeline), gather.Downlinks(network, options, timeline)
    channels = gather.no_channels(network)
    problem = gather.problem_of(network, channels)  # the channels are handed over apart from it
    is_on_engine = _can_use_engine(problem, options)
    for slot in itertools.count(0, period_slots(options)):
        busy = yield from gather.collect(node, channels)
        if network.streams:
            precoders = _solved(node, traffic.of_busy_users(problem, channels, busy))
        else:
            reports = Reports(
                np.array([slot]), channels[None], busy[None], np.array([downlinks.on_air_from(node.time_s)])
            )
            precoders = _answer(node, problem, planner, planner.expected(reports), is_on_engine)
        yield from gather.hand_out(node, precoders)


def station(node: Station) -> Program[None]:
    if node.timeline is None:
        return (yield from gather.station(node))
    period, answer = period_slots(node.options), None
    node.start(node.cell.mrt())
    for slot in itertools.count():
        if slot % period == 0:
            yield from gather.report(node, with_channels=bool(gather.has_new_sounding(node.timeline, period, slot)))
        was_busy = node.cell.busy
        yield node.next_slot()
        for message in (yield node.poll()):
            answer = message["precoders"]
            node.update(gather.on_air(node.cell, answer))
        if answer is not None and (node.cell.busy != was_busy).any():
            node.use(gather.on_air(node.cell, answer))


def _solver_options(options: Options) -> Options:
    return Options(**{name: getattr(options, name) for name in ("seed", "draw", *_SOLVER_OPTIONS)})


def _solved(node: Controller, problem: Problem) -> Complexes:
    solver, options = _SOLVERS[node.options.solver], _solver_options(node.options)
    node.pulse()
    if problem.min_rate_bit_per_s is not None and node.options.quantised:  # leave room for the rounding
        margin = 1 + 8 / 2 ** (node.options.bits or 64)
        problem = problem.replace(min_rate_bit_per_s=problem.min_rate_bit_per_s * margin)
    solved = run_alone(solver, Plan.of(problem, options), problem, lambda _: node.pulse())
    node.stop_reason = node.stop_reason or solved.stop_reason
    if not node.in_time:
        node.extras |= {"local_outer_steps": solved.outer_steps, "local_rounds": solved.rounds}
    return solved.precoders


def _can_use_engine(problem: Problem, options: Options) -> bool:
    """A solution in every slot is worth the engine, wherever that can follow the solver."""
    form, own = _SOLVERS[options.solver].compiled.still, _solver_options(options)
    return bool(form and not problem.demands() and not own.max_rounds and form.obstacle(problem, own) is None)


def _answer(node: Controller, problem: Problem, planner: Planner, known: Known, is_on_engine: bool) -> Complexes:
    node.pulse()
    precoders = _solved_on_engine(Batch.of_one(problem, node.options), known) if is_on_engine else None
    if precoders is None or not np.isfinite(precoders).all():
        precoders = _solved(node, traffic.of_busy_users(problem, _trusted(problem, known)[0], known.busy[0]))[None]
    planner.provide_for_traffic(known, precoders, is_refined=node.options.solver == "fast" and not problem.demands())
    return precoders[0]


def _trusted(problem: Problem, known: Known) -> Complexes:
    """Return the busy users' channels for a solver that takes no robust step."""
    return as_if_exact(known.channels, known.blur, problem.antennas[:, None]) * known.busy[:, None, :, None]


# On the engine


def _solved_on_engine(batch: Batch, known: Known) -> Complexes:
    """Return the solver's precoders, or NaN where the engine cannot follow it."""
    if batch.options.solver == "fast":
        return fast.precoders_for(batch.network.compiled, known, batch.options.tolerance)
    batch = replace(batch, options=_solver_options(batch.options), channels=_trusted(batch.problem, known))
    precoders = paper.LANES.solve(batch).precoders
    precoders[~batch.in_range()] = np.nan
    return precoders


def _still_on_engine(batch: Batch) -> Solved:
    precoders = _solved_on_engine(batch, Known.exactly(gather.channels_as_received(batch)))
    failed = np.isnan(precoders).any(axis=(1, 2))
    precoders = gather.within_limits(batch.problem, gather.precoders_as_received(batch, np.nan_to_num(precoders)))
    precoders[failed] = np.nan
    return Solved(precoders, {"outer_steps": 1, "rounds": 1, **gather.traffic(batch.problem, batch.options)})


def _in_time_on_engine(drop: Drop) -> Counts | None:
    problem, options, users = drop.problem, drop.options, np.arange(drop.problem.users)
    planner, downlinks = (
        Planner(drop.network, options, drop.timeline),
        gather.Downlinks(drop.network, options, drop.timeline),
    )
    table = gather.timetable(drop)
    reported = table.reported[: table.in_use.max()]
    answers, first_held = np.zeros((1, *problem.beam_shape), complex), 0  # number 0 is what a BS starts with
    for slots, truth, sounded in drop.known_blocks(is_robust=False, predicts=False):
        if not slots.start:
            each_w = problem.power_max_w[problem.serving] / np.bincount(problem.serving)[problem.serving]
            answers[0] = unit(sounded.channels[0, problem.serving, users].conj()) * np.sqrt(each_w)[:, None]
        if len(new := np.flatnonzero((slots.start <= reported) & (reported < slots.stop))):
            batch = Batch(problem, options, sounded.channels[reported[new] - slots.start], [options.draw] * len(new))
            on_air_from = np.array([downlinks.on_air_from(each_s) for each_s in table.answered_s[new].tolist()])
            reports = Reports(reported[new], gather.channels_as_received(batch), drop.busy[reported[new]], on_air_from)
            known = planner.expected(reports)
            precoders = _solved_on_engine(batch, known)
            if not (np.isfinite(precoders).all() and batch.in_range().all()):
                return None
            planner.provide_for_traffic(known, precoders, is_refined=options.solver == "fast")
            answers = np.concatenate([answers, gather.precoders_as_received(batch, precoders)])
        in_use = table.in_use[slots] - first_held
        offered = traffic.muted(answers[in_use[:, problem.serving], users], drop.busy[slots])
        drop.transmit(slots, truth, gather.within_limits(problem, offered))
        answers, first_held = answers[in_use[-1].min() :], first_held + in_use[-1].min()
    return table.counts


def _fits(problem: Problem, options: Options) -> bool:
    return options.solver == "fast" or fits_lanes(problem)


def _refuses(options: Options, demands: Sequence[str]) -> list[str]:
    return _SOLVERS[options.solver].unhonoured(_solver_options(options), demands)


_ON_ENGINE = frozenset({"delta", "epsilon", "init", "bits", "solver", "tolerance"})
SCHEME = Scheme(
    "central",
    Programs(station, controller, round_cost=gather.round_cost, outlook=Outlook.SOUNDED),
    Accepts(
        frozenset({*_SOLVER_OPTIONS, "solver", "bits", "loss", "controller_host", *paper.DEMANDS}), refuses=_refuses
    ),
    InTime.ANSWERING,
    Compiled(
        still=Form(_still_on_engine, _ON_ENGINE, _fits),
        in_time=Form(_in_time_on_engine, _ON_ENGINE.union(WORLD, SOUNDING, ["period_s", "jitter_s"]), _fits),
    ),
    About(
        "The controller gathers every channel, and solves the whole problem alone",
        sends="channels up, and precoders down",
    ),
)
