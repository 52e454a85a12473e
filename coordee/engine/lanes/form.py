"""The compiled form of the schemes that are built on Algorithm 2."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coordee.backhaul.ranges import Quantisers
from coordee.engine import formulas
from coordee.engine.forms import Batch, Compiled, Counts, Form, Solved
from coordee.engine.lanes.jobs import BISECTION, DINKELBACH, ONE_ETA, Jobs, Rules, no_results
from coordee.engine.lanes.packing import Packed, fits_lanes
from coordee.engine.wire import WIRE_SETTINGS, Wire, chances, wire_for
from coordee.model.units import Integers, Reals, Records
from coordee.settings.options import Options
from coordee.world import metrics

SETTINGS = frozenset({"delta", "epsilon", "init"})
_ROUNDS_DRAWN_AHEAD = 2000  # under loss or jitter, a longer run passes its messages after all


@dataclass(frozen=True)
class InLanes:
    rules: Rules
    quantisers: Quantisers
    tie_share: Callable[[Options], float]
    outer_loop: int = BISECTION
    has_fixed_beams: bool = False
    starts_at_random: bool = False

    def compiled(self, settings: frozenset[str] = SETTINGS | WIRE_SETTINGS) -> Compiled:
        return Compiled(still=Form(self.solve, settings, lambda problem, options: fits_lanes(problem)))

    def solve(self, batch: Batch) -> Solved:
        packed, options = Packed(batch), batch.options
        jobs = self._jobs(packed, packed.eta_max if self.outer_loop == BISECTION else np.zeros(len(batch.draws)))
        wire = self._wire(batch)
        if (options.starts or 1) > 1:
            each = [self._best_of_starts(jobs.of_draw(row), packed, row) for row in range(len(batch.draws))]
            results, beams = map(np.concatenate, zip(*each, strict=True))
        else:
            results, beams = self._run(jobs, packed, self.outer_loop, wire), jobs.best_beams

        precoders = packed.precoders(beams)
        precoders[~np.isfinite(results["sum_rate"])] = np.nan
        counts: Counts = {name: results[name] for name in ("outer_steps", "rounds")}
        if not self.has_fixed_beams:
            counts["flops"] = results["rounds"] * sum(metrics.flops_per_round(batch.problem))
        if wire is None:
            return Solved(precoders, counts | self._traffic(batch, results))
        precoders[wire.totals["ran_out"] != 0] = np.nan
        return Solved(precoders, counts | wire.counts())

    def best_sum_rates(self, batch: Batch) -> Reals:
        """Return each draw's best weighted sum rate over its starts, at η = 0."""
        packed, count = Packed(batch), len(batch.draws)
        results = self._run(self._jobs(packed, np.zeros(count)), packed, ONE_ETA, None)
        return np.nanmax(results["sum_rate"].reshape(count, -1), axis=1)

    def _jobs(self, packed: Packed, eta: Reals) -> Jobs:
        options = packed.batch.options
        if self.starts_at_random or options.init == "random":
            return packed.jobs(packed.random_directions(options.starts or 1), eta)
        return packed.jobs(packed.matched[:, None], eta)

    def _wire(self, batch: Batch) -> Wire | None:
        """Return None where formulas can count the messages."""
        chance = chances(batch, 2 * (batch.problem.cells + 1) * _ROUNDS_DRAWN_AHEAD)
        if WIRE_SETTINGS.isdisjoint(batch.options.changed()) and not chance[1].numbers.size:
            return None
        return wire_for(batch, self.quantisers, chance)

    def _run(self, jobs: Jobs, packed: Packed, outer_loop: int, wire: Wire | None) -> Records:
        from coordee.engine.lanes import kernel, wired  # these load Numba

        wires = None if wire is None else wired.Wired.of(packed, wire, self.tie_share(packed.batch.options))
        return kernel.run(self.rules, jobs, packed.sizes, outer_loop, self.has_fixed_beams, wires)

    def _best_of_starts(self, jobs: Jobs, packed: Packed, row: int) -> tuple[Records, Reals]:
        """Bisect on η for one draw, with its starts side by side in the lanes."""
        problem, options = packed.batch.problem, packed.batch.options
        low, high = 0.0, float(packed.eta_max[row])
        answer, beams = no_results(1), np.zeros((1, jobs.best_beams.shape[1]))
        while True:
            jobs.constants["eta"] = eta = (low + high) / 2
            results = self._run(jobs, packed, ONE_ETA, None)
            packed.batch.pulse()
            answer["outer_steps"] += 1
            answer["rounds"] += results["rounds"].sum()
            if np.isnan(results["sum_rate"]).any() or answer["rounds"][0] >= options.round_limit:
                answer["sum_rate"] = np.nan
                return answer, beams
            best = results["efficiency"].argmax()
            if results["efficiency"][best] > answer["efficiency"][0]:
                answer["efficiency"], beams[0] = results["efficiency"][best], jobs.best_beams[best]
            g = (results["sum_rate"] - eta * problem.pa_inefficiency * results["power_w"]).max()
            low, high = self.rules.narrowed(low, high, eta, g - eta * problem.idle_power_w)
            if self.rules.is_narrow(low, high, options.epsilon):
                return answer, beams

    def _traffic(self, batch: Batch, results: Records) -> Counts:
        steps, rounds = results["outer_steps"], results["rounds"]
        if self.outer_loop == DINKELBACH:  # it starts once, and each new η travels with a round
            restarts, new_etas = np.ones_like(steps), np.where(results["efficiency"] > 0, steps, 0)
        else:
            restarts, new_etas = steps * (batch.options.starts or 1), np.zeros_like(steps)

        def doubles(reals: Integers) -> formulas.Hop:
            return formulas.Hop(reals, 64 * reals)

        own = np.bincount(batch.problem.serving, minlength=batch.problem.cells)
        others, one = batch.problem.users - own, np.ones_like(own)
        interference_and_power = doubles(others + one)
        passes = [
            formulas.Pass(restarts, [doubles(one), interference_and_power]),  # η
            formulas.Pass(rounds - new_etas, [doubles(2 * others), interference_and_power]),  # the others' s and |μ|²
            formulas.Pass(new_etas, [doubles(2 * others + one), interference_and_power]),
            formulas.Pass(restarts + rounds, [doubles(own), doubles(2 * own)]),  # the sums; then s and |μ|²
            formulas.Pass(1, [doubles(0 * one)]),  # stop
        ]
        return formulas.totals(batch.options, passes)
