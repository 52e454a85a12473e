"""How the controller of `central` solves alone: by running its solver's nodes itself, or on the engine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coordee.engine.cells import Known
from coordee.engine.forms import Batch
from coordee.model.units import Complexes, Flags
from coordee.runtime.node import Controller
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.schemes import fast, paper
from coordee.schemes.compiled import fast as compiled_fast
from coordee.schemes.compiled.lanes import form as lanes
from coordee.schemes.protocol import gather
from coordee.schemes.protocol.planner import Planner
from coordee.settings.options import Options
from coordee.world import traffic
from coordee.world.prediction import as_if_exact
from coordee.world.problem import Problem
from coordee.world.timeline import Timeline

SETTINGS = ("delta", "epsilon", "init", "warm_start", "max_rounds", "tolerance", "starts")
_SOLVERS = {"paper": paper.SCHEME, "fast": fast.SCHEME}
_FORMS = lanes.FORMS | compiled_fast.FORMS


def _own(options: Options) -> Options:
    return Options(**{name: getattr(options, name) for name in ("seed", "draw", *SETTINGS)})


def refuses(options: Options, demands: Sequence[str]) -> list[str]:
    return _SOLVERS[options.solver].unhonoured(_own(options), demands)


def solved(node: Controller, problem: Problem) -> Complexes:
    node.pulse()
    if problem.min_rate_bit_per_s is not None and node.options.quantised:  # leave room for the rounding
        margin = 1 + 8 / 2 ** (node.options.bits or 64)
        problem = problem.replace(min_rate_bit_per_s=problem.min_rate_bit_per_s * margin)
    run = run_alone(
        _SOLVERS[node.options.solver], Plan.of(problem, _own(node.options)), problem, lambda _: node.pulse()
    )
    node.stop_reason = node.stop_reason or run.stop_reason
    if not node.in_time:
        node.extras |= {"local_outer_steps": run.outer_steps, "local_rounds": run.rounds}
    return run.precoders


def solved_on_engine(batch: Batch, known: Known) -> Complexes:
    """Return the solver's precoders, or NaN where the engine cannot follow it."""
    if batch.options.solver == "fast":
        return compiled_fast.precoders_for(batch.network.compiled, known, batch.options.tolerance)
    batch = replace(batch, options=_own(batch.options), channels=_trusted(batch.problem, known))
    precoders = lanes.InLanes().solve(batch).precoders
    precoders[~batch.in_range()] = np.nan
    return precoders


def _trusted(problem: Problem, known: Known) -> Complexes:
    """Return the busy users' channels for a solver that takes no robust step."""
    return as_if_exact(known.channels, known.blur, problem.antennas[:, None]) * known.busy[:, None, :, None]


class Answers:
    """The controller's answers in time. One in every slot is worth the engine, wherever that can follow the solver."""

    def __init__(self, node: Controller, timeline: Timeline) -> None:
        self._node, self._planner = node, Planner(node.network, node.options, timeline)
        self._problem = problem = gather.problem_of(node.network, gather.no_channels(node.network))
        form, own = _FORMS[node.options.solver].still, _own(node.options)
        self._is_on_engine = form and not problem.demands() and not own.max_rounds and not form.obstacle(problem, own)

    def to_reports_of(self, slot: int, channels: Complexes, busy: Flags) -> Complexes:
        node, problem = self._node, self._problem
        if problem.streams:
            return solved(node, traffic.of_busy_users(problem, channels, busy))
        node.pulse()
        known = self._planner.expected(np.array([slot]), channels[None], busy[None], [node.time_s])
        precoders = solved_on_engine(Batch.of_one(problem, node.options), known) if self._is_on_engine else None
        if precoders is None or not np.isfinite(precoders).all():
            precoders = solved(node, traffic.of_busy_users(problem, _trusted(problem, known)[0], busy))[None]
        self._planner.provide_for_traffic(known, precoders)
        return precoders[0]
