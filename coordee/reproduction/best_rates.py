"""The best sum rate that Algorithm 2 reaches from many random starts: the reference of figure 3."""

from dataclasses import replace

from coordee.compiling.marks import can_compile
from coordee.environment.problem import Problem
from coordee.runtime.node import Controller, Program
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.schemes import paper
from coordee.schemes.compiled.simd.solver import SimdSolver
from coordee.schemes.paper_variants import OPTIMUM
from coordee.schemes.protocol.convergence import ConvergenceMonitor
from coordee.settings.options import Options
from coordee.simulator.kernels import Batch


def best_sum_rate(problem: Problem, options: Options) -> float:
    if can_compile():
        return float(SimdSolver(starts_at_random=True).best_sum_rates(Batch.of_one(problem, options))[0])
    scheme = replace(OPTIMUM, programs=replace(OPTIMUM.programs, controller=_controller))
    return run_alone(scheme, Plan.of(problem, options), problem).extras["best"]


def _controller(node: Controller) -> Program[None]:
    monitor, rates = ConvergenceMonitor(node), []
    for _ in range(node.options.starts or 1):
        yield from monitor.restart(eta=0.0)
        rates.append((yield from paper.algorithm_2(node, monitor, eta=0.0)))
    node.extras["best"] = max(rates)
    yield from monitor.stop()
