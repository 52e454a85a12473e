"""Turning draws into the jobs of the kernel that runs Algorithm 2."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordee.compiling.marks import can_compile
from coordee.model import metrics
from coordee.model.cell import random_directions, unit
from coordee.model.problem import Problem
from coordee.model.randomness import Purpose, stream
from coordee.model.settings import Options
from coordee.model.units import Complexes, Reals, squared

# Past these sizes the lanes outgrow the processor's cache, and LAPACK in the message-passing run takes over.
_MOST_DIMENSIONS, _MOST_ENTRIES = 64, 2**17
# Past this the factorisation is too ill-conditioned to follow that run round for round.
HIGHEST_SNR = 1e9


def fits_lanes(problem: Problem) -> bool:
    dimensions = min(problem.channels.shape[1:])
    entries = problem.cells**2 * np.bincount(problem.serving).max() * dimensions
    small = dimensions <= _MOST_DIMENSIONS and entries <= _MOST_ENTRIES
    return bool(small and problem.power_max_w.all() and not problem.demands()) and can_compile()


@dataclass(frozen=True)
class Batch:
    """Draws that share everything in `problem` but its channels."""

    problem: Problem
    options: Options
    channels: Complexes  # [D, K, N, M]
    draws: Sequence[int]

    def link_snr(self) -> Reals:
        """Return the SNR [D, K, N] of each link at full power."""
        return self.problem.power_max_w[:, None] * squared(self.channels).sum(axis=-1) / self.problem.noise_w


class Packed:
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
        link_snr = batch.link_snr()
        self.in_range = link_snr.max(axis=(1, 2)) <= HIGHEST_SNR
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
            np.zeros((count * starts, 2 * self.users * self.sizes[2])),
        )

    def precoders(self, best_beams: Reals) -> Complexes:
        """Return the kernel's answers for the draws as [D, N, M]."""
        precoders = best_beams.view(complex).reshape(len(best_beams), self.users, -1)[:, self.slots]
        if self.basis is None:
            return precoders
        return np.einsum("dnr,dnmr->dnm", precoders, self.basis[:, self.batch.problem.serving].conj())


def paper_precoders(problem: Problem, options: Options) -> Complexes | None:
    """Return what `paper` would, up to each beam's phase, or None where the lanes cannot follow it."""
    if not fits_lanes(problem) or options.warm_start or options.max_rounds:
        return None
    from coordee.engine import kernel

    packed = Packed(Batch(problem, options, problem.channels[None], [options.draw]))
    directions = packed.random_directions(1) if options.init == "random" else packed.matched[:, None]
    jobs = kernel.Jobs(*packed.jobs(directions, packed.eta_max))
    results = kernel.run(jobs, packed.sizes, kernel.BISECTION, fixed_beams=False)
    if not (packed.in_range[0] and np.isfinite(results[0, kernel.SUM_RATE])):
        return None
    return packed.precoders(jobs.best_beams)[0]
