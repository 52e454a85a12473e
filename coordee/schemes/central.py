"""`central`: every channel goes to the controller, which solves alone and sends the precoders back.

In time, the BSs send fresh channels without waiting for the answers to earlier ones.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coordee.engine.forms import Batch, Compiled, Counts, Drop, Form, Solved
from coordee.lanes.packing import fits_lanes
from coordee.model.cell import unit
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.timeline import WORLD, period_slots
from coordee.model.units import Complexes
from coordee.runtime.node import Controller, Program, Station
from coordee.runtime.plan import InTime, Plan
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import fast, paper
from coordee.schemes.protocol import gather

_SOLVERS = {"paper": paper.SCHEME, "fast": fast.SCHEME}
_SOLVER_OPTIONS = ("delta", "epsilon", "init", "warm_start", "max_rounds", "tolerance", "starts")


def controller(node: Controller) -> Program[None]:
    yield from gather.controller(node, _solved)
    while node.in_time:
        yield from gather.controller(node, _solved)


def station(node: Station) -> Program[None]:
    if not node.in_time:
        return (yield from gather.station(node))
    period = period_slots(node.options)
    node.start(node.cell.mrt())
    for slot in itertools.count():
        if slot % period == 0:
            yield from gather.send_channels(node)
        yield node.next_slot()
        for message in (yield node.poll()):
            gather.adopt(node, message["precoders"])


def _solver_options(options: Options) -> Options:
    return Options(**{name: getattr(options, name) for name in ("seed", "draw", *_SOLVER_OPTIONS)})


def _solved(node: Controller, problem: Problem) -> Complexes:
    solver, options = _SOLVERS[node.options.solver], _solver_options(node.options)
    node.pulse()
    if problem.min_rate_bit_per_s is not None and node.options.quantised:  # leave room for the rounding
        margin = 1 + 8 / 2 ** (node.options.bits or 64)
        problem = problem.replace(min_rate_bit_per_s=problem.min_rate_bit_per_s * margin)
    # A solution in every slot is worth loading the compiler for.
    if node.in_time and not problem.demands() and not options.max_rounds and _is_compiled(solver, problem, options):
        (precoders,) = _solved_on_engine(Batch.of_one(problem, options), node.options.solver)
        if np.isfinite(precoders).all():
            return precoders
    solved = run_alone(solver, Plan.of(problem, options), problem, lambda _: node.pulse())
    node.stop_reason = node.stop_reason or solved.stop_reason
    if not node.in_time:
        node.extras |= {"local_outer_steps": solved.outer_steps, "local_rounds": solved.rounds}
    return solved.precoders


def _is_compiled(solver: Scheme, problem: Problem, options: Options) -> bool:
    return solver.compiled.still is not None and solver.compiled.still.obstacle(problem, options) is None


# On the engine


def _solved_on_engine(batch: Batch, solver: str) -> Complexes:
    """Return the solver's precoders, or NaN where the engine cannot follow it."""
    if solver == "fast":
        return fast.precoders_for(batch.network.compiled, batch.channels, batch.options.tolerance)
    precoders = paper.LANES.solve(batch).precoders
    precoders[~batch.in_range()] = np.nan
    return precoders


def _answers(batch: Batch) -> Complexes:
    """Return the precoders that the BSs adopt when they have sent these channels."""
    heard = replace(batch, options=_solver_options(batch.options), channels=gather.channels_as_received(batch))
    precoders = _solved_on_engine(heard, batch.options.solver)
    failed = np.isnan(precoders).any(axis=(1, 2)) | ~heard.in_range()
    precoders = gather.precoders_as_adopted(batch, np.nan_to_num(precoders))
    precoders[failed] = np.nan
    return precoders


def _still_on_engine(batch: Batch) -> Solved:
    return Solved(_answers(batch), {"outer_steps": 1, "rounds": 1, **gather.traffic(batch.problem, batch.options)})


def _in_time_on_engine(drop: Drop) -> Counts | None:
    problem, options = drop.problem, drop.options
    measured, counts = gather.traffic_in_time(problem, options, drop.timeline)
    by_user, users = measured[:, problem.serving], np.arange(problem.users)
    each_w = problem.power_max_w[problem.serving] / np.bincount(problem.serving)[problem.serving]
    held = np.array([-1])  # the slots whose answers are at hand; before the first, the BSs use MRT
    answers = (unit(problem.channels[problem.serving, users].conj()) * np.sqrt(each_w)[:, None])[None]
    for slots, channels in drop.blocks():
        if len(new := np.intersect1d(measured, np.arange(slots.start, slots.stop))):
            batch = Batch(problem, options, channels[new - slots.start], [options.draw] * len(new))
            held, answers = np.append(held, new), np.concatenate([answers, _answers(batch)])
        if not np.isfinite(answers).all():
            return None
        drop.transmit(channels, answers[np.searchsorted(held, by_user[slots]), users])
        wanted = held >= measured[slots].min()
        held, answers = held[wanted], answers[wanted]
    return counts


def _fits(problem: Problem, options: Options) -> bool:
    return options.solver == "fast" or fits_lanes(problem)


def _refuses(options: Options, demands: Sequence[str]) -> list[str]:
    return _SOLVERS[options.solver].unhonoured(_solver_options(options), demands)


_ON_ENGINE = frozenset({"delta", "epsilon", "init", "bits", "solver", "tolerance"})
SCHEME = Scheme(
    "central",
    Programs(station, controller, round_cost=gather.round_cost),
    Accepts(
        frozenset({*_SOLVER_OPTIONS, "solver", "bits", "loss", "controller_host", *paper.DEMANDS}), refuses=_refuses
    ),
    InTime.ANSWERING,
    Compiled(
        still=Form(_still_on_engine, _ON_ENGINE, _fits),
        in_time=Form(_in_time_on_engine, _ON_ENGINE.union(WORLD, ["period_s", "jitter_s"]), _fits),
    ),
    About(
        "The controller gathers every channel, and solves the whole problem alone",
        sends="channels up, and precoders down",
    ),
)
