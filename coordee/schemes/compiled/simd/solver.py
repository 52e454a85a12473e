"""The compiled kernel of the schemes that are built on Algorithm 2."""

import math
from dataclasses import dataclass

import numpy as np

from coordee.backhaul.fields import Fields, Lengths, size_of
from coordee.backhaul.links import Backhaul, backhaul_of
from coordee.environment import metrics
from coordee.environment.problem import Problem
from coordee.model.units import Integers, Reals, Records
from coordee.schemes import paper
from coordee.schemes.compiled.simd.jobs import BISECTION, DINKELBACH, ONE_ETA, Jobs, no_results
from coordee.schemes.compiled.simd.packing import Packed, fits_simd
from coordee.schemes.paper_variants import WMMSE_ETA
from coordee.schemes.protocol.convergence import g_of, is_worth_keeping, tie_share
from coordee.schemes.protocol.wmmse_update import round_flops
from coordee.settings.options import Options
from coordee.simulator import closed_form
from coordee.simulator.kernels import Batch, Counts, Kernel, Kernels, Solved
from coordee.simulator.ports import PORT_SETTINGS, Ports
from coordee.simulator.subspace import in_subspace
from coordee.simulator.tables import Tables

SETTINGS = frozenset({"delta", "epsilon", "init", "subspace"})
_ROUNDS_DRAWN_AHEAD = 2000  # under loss or jitter, a longer run falls back on message passing


def _has_closed_form(backhaul: Backhaul, options: Options) -> bool:
    return not (backhaul.has_jitter or backhaul.has_outage) and PORT_SETTINGS.isdisjoint(options.changed())


def _fits(problem: Problem, options: Options) -> bool:
    """Return whether the kernel applies. Only the closed form times a basis that is found while η is on its way."""
    is_basis_timed = options.subspace and options.computing_takes_time
    return fits_simd(problem) and (not is_basis_timed or _has_closed_form(backhaul_of(options, problem.cells), options))


@dataclass(frozen=True)
class SimdSolver:
    outer_loop: int = BISECTION
    has_fixed_directions: bool = False
    starts_at_random: bool = False

    def compiled(self, settings: frozenset[str] = SETTINGS | PORT_SETTINGS) -> Kernels:
        return Kernels(static=Kernel(in_subspace(self.solve), settings, _fits))

    def solve(self, batch: Batch, counts_messages: bool = True) -> Solved:
        """Solve every draw. A central solver that runs in one place sends no messages, and need not count any."""
        packed, options = Packed(batch), batch.options
        etas = {BISECTION: packed.eta_max, ONE_ETA: WMMSE_ETA, DINKELBACH: 0.0}[self.outer_loop]
        jobs = self._jobs(packed, np.full(len(batch.draws), etas))
        ports = self._ports(batch)
        if (options.starts or 1) > 1:
            each = [self._best_of_starts(jobs.of_draw(row), packed, row) for row in range(len(batch.draws))]
            results, packed_precoders = map(np.concatenate, zip(*each, strict=True))
        else:
            results, packed_precoders = self._run(jobs, packed, self.outer_loop, ports), jobs.best_precoders

        precoders = packed.precoders(packed_precoders)
        precoders[~np.isfinite(results["sum_rate"])] = np.nan
        counts: Counts = {name: results[name] for name in ("outer_steps", "rounds")}
        if not self.has_fixed_directions:
            counts["flops"] = results["rounds"] * sum(metrics.flops_per_round(batch.problem, batch.options))
        if ports is None:
            return Solved(precoders, counts | self._traffic(batch, results) if counts_messages else counts)
        precoders[ports.totals["has_run_out"] != 0] = np.nan
        return Solved(precoders, counts | ports.counts())

    def best_sum_rates(self, batch: Batch) -> Reals:
        """Return each draw's best weighted sum rate over its starts, at η = 0."""
        packed, count = Packed(batch), len(batch.draws)
        results = self._run(self._jobs(packed, np.zeros(count)), packed, ONE_ETA, None)
        return np.nanmax(results["sum_rate"].reshape(count, -1), axis=1)

    def _round_flops(self, batch: Batch) -> list[float]:
        return round_flops(batch.network, batch.options, self.has_fixed_directions)

    def _jobs(self, packed: Packed, eta: Reals) -> Jobs:
        options = packed.batch.options
        if self.starts_at_random or paper.starts_at_random(options):
            return packed.jobs(packed.random_directions(options.starts or 1), eta)
        return packed.jobs(packed.matched[:, None], eta)

    def _ports(self, batch: Batch) -> Ports | None:
        """Return None where formulas can count the messages."""
        if _has_closed_form(batch.backhaul, batch.options):
            return None
        transport = Tables(batch, 2 * (batch.problem.cells + 1) * _ROUNDS_DRAWN_AHEAD).transport
        return Ports.of(
            batch, paper.PROGRAMS.quantisers, paper.messages(batch.network, batch.options.topology == "star"), transport
        )

    def _run(self, jobs: Jobs, packed: Packed, outer_loop: int, ports: Ports | None) -> Records:
        from coordee.schemes.compiled.simd import impairments, kernel  # these load Numba

        all_ports = (
            None if ports is None else impairments.Impairments.of(packed, ports, self._round_flops(packed.batch))
        )
        return kernel.run(jobs, packed.sizes, outer_loop, self.has_fixed_directions, all_ports)

    def _best_of_starts(self, jobs: Jobs, packed: Packed, row: int) -> tuple[Records, Reals]:
        """Bisect on η for one draw, with its starts side by side in the SIMD lanes."""
        problem, options = packed.batch.problem, packed.batch.options
        low, high = paper.first_bracket(float(packed.eta_max[row]))
        answer, packed_precoders = no_results(1), np.zeros((1, jobs.best_precoders.shape[1]))
        while True:
            jobs.constants["eta"] = eta = paper.next_eta(low, high)
            results = self._run(jobs, packed, ONE_ETA, None)
            packed.batch.pulse()
            answer["outer_steps"] += 1
            answer["rounds"] += results["rounds"].sum()
            if np.isnan(results["sum_rate"]).any() or answer["rounds"][0] >= options.round_limit:
                answer["sum_rate"] = np.nan
                return answer, packed_precoders
            best_kept, g, share = float(answer["efficiency"][0]), -math.inf, tie_share(options)
            ends = results[["sum_rate", "power_w", "efficiency"]].tolist()
            for start, (sum_rate, power_w, efficiency) in enumerate(ends):
                g = max(g, g_of(sum_rate, power_w, eta, problem.pa_inefficiency))
                if is_worth_keeping(efficiency, best_kept, share):
                    best_kept, packed_precoders[0] = max(best_kept, efficiency), jobs.best_precoders[start]
            answer["efficiency"] = best_kept
            low, high = paper.narrowed(low, high, eta, paper.f_of(g, eta, problem.idle_power_w))
            if paper.is_narrow(low, high, options.epsilon):
                return answer, packed_precoders

    def _traffic(self, batch: Batch, results: Records) -> Counts:
        steps, rounds = results["outer_steps"], results["rounds"]
        if self.outer_loop == DINKELBACH:  # it starts once, and each new η travels with a round
            restarts, new_etas = np.ones_like(steps), np.where(results["efficiency"] > 0, steps, 0)
        else:
            restarts, new_etas = steps * (batch.options.starts or 1), np.zeros_like(steps)

        sent, users = paper.messages(batch.network), batch.problem.users
        links = [(len(own), users - len(own)) for own in batch.network.users_of]

        def passing(times: Integers | int, order: Fields, answer: Fields) -> closed_form.Pass:
            up = [size_of(answer, Lengths(own, others)) for own, others in links if answer]
            return closed_form.Pass(times, [size_of(order, Lengths(others, own)) for own, others in links], up)

        starting = [passing(restarts, sent.restart, sent.caused)]
        if batch.subspace_flops.any():
            first = starting[0]._replace(times=1, first_flops=batch.subspace_flops.tolist())
            starting = [first, starting[0]._replace(times=restarts - 1)]
        passes = [
            *starting,
            passing(rounds - new_etas, sent.go_on, sent.caused)._replace(flops=self._round_flops(batch)),
            passing(new_etas, sent.go_on_with_eta, sent.caused)._replace(flops=self._round_flops(batch)),
            passing(restarts + rounds, sent.summed, sent.report),
            passing(1, sent.stop, {}),
        ]
        return closed_form.totals(batch, passes)


KERNELS = {
    "paper": SimdSolver().compiled(SETTINGS | PORT_SETTINGS | {"warm_start"}),
    "dinkelbach": SimdSolver(DINKELBACH).compiled(),
    "wmmse": SimdSolver(ONE_ETA).compiled(),
    "power-mrt": SimdSolver(has_fixed_directions=True).compiled(),
    "power-random": SimdSolver(has_fixed_directions=True, starts_at_random=True).compiled(),
    "optimum": SimdSolver(starts_at_random=True).compiled(SETTINGS | {"starts"}),
}
