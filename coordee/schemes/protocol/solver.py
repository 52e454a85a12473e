"""How the controller of `central` solves alone: by running its solver's nodes itself, or by a compiled kernel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import backhaul_of
from coordee.environment import traffic
from coordee.environment.network import problem_of
from coordee.environment.prediction import as_if_exact
from coordee.environment.problem import Problem
from coordee.environment.processors import speeds_of
from coordee.environment.timeline import Timeline
from coordee.model.units import Complexes, Flags
from coordee.runtime.node import Controller
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.schemes import fast, paper
from coordee.schemes.compiled import fast as compiled_fast
from coordee.schemes.compiled.simd import solver as simd
from coordee.schemes.protocol import gather
from coordee.schemes.protocol.planner import Pace, Planner
from coordee.schemes.protocol.wmmse_update import round_flops
from coordee.settings.options import Options
from coordee.simulator.cells import Known
from coordee.simulator.kernels import Batch

SETTINGS = ("delta", "epsilon", "init", "warm_start", "max_rounds", "tolerance", "starts")
_SOLVERS = {"paper": paper.SCHEME, "fast": fast.SCHEME}
_KERNELS = simd.KERNELS | compiled_fast.KERNELS


def _own(options: Options) -> Options:
    return Options(**{name: getattr(options, name) for name in ("seed", "draw", "flop_model", *SETTINGS)})


def _by_deadline(node: Controller) -> Options:
    """Return the solver's options.

    Under a deadline its nodes share one processor, and leave time to send the result.
    """
    options, network = node.options, node.network
    if options.deadline_s is None or not options.computing_takes_time:
        return _own(options)
    backhaul, shares = backhaul_of(options, network.cells), np.array(round_flops(network, options))
    answers_bits = sum(size.bits for size in gather.sizes(network, options, gather.ANSWER))
    left_s = node.time_left_s() - backhaul.slowest_s(answers_bits, network.cells, is_mesh=False)
    speeds = (speeds_of(options, network.cells)[CONTROLLER] * shares / shares.sum()).tolist()
    return replace(_own(options), deadline_s=max(left_s, 1e-30), flops_per_s=speeds, latency_s=0.0, rate_bit_per_s=1e30)


def _leaves_time_to_answer(node: Controller, flops: float) -> bool:
    options, network = node.options, node.network
    backhaul, answers = backhaul_of(options, network.cells), gather.sizes(network, options, gather.ANSWER)
    answering_s = max(backhaul.mean_s(CONTROLLER, bs, size.bits) for bs, size in enumerate(answers))
    return bool(flops / speeds_of(options, network.cells)[CONTROLLER] + answering_s <= node.time_left_s())


def refuses(options: Options, demands: Sequence[str]) -> list[str]:
    return [*_SOLVERS[options.solver].unhonoured(_own(options), demands), *gather.refuses(options, demands)]


def solved(node: Controller, problem: Problem) -> Complexes:
    """Return the solver's precoders, from running all of its nodes in this process."""
    node.pulse()
    if problem.min_rate_bit_per_s is not None and node.options.quantised:  # leave room for the rounding
        margin = 1 + 8 / 2 ** (node.options.bits or 64)
        problem = problem.replace(min_rate_bit_per_s=problem.min_rate_bit_per_s * margin)
    solver, plan = _SOLVERS[node.options.solver], Plan.of(problem, _by_deadline(node))
    # One node of the solver may overrun its share of the processor, as long as the work of all of them fits.
    run = run_alone(solver, replace(plan, enforces_deadline=False), problem, lambda _: node.pulse())
    if plan.options.deadline_s and not _leaves_time_to_answer(node, run.ledger.flops_by_node(problem.cells).sum()):
        run = run_alone(solver, plan, problem, lambda _: node.pulse())
    node.compute(run.ledger.flops_by_node(problem.cells).sum())
    node.stop_reason = node.stop_reason or run.stop_reason
    if not node.in_time:
        node.extras |= {"local_outer_steps": run.outer_steps, "local_rounds": run.rounds}
    return run.precoders


def solved_by_kernel(batch: Batch, known: Known) -> Complexes:
    """Return the solver's precoders, or NaN where no compiled kernel applies. Its work is added to `known`'s."""
    if batch.options.solver == "fast":
        return compiled_fast.precoders_for(batch.network.compiled, known, batch.options.tolerance)
    batch = replace(batch, options=_own(batch.options), channels=_trusted(batch.problem, known), unreduced=None)
    precoders, counts = simd.SimdSolver().solve(batch, counts_messages=False)
    known.work[:, CONTROLLER] += np.asarray(counts["flops"])
    precoders[~batch.in_range()] = np.nan
    return precoders


def _trusted(problem: Problem, known: Known) -> Complexes:
    """Return the active users' channels for a solver that takes no robust step."""
    return as_if_exact(known.channels, known.error_variance, problem.antennas[:, None]) * known.busy[:, None, :, None]


class Answers:
    """The controller's precoders in a time-varying run. It may solve in every slot, so it prefers a compiled kernel."""

    def __init__(self, node: Controller, timeline: Timeline) -> None:
        self._node, self._planner = node, Planner(node.network, node.options, timeline)
        self._problem = problem = problem_of(node.network, gather.no_channels(node.network))
        kernel, own = _KERNELS[node.options.solver].static, _own(node.options)
        self._is_compiled = (
            kernel and not problem.demands() and not own.max_rounds and not kernel.obstacle(problem, own)
        )
        self._pace = Pace()

    def receive(self, slot: int, channels: Complexes, busy: Flags) -> None:
        if not self._problem.streams:
            self._planner.receive(np.array([slot]), channels[None], busy[None])

    def to_reports_of(self, slot: int, channels: Complexes, busy: Flags) -> Complexes:
        """Return the precoders that answer the reports of this slot."""
        node, problem, slots, began_s = self._node, self._problem, np.array([slot]), self._node.time_s
        if problem.streams:
            return solved(node, traffic.of_busy_users(problem, channels, busy))
        node.pulse()
        known = self._planner.expected(slots, channels[None], busy[None], [self._planner.targets(began_s, self._pace)])
        precoders = solved_by_kernel(Batch.of_one(problem, node.options), known) if self._is_compiled else None
        if precoders is None or not np.isfinite(precoders).all():
            precoders = solved(node, traffic.of_busy_users(problem, _trusted(problem, known)[0], busy))[None]
        self._planner.provide_for_traffic(slots, known, precoders)
        node.compute(known.work.sum())
        self._pace = self._pace.after(began_s, node.time_s - began_s)
        return precoders[0]
