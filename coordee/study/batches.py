"""Turning draws into the kernel's jobs, and its results into the rows that message passing would give."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from coordee.backhaul.links import HEADER_BYTES
from coordee.engine.packing import Batch, Packed, fits_lanes
from coordee.model import metrics
from coordee.model.compiling import can_compile
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.units import Reals, in_bits
from coordee.results.result import SCALARS
from coordee.runtime.node import Controller, Program
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.schemes import optimum, paper
from coordee.schemes.protocol.referee import Referee

SCHEMES = ("paper", "dinkelbach", "wmmse", "power-mrt", "power-random", "optimum")
_OPTIONS = {"seed", "draw", "timeout_s", "delta", "epsilon", "init", "starts"}
Row = list[Any]  # one value for each of SCALARS


def can_run(scheme: Any, problem: Problem, options: Options) -> bool:
    known = isinstance(scheme, str) and scheme in SCHEMES and options.changed().keys() <= _OPTIONS
    return known and problem.series is None and fits_lanes(problem)


def solve(scheme: str, batch: Batch, pulse: Callable[[], None] = lambda: None) -> list[Row | None]:
    """Return a row for each draw, or None where only the message-passing run can be trusted."""
    from coordee.engine import kernel

    packed, options = Packed(batch), batch.options
    random = scheme in ("power-random", "optimum") or options.init == "random"
    directions = packed.random_directions(options.starts or 1) if random else packed.matched[:, None]
    mode = {"dinkelbach": kernel.DINKELBACH, "wmmse": kernel.ONE_ETA}.get(scheme, kernel.BISECTION)
    eta = packed.eta_max if mode == kernel.BISECTION else np.zeros(len(batch.draws))
    jobs = kernel.Jobs(*packed.jobs(directions, eta))
    if scheme == "optimum":
        results = np.array([_best_of_starts(jobs, packed, row, pulse) for row in range(len(batch.draws))])
    else:
        results = kernel.run(jobs, packed.sizes, mode, fixed_beams=scheme.startswith("power-"))
    trusted = packed.in_range & np.isfinite(results[:, kernel.SUM_RATE])
    columns = _columns(scheme, batch, *results.T)
    return [list(row) if good else None for good, row in zip(trusted, zip(*columns, strict=True), strict=True)]


def best_sum_rates(batch: Batch) -> Reals:
    """Return each draw's best weighted sum rate over `starts` random starts of Algorithm 2 at η = 0."""
    if not can_compile():
        return np.array([_best_sum_rate_by_messages(batch, row) for row in range(len(batch.draws))])
    from coordee.engine import kernel

    packed, count = Packed(batch), len(batch.draws)
    jobs = kernel.Jobs(*packed.jobs(packed.random_directions(batch.options.starts or 1), np.zeros(count)))
    results = kernel.run(jobs, packed.sizes, kernel.ONE_ETA, fixed_beams=False)
    return np.nanmax(results[:, kernel.SUM_RATE].reshape(count, -1), axis=1)


def _best_sum_rate_by_messages(batch: Batch, row: int) -> float:
    def controller(node: Controller) -> Program[None]:
        referee, rates = Referee(node), []
        for _ in range(node.options.starts or 1):
            yield from referee.restart(eta=0.0)
            rates.append((yield from paper.algorithm_2(node, referee, eta=0.0)))
        node.extras["best"] = max(rates)
        yield from referee.stop()

    problem = batch.problem.replace(channels=batch.channels[row])
    plan = Plan.of(problem, replace(batch.options, draw=batch.draws[row]))
    return run_alone(replace(optimum.SCHEME, controller=controller), plan, problem, lambda node: None).extras["best"]


def _best_of_starts(jobs: Any, packed: Packed, row: int, pulse: Callable[[], None]) -> Reals:
    """Bisect on η for one draw, with its starts side by side in the lanes."""
    from coordee.engine import kernel

    problem, options = packed.batch.problem, packed.batch.options
    chosen = jobs.draw == row
    per_job = ("draw", "start_beams", "start_scales", "constants")
    jobs = jobs._replace(**{name: getattr(jobs, name)[chosen] for name in per_job})
    low, high = 0.0, packed.eta_max[row]
    best, steps, rounds = np.full(kernel.ROUNDS + 1, -np.inf), 0, 0
    while True:
        jobs.constants[:, kernel.ETA] = eta = (low + high) / 2
        results = kernel.run(jobs, packed.sizes, kernel.ONE_ETA, fixed_beams=False)
        pulse()
        steps, rounds = steps + 1, rounds + results[:, kernel.ROUNDS].sum()
        if np.isnan(results).any() or rounds >= options.round_limit:
            return np.array([np.nan, 0, 0, 0, 0])
        best = max(best, results[results[:, kernel.EFFICIENCY].argmax()], key=lambda r: r[kernel.EFFICIENCY])
        g = (results[:, kernel.SUM_RATE] - eta * problem.pa_inefficiency * results[:, kernel.POWER_W]).max()
        low, high = (low, eta) if g - eta * problem.idle_power_w <= 0 else (eta, high)
        if high - low <= options.epsilon or (low + high) / 2 in (low, high):
            return np.array([*best[: kernel.OUTER_STEPS], steps, rounds])


def _columns(
    scheme: str, batch: Batch, sum_rate: Reals, power_w: Reals, efficiency: Reals, steps: Any, rounds: Any
) -> list[list[Any]]:
    """Return SCALARS. Nothing is sent here, so the traffic is that of the star protocol, by formula."""
    problem, k, n = batch.problem, batch.problem.cells, batch.problem.users
    steps, rounds = steps.astype(np.int64), rounds.astype(np.int64)
    restarts = etas = steps * (batch.options.starts or 1)
    if scheme == "dinkelbach":
        restarts, etas = 1, 1 + steps * (efficiency > 0)
    exchanges = rounds + restarts
    messages = k * (4 * exchanges + 1)
    reals = exchanges * ((k + 2) * n + k) + rounds * 2 * (k - 1) * n + etas * k
    columns = {
        "converged": True,
        "ee_nat_per_j_hz": efficiency,
        "ee_bit_per_j": in_bits(efficiency, problem.bandwidth_hz),
        "sum_rate_nat_per_s_hz": sum_rate,
        "sum_rate_bit_per_s": in_bits(sum_rate, problem.bandwidth_hz),
        "total_tx_power_w": power_w,
        "outer_steps": steps,
        "rounds": rounds,
        "signalling_messages": messages,
        "signalling_reals": reals,
        "signalling_bits": 64 * reals,
        "signalling_bits_with_headers": 64 * reals + 8 * HEADER_BYTES * messages,
        "paper_formula_reals": metrics.paper_formula_reals(k, n, steps, rounds),
        "flops": None if scheme.startswith("power-") else rounds * sum(metrics.flops_per_round(problem)),
        "coordination_time_s": None,
    }
    return [np.broadcast_to(np.asarray(columns[name]), steps.shape).tolist() for name in SCALARS]
