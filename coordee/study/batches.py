"""Turning draws into the kernel's jobs, and its results into the rows that message passing would give."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from coordee.backhaul.links import LINK_SETTINGS, Backhaul
from coordee.backhaul.quantiser import rounded_rows
from coordee.compiling.marks import can_compile
from coordee.engine import traffic
from coordee.engine.packing import HIGHEST_SNR, Batch, Packed, fits_lanes
from coordee.model import metrics
from coordee.model.problem import Problem
from coordee.model.settings import OPTIONS, Options
from coordee.model.timeline import WORLD, Timeline
from coordee.model.units import Complexes, Integers, Reals, in_bits
from coordee.results.result import SCALARS
from coordee.runtime.node import Controller, Network, Program
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import Scheme
from coordee.schemes import fast, optimum, paper, registry
from coordee.schemes.protocol.referee import STALL_ROUNDS, Referee, tie_share

SCHEMES = ("paper", "dinkelbach", "wmmse", "power-mrt", "power-random", "optimum")  # those in the lanes
_ANYWHERE = {"seed", "draw", "timeout_s", *LINK_SETTINGS} - {"jitter_s"}
_WIRE, _ALGORITHM_2 = {"bits", "topology", "loss"}, {"delta", "epsilon", "init"}
_STILL: dict[str, set[str]] = dict.fromkeys(SCHEMES, _ALGORITHM_2 | _WIRE) | {
    "optimum": _ALGORITHM_2 | {"starts"},
    "central": _ALGORITHM_2 | {"bits", "solver", "tolerance"},
    "fast": _WIRE | {"tolerance", "max_rounds"},
    "uncoordinated": set(),
    "leakage": set(),
}
_CLOCK = set(WORLD)
_IN_TIME = dict.fromkeys(("uncoordinated", "leakage"), _CLOCK) | {
    "central": _CLOCK | _STILL["central"] | {"period_s"},
    "track": _CLOCK | _WIRE | {"period_s", "own"},
    "genie": set(OPTIONS),
}
_LUCKY_ROUNDS = {"fast": 100, "paper": 2000}  # under loss, a longer run passes its messages after all

Row = dict[str, Any]  # SCALARS, `user_rate_nat_per_s_hz` and `precoders`
_Counts = dict[str, Any]


def obstacle(scheme: Any, problem: Problem, options: Options) -> str | None:
    """Return why the engine cannot run this, if it cannot."""
    in_time = Timeline.of(problem, options) is not None
    if not isinstance(scheme, str) or (known := (_IN_TIME if in_time else _STILL).get(scheme)) is None:
        return "the engine does not have this scheme" + " in time" * in_time
    refused = [*problem.demands(), *(name for name in options.changed() if name not in _ANYWHERE | known)]
    refused += ["jitter_s"] * any(link.get("jitter_s", 0) for link in (options.links or {}).values())
    if refused:
        return f"the engine does not have {refused[0]} for this scheme"
    if not can_compile():
        return "NUMBA_DISABLE_JIT is set"
    return None if scheme not in (*SCHEMES, "central") or fits_lanes(problem) else "the network does not fit the engine"


def can_run(scheme: Any, problem: Problem, options: Options) -> bool:
    return obstacle(scheme, problem, options) is None


def solve(scheme: str, batch: Batch, pulse: Callable[[], None] = lambda: None) -> list[Row | None]:
    """Return a row for each still draw, or None where only the message-passing run can be trusted."""
    problem = batch.problem
    if scheme == "fast":
        precoders, counts = _fast(batch)
    elif scheme == "central":
        precoders = centrally(batch)
        counts = {"outer_steps": 1, "rounds": 1} | traffic.of_gathering(problem, batch.options)
    elif scheme in ("uncoordinated", "leakage"):
        from coordee.engine import silent

        precoders = silent.precoders_for(problem, batch.channels, spares_others=scheme == "leakage")
        counts = dict.fromkeys(("outer_steps", "rounds", *traffic.COLUMNS), 0)
    else:
        precoders, counts = _in_lanes(scheme, batch, pulse)
    trusted = (batch.link_snr().max(axis=(1, 2)) <= HIGHEST_SNR) & np.isfinite(precoders).all(axis=(1, 2))
    precoders[~trusted] = 0
    counts["stalled"] = metrics.is_stalled(problem, precoders, batch.channels) & registry.find(scheme).seeks_efficiency
    counts["coordination_time_s"] = counts["coordination_time_s"] * 1.0 if Backhaul(batch.options).timed else None
    rows = rows_of(problem, metrics.evaluate(problem, precoders, batch.channels), counts, precoders)
    return [row if good else None for good, row in zip(trusted, rows, strict=True)]


def rows_of(problem: Problem, achieved: metrics.Performance, counts: _Counts, precoders: Complexes) -> list[Row]:
    columns = {"converged": True, "flops": None} | counts
    columns |= metrics.fairness(achieved.rates_nat_per_s_hz, problem.bandwidth_hz) | {
        "ee_nat_per_j_hz": achieved.ee_nat_per_j_hz,
        "ee_bit_per_j": in_bits(achieved.ee_nat_per_j_hz, problem.bandwidth_hz),
        "sum_rate_nat_per_s_hz": achieved.sum_rate_nat_per_s_hz,
        "sum_rate_bit_per_s": in_bits(achieved.sum_rate_nat_per_s_hz, problem.bandwidth_hz),
        "total_tx_power_w": achieved.tx_power_w.sum(axis=1),
        "paper_formula_reals": metrics.paper_formula_reals(
            problem.cells, problem.users, counts["outer_steps"], counts["rounds"]
        ),
    }
    lists = {name: np.broadcast_to(np.asarray(columns[name]), len(precoders)).tolist() for name in SCALARS}
    lists |= {"user_rate_nat_per_s_hz": achieved.rates_nat_per_s_hz.tolist(), "precoders": precoders}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def centrally(batch: Batch) -> Complexes:
    """Return what `central` makes of these channels, or NaN where the engine cannot follow it."""
    from coordee.engine import fast as compiled

    problem, options = batch.problem, batch.options
    channels = _as_received(batch.channels, problem.antennas[:, None].repeat(problem.users, 1), options)
    heard = Batch(problem, replace(options, bits=None), channels, batch.draws)
    if options.solver == "fast":
        precoders = compiled.precoders_for(problem, channels, options.tolerance)
    else:
        precoders = _in_lanes("paper", heard, lambda: None)[0]
    failed = (heard.link_snr().max(axis=(1, 2)) > HIGHEST_SNR) | np.isnan(precoders).any(axis=(1, 2))
    precoders = _as_received(np.nan_to_num(precoders), problem.antennas[problem.serving], options)
    if options.quantised:
        power_w = metrics.evaluate(problem, precoders, channels).tx_power_w
        precoders *= np.sqrt(problem.power_max_w / np.maximum(power_w, problem.power_max_w))[:, problem.serving, None]
    precoders[failed] = np.nan
    return precoders


def _as_received(rows: Complexes, lengths: Integers, options: Options) -> Complexes:
    if not options.quantised:
        return rows
    return rounded_rows(rows, options.bits or 64) * (np.arange(rows.shape[-1]) < lengths[..., None])


def _wire(scheme: Scheme, batch: Batch) -> Any:
    from coordee.engine.wire import Wire

    network, bits = Network.of(batch.problem), batch.options.bits or 64
    rounds = _LUCKY_ROUNDS[scheme.name]
    return Wire.of(batch, lambda snr: scheme.scales(replace(network, snr_ceiling=snr), bits), True, rounds)


def _counted(totals: Reals, precoders: Complexes) -> _Counts:
    precoders[np.isnan(totals[:, 0])] = np.nan
    counts = dict(zip(traffic.COLUMNS, np.nan_to_num(totals).astype(np.int64).T, strict=False))
    return counts | {"coordination_time_s": totals[:, len(traffic.COLUMNS) - 1]}


def _fast(batch: Batch) -> tuple[Complexes, _Counts]:
    from coordee.engine import fast as compiled

    precoders, table = compiled.solve(batch, _wire(fast.SCHEME, batch))
    steps, rounds, cut_short = table[:, compiled.OUTER_STEPS :].astype(np.int64).T
    return precoders, _counted(table, precoders) | {"outer_steps": steps, "rounds": rounds, "converged": cut_short == 0}


def _in_lanes(scheme: str, batch: Batch, pulse: Callable[[], None]) -> tuple[Complexes, _Counts]:
    from coordee.engine import kernel
    from coordee.engine.wired import Wired

    packed, options, problem = Packed(batch), batch.options, batch.problem
    random = scheme in ("power-random", "optimum") or options.init == "random"
    directions = packed.random_directions(options.starts or 1) if random else packed.matched[:, None]
    mode = {"dinkelbach": kernel.DINKELBACH, "wmmse": kernel.ONE_ETA}.get(scheme, kernel.BISECTION)
    eta = packed.eta_max if mode == kernel.BISECTION else np.zeros(len(batch.draws))
    jobs = kernel.Jobs(*packed.jobs(directions, eta))
    wires = None
    if _WIRE & options.changed().keys():
        wires = Wired.of(packed, _wire(paper.SCHEME, batch), STALL_ROUNDS, tie_share(options))
    if scheme == "optimum":
        each = [_best_of_starts(jobs, packed, row, pulse) for row in range(len(batch.draws))]
        results, beams = map(np.array, zip(*each, strict=True))
    else:
        results, beams = kernel.run(jobs, packed.sizes, mode, scheme.startswith("power-"), wires), jobs.best_beams
    precoders = packed.precoders(beams)
    precoders[~np.isfinite(results[:, kernel.SUM_RATE])] = np.nan
    steps, rounds = results[:, [kernel.OUTER_STEPS, kernel.ROUNDS]].astype(np.int64).T
    restarts, new_etas = steps * (options.starts or 1), 0 * steps
    if scheme == "dinkelbach":
        restarts, new_etas = 0 * steps + 1, steps * (results[:, kernel.EFFICIENCY] > 0)
    flops = None if scheme.startswith("power-") else rounds * sum(metrics.flops_per_round(problem))
    if wires is None:
        counts = traffic.of_algorithm_2(problem, options, restarts, rounds, new_etas)
    else:
        counts = _counted(wires.totals, precoders)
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
