"""Turning draws into the kernel's jobs, and its results into the rows that message passing would give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coordee.backhaul.links import HEADER_BYTES
from coordee.model import metrics
from coordee.model.cell import random_directions, unit
from coordee.model.compiling import can_compile
from coordee.model.problem import Problem
from coordee.model.randomness import Purpose, stream
from coordee.model.settings import Options
from coordee.model.units import Complexes, Reals, in_bits, squared
from coordee.results.result import SCALARS
from coordee.runtime.node import Controller, Program
from coordee.runtime.scheduler import Plan, run_alone
from coordee.schemes import optimum, paper
from coordee.schemes.protocol.referee import Referee

SCHEMES = ("paper", "dinkelbach", "wmmse", "power-mrt", "power-random", "optimum")
_OPTIONS = {"seed", "draw", "timeout_s", "delta", "epsilon", "init", "starts"}
# Past these sizes the lanes outgrow the processor's cache, and LAPACK in the message-passing run takes over.
_MOST_DIMENSIONS, _MOST_ENTRIES = 64, 2**17
# Past this the factorisation is too ill-conditioned to follow that run round for round.
_HIGHEST_SNR = 1e9

Row = list[Any]  # one value for each of SCALARS


def can_run(scheme: Any, problem: Problem, options: Options) -> bool:
    dimensions = min(problem.channels.shape[1:])
    entries = problem.cells**2 * np.bincount(problem.serving).max() * dimensions
    small = dimensions <= _MOST_DIMENSIONS and entries <= _MOST_ENTRIES
    known = isinstance(scheme, str) and scheme in SCHEMES and options.changed().keys() <= _OPTIONS
    return known and bool(small) and bool(problem.power_max_w.all()) and can_compile()


@dataclass(frozen=True)
class Batch:
    """Draws that share everything in `problem` but its channels."""

    problem: Problem
    options: Options
    channels: Complexes  # [D, K, N, M]
    draws: Sequence[int]


class _Packed:
    """A batch in the kernel's layout: noise 1, users sorted by cell, and every cell padded to one size."""

    def __init__(self, batch: Batch) -> None:
        self.batch, problem = batch, batch.problem
        self.own = [problem.users_of(cell) for cell in range(problem.cells)]
        per_cell, count = max(map(len, self.own)), len(batch.draws)
        self.slots = np.empty(problem.users, int)
        for cell, own in enumerate(self.own):
            self.slots[own] = cell * per_cell + np.arange(len(own))
        self.users = problem.cells * per_cell
        channels = batch.channels / np.sqrt(problem.noise_w)[:, None]
        link_snr = problem.power_max_w[:, None] * squared(channels).sum(axis=-1)
        self.in_range = link_snr.max(axis=(1, 2)) <= _HIGHEST_SNR
        serving_snr = link_snr[:, problem.serving, np.arange(problem.users)]
        self.eta_max = metrics.efficiency_bound(serving_snr, problem.weights, problem.idle_power_w)
        self.matched = channels[:, problem.serving, np.arange(problem.users)].conj()

        # Only the span of a BS's channels matters, so with many antennas LAPACK's QR shrinks M to N.
        self.basis = None
        if channels.shape[-1] > max(problem.users, 4):
            self.basis, triangle = np.linalg.qr(channels.swapaxes(-1, -2))
            channels = triangle.swapaxes(-1, -2)
        self.sizes = (problem.cells, per_cell, channels.shape[-1])
        self.channels = np.zeros((count, problem.cells, channels.shape[-1], self.users), complex)
        self.channels[..., self.slots] = channels.swapaxes(-1, -2)
        self.weights = np.zeros((count, self.users))
        self.weights[:, self.slots] = problem.weights

    def random_directions(self, starts: int) -> Complexes:
        """Return [D, starts, N, M], from the streams that the BSs themselves would use."""
        problem, seed = self.batch.problem, self.batch.options.seed
        directions = np.zeros((len(self.matched), starts, *self.matched.shape[1:]), complex)
        for row, draw in enumerate(self.batch.draws):
            for cell, (own, antennas) in enumerate(zip(self.own, problem.antennas.tolist(), strict=True)):
                random = stream(seed, draw, Purpose.STARTS, cell)
                directions[row][:, own, :antennas] = random_directions(random, starts, len(own), antennas)
        return directions

    def jobs(self, directions: Complexes, eta: Reals) -> tuple[Any, ...]:
        """Return the fields of kernel.Jobs, for starts [D, S, N, M] at full power."""
        problem, options = self.batch.problem, self.batch.options
        count, starts = directions.shape[:2]
        directions = unit(directions)
        each_w = (problem.power_max_w / np.bincount(problem.serving, minlength=problem.cells).clip(1))[problem.serving]
        scales = np.zeros((count, starts, self.users))
        scales[..., self.slots] = each_w * directions.any(axis=-1)
        if self.basis is not None:
            directions = np.einsum("dsnm,dnmr->dsnr", directions, self.basis[:, problem.serving])
        beams = np.zeros((count, starts, self.users, self.sizes[2]), complex)
        beams[:, :, self.slots] = directions
        fixed = (
            (problem.pa_inefficiency, problem.idle_power_w),
            (options.delta, options.epsilon, options.round_limit),
        )
        constants = np.stack(np.broadcast_arrays(*fixed[0], np.repeat(eta, starts), *fixed[1]), axis=1)
        return (
            self.channels.view(float).reshape(count, -1),
            np.repeat(np.arange(count), starts),
            self.weights,
            np.tile(problem.power_max_w, (count, 1)),
            beams.view(float).reshape(count * starts, -1),
            scales.reshape(count * starts, -1),
            constants,
        )


def solve(scheme: str, batch: Batch, pulse: Callable[[], None] = lambda: None) -> list[Row | None]:
    """Return a row for each draw, or None where only the message-passing run can be trusted."""
    from coordee.study.engine import kernel

    packed, options = _Packed(batch), batch.options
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
    from coordee.study.engine import kernel

    packed, count = _Packed(batch), len(batch.draws)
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
    plan = Plan(replace(batch.options, draw=batch.draws[row]), problem.cells, detail=0)
    return run_alone(replace(optimum.SCHEME, controller=controller), plan, problem, lambda node: None).extras["best"]


def _best_of_starts(jobs: Any, packed: _Packed, row: int, pulse: Callable[[], None]) -> Reals:
    """Bisect on η for one draw, with its starts side by side in the lanes."""
    from coordee.study.engine import kernel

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
