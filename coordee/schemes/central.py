"""`central`: every channel goes to the controller, which solves alone and sends the precoders back."""

import itertools
from dataclasses import replace

from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.timeline import period_slots
from coordee.model.units import Complexes
from coordee.runtime.node import Controller, Program, Station
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import Scheme
from coordee.schemes import fast, genie, paper
from coordee.schemes.protocol import gather

_SOLVERS = {"paper": paper.SCHEME, "fast": fast.SCHEME}
_SOLVER_OPTIONS = ("delta", "epsilon", "init", "warm_start", "max_rounds", "tolerance", "starts")


def controller(node: Controller) -> Program[None]:
    return gather.controller(node, _solved)


def _solver_options(options: Options) -> Options:
    return Options(**{name: getattr(options, name) for name in ("seed", "draw", *_SOLVER_OPTIONS)})


def _solved(node: Controller, problem: Problem) -> Complexes:
    options = _solver_options(node.options)
    node.pulse()
    if problem.min_rate_bit_per_s is not None and node.options.quantised:  # leave room for the rounding
        problem = problem.replace(
            min_rate_bit_per_s=problem.min_rate_bit_per_s * (1 + 8 / 2 ** (node.options.bits or 64))
        )
    if node.in_time:  # a solution in every slot is worth loading the compiler for
        from coordee.engine.packing import paper_precoders

        if node.options.solver == "fast" and not (options.starts or options.max_rounds):
            return genie.precoders_for(problem, replace(options, speed_kmh=0), problem.channels[None])[0]
        if node.options.solver == "paper" and (precoders := paper_precoders(problem, options)) is not None:
            return precoders
    solved = run_alone(_SOLVERS[node.options.solver], Plan.of(problem, options), problem, lambda _: node.pulse())
    node.stop_reason = node.stop_reason or solved.stop_reason
    if not node.in_time:
        node.extras |= {"local_outer_steps": solved.outer_steps, "local_rounds": solved.rounds}
    return solved.precoders


def controller_in_time(node: Controller) -> Program[None]:
    while True:
        yield from controller(node)


def station_in_time(node: Station) -> Program[None]:
    """Send fresh channels without waiting for the answers to earlier ones."""
    period = period_slots(node.options)
    node.start(node.cell.mrt())
    for slot in itertools.count():
        if slot % period == 0:
            yield from gather.send_channels(node)
        yield node.next_slot()
        for message in (yield node.poll()):
            gather.adopt(node, message["precoders"])
        node.extras["answers"] = node.round


_STILL = Scheme(
    "central",
    controller,
    gather.station,
    honours=frozenset({*_SOLVER_OPTIONS, "solver", "bits", "loss", "controller_host", *paper.DEMANDS}),
    refuses=lambda options, demands: _SOLVERS[options.solver].unhonoured(_solver_options(options), demands),
    round_cost=gather.round_cost,
)
SCHEME = replace(
    _STILL, in_time=replace(_STILL, controller=controller_in_time, station=station_in_time, live=True, answers=True)
)
