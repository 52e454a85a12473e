"""Turning draws into the kernel's jobs, and its results into the rows that message passing would give."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from coordee.backhaul.links import LINK_SETTINGS, Backhaul
from coordee.backhaul.quantiser import LogScale
from coordee.engine import traffic
from coordee.engine.packing import HIGHEST_SNR, Batch, Packed, fits_lanes
from coordee.model import metrics
from coordee.model.compiling import can_compile
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.units import Complexes, Reals, in_bits, squared
from coordee.results.result import SCALARS
from coordee.runtime.node import Controller, Network, Program
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.schemes import fast, optimum, paper
from coordee.schemes.protocol.referee import Referee

SCHEMES = ("paper", "dinkelbach", "wmmse", "power-mrt", "power-random", "optimum")  # those in the lanes
_ANYWHERE = {"seed", "draw", "timeout_s", *LINK_SETTINGS} - {"jitter_s"}
_OPTIONS = dict.fromkeys((*SCHEMES, "central"), frozenset({"delta", "epsilon", "init", "starts"}))
_OPTIONS |= {"fast": frozenset({"tolerance", "bits", "topology", "max_rounds"})} | dict.fromkeys(
    ("uncoordinated", "leakage"), frozenset()
)

Row = dict[str, Any]  # SCALARS, `user_rate_nat_per_s_hz` and `precoders`
_Counts = dict[str, Any]


def obstacle(scheme: Any, problem: Problem, options: Options) -> str | None:
    """Return why the engine cannot run this, if it cannot."""
    if not isinstance(scheme, str) or scheme not in _OPTIONS:
        return "the engine does not have this scheme"
    refused = [*problem.demands(), *(name for name in options.changed() if name not in _ANYWHERE | _OPTIONS[scheme])]
    refused += ["jitter_s"] * any(link.get("jitter_s", 0) for link in (options.links or {}).values())
    if refused or problem.series:
        return f"the engine does not have {refused[0] if refused else 'a time axis'} for this scheme"
    if not can_compile():
        return "NUMBA_DISABLE_JIT is set"
    return None if scheme not in (*SCHEMES, "central") or fits_lanes(problem) else "the network does not fit the engine"


def can_run(scheme: Any, problem: Problem, options: Options) -> bool:
    return obstacle(scheme, problem, options) is None


def solve(scheme: str, batch: Batch, pulse: Callable[[], None] = lambda: None) -> list[Row | None]:
    """Return a row for each draw, or None where only the message-passing run can be trusted."""
    problem, count = batch.problem, len(batch.draws)
    if scheme == "fast":
        precoders, counts = _fast(batch)
    elif scheme in ("uncoordinated", "leakage"):
        from coordee.engine import silent

        precoders = silent.precoders_for(problem, batch.channels, spares_others=scheme == "leakage")
        counts = dict.fromkeys(("outer_steps", "rounds", *traffic.COLUMNS), 0)
    else:
        precoders, counts = _in_lanes(scheme, batch, pulse)
    snr = problem.power_max_w[:, None] * squared(batch.channels).sum(axis=-1) / problem.noise_w
    trusted = (snr.max(axis=(1, 2)) <= HIGHEST_SNR) & np.isfinite(precoders).all(axis=(1, 2))
    precoders[~trusted] = 0

    achieved = metrics.evaluate(problem, precoders, batch.channels)
    columns = (
        {"converged": True, "flops": None}
        | counts
        | metrics.fairness(achieved.rates_nat_per_s_hz, problem.bandwidth_hz)
    )
    columns |= {
        "ee_nat_per_j_hz": achieved.ee_nat_per_j_hz,
        "ee_bit_per_j": in_bits(achieved.ee_nat_per_j_hz, problem.bandwidth_hz),
        "sum_rate_nat_per_s_hz": achieved.sum_rate_nat_per_s_hz,
        "sum_rate_bit_per_s": in_bits(achieved.sum_rate_nat_per_s_hz, problem.bandwidth_hz),
        "total_tx_power_w": achieved.tx_power_w.sum(axis=1),
        "stalled": metrics.is_stalled(problem, precoders, batch.channels) & (scheme != "wmmse"),
        "paper_formula_reals": metrics.paper_formula_reals(
            problem.cells, problem.users, counts["outer_steps"], counts["rounds"]
        ),
        "coordination_time_s": counts["coordination_time_s"] * 1.0 if Backhaul(batch.options).timed else None,
    }
    lists = {name: np.broadcast_to(np.asarray(columns[name]), count).tolist() for name in SCALARS}
    lists |= {"user_rate_nat_per_s_hz": achieved.rates_nat_per_s_hz.tolist(), "precoders": precoders}
    rows = zip(*lists.values(), strict=True)
    return [dict(zip(lists, row, strict=True)) if good else None for good, row in zip(trusted, rows, strict=True)]


def _fast(batch: Batch) -> tuple[Complexes, _Counts]:
    from coordee.engine import fast as compiled
    from coordee.engine.wire import Wire

    problem, options, network = batch.problem, batch.options, Network.of(batch.problem)

    def scales_at(snr: float) -> dict[str, LogScale]:
        return fast.scales(replace(network, snr_ceiling=snr), options.bits or 64)

    wire = Wire.of(options, problem.cells, scales_at if options.quantised else None)
    precoders, table = compiled.solve(problem, batch.channels, options, wire)
    counts = dict(zip((*traffic.COLUMNS, "outer_steps", "rounds"), table.astype(np.int64).T, strict=False))
    return precoders, counts | {"coordination_time_s": table[:, 4], "converged": table[:, compiled.CUT_SHORT] == 0}


def _in_lanes(scheme: str, batch: Batch, pulse: Callable[[], None]) -> tuple[Complexes, _Counts]:
    from coordee.engine import kernel

    packed, options, problem = Packed(batch), batch.options, batch.problem
    random = scheme in ("power-random", "optimum") or options.init == "random"
    directions = packed.random_directions(options.starts or 1) if random else packed.matched[:, None]
    mode = {"dinkelbach": kernel.DINKELBACH, "wmmse": kernel.ONE_ETA}.get(scheme, kernel.BISECTION)
    eta = packed.eta_max if mode == kernel.BISECTION else np.zeros(len(batch.draws))
    jobs = kernel.Jobs(*packed.jobs(directions, eta))
    if scheme == "optimum":
        each = [_best_of_starts(jobs, packed, row, pulse) for row in range(len(batch.draws))]
        results, beams = map(np.array, zip(*each, strict=True))
    else:
        results, beams = kernel.run(jobs, packed.sizes, mode, fixed_beams=scheme.startswith("power-")), jobs.best_beams
    precoders = packed.precoders(beams)
    precoders[~np.isfinite(results[:, kernel.SUM_RATE])] = np.nan
    if scheme == "central":
        return precoders, {"outer_steps": 1, "rounds": 1} | traffic.of_gathering(problem, options)
    steps, rounds = results[:, [kernel.OUTER_STEPS, kernel.ROUNDS]].astype(np.int64).T
    restarts, new_etas = steps * (options.starts or 1), 0 * steps
    if scheme == "dinkelbach":
        restarts, new_etas = 0 * steps + 1, steps * (results[:, kernel.EFFICIENCY] > 0)
    flops = None if scheme.startswith("power-") else rounds * sum(metrics.flops_per_round(problem))
    counts = traffic.of_algorithm_2(problem, options, restarts, rounds, new_etas)
    return precoders, counts | {"outer_steps": steps, "rounds": rounds, "flops": flops}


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


def _best_of_starts(jobs: Any, packed: Packed, row: int, pulse: Callable[[], None]) -> tuple[Reals, Reals]:
    """Bisect on η for one draw, with its starts side by side in the lanes."""
    from coordee.engine import kernel

    problem, options = packed.batch.problem, packed.batch.options
    chosen = jobs.draw == row
    per_job = ("draw", "start_beams", "start_scales", "constants", "best_beams")
    jobs = jobs._replace(**{name: getattr(jobs, name)[chosen] for name in per_job})
    low, high = 0.0, packed.eta_max[row]
    best, steps, rounds = np.full(kernel.ROUNDS + 1, -np.inf), 0, 0
    beams = np.zeros(jobs.best_beams.shape[1])
    while True:
        jobs.constants[:, kernel.ETA] = eta = (low + high) / 2
        results = kernel.run(jobs, packed.sizes, kernel.ONE_ETA, fixed_beams=False)
        pulse()
        steps, rounds = steps + 1, rounds + results[:, kernel.ROUNDS].sum()
        if np.isnan(results).any() or rounds >= options.round_limit:
            return np.array([np.nan, 0, 0, 0, 0]), beams
        if results[job := results[:, kernel.EFFICIENCY].argmax(), kernel.EFFICIENCY] > best[kernel.EFFICIENCY]:
            best, beams = results[job], jobs.best_beams[job].copy()
        g = (results[:, kernel.SUM_RATE] - eta * problem.pa_inefficiency * results[:, kernel.POWER_W]).max()
        low, high = (low, eta) if g - eta * problem.idle_power_w <= 0 else (eta, high)
        if high - low <= options.epsilon or (low + high) / 2 in (low, high):
            return np.array([*best[: kernel.OUTER_STEPS], steps, rounds]), beams
