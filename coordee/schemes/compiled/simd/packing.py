"""Turning draws into the jobs of the kernel that runs Algorithm 2."""

import numpy as np

from coordee.environment import metrics
from coordee.environment.problem import Problem
from coordee.environment.randomness import Purpose, stream
from coordee.model.cell import random_directions, unit
from coordee.model.units import Complexes, Reals
from coordee.schemes.compiled.simd.jobs import Jobs, no_constants
from coordee.simulator.kernels import Batch

# Past these sizes the SIMD arrays outgrow the processor's cache, and LAPACK in the message-passing run takes over.
_MOST_DIMENSIONS, _MOST_ENTRIES = 64, 2**17


def fits_simd(problem: Problem) -> bool:
    dimensions = min(problem.channels.shape[1:])
    entries = problem.cells**2 * np.bincount(problem.serving).max() * dimensions
    small = dimensions <= _MOST_DIMENSIONS and entries <= _MOST_ENTRIES
    return bool(small and problem.power_max_w.all() and not problem.demands())


class Packed:
    """A batch in the kernel's layout: noise 1, users sorted by cell, and every cell padded to one size."""

    def __init__(self, batch: Batch) -> None:
        self.batch, problem = batch, batch.problem
        self.own = [problem.users_of(cell) for cell in range(problem.cells)]
        per_cell, count = max(map(len, self.own)), len(batch.draws)
        self.places = np.empty(problem.users, int)
        for cell, own in enumerate(self.own):
            self.places[own] = cell * per_cell + np.arange(len(own))
        self.users = problem.cells * per_cell
        channels = batch.channels / np.sqrt(problem.noise_w)[:, None]
        link_snr = batch.link_snr()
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
        self.channels[..., self.places] = channels.swapaxes(-1, -2)
        self.weights = np.zeros((count, self.users))
        self.weights[:, self.places] = problem.weights

    def random_directions(self, starts: int) -> Complexes:
        """Return [D, starts, N, M], from the streams that the BSs themselves would use."""
        problem, seed = self.batch.problem, self.batch.options.seed
        directions = np.zeros((len(self.matched), starts, *self.matched.shape[1:]), complex)
        for row, draw in enumerate(self.batch.draws):
            for cell, (own, antennas) in enumerate(zip(self.own, problem.antennas.tolist(), strict=True)):
                random = stream(seed, draw, Purpose.STARTS, cell)
                directions[row][:, own, :antennas] = random_directions(random, starts, len(own), antennas)
        return directions

    def jobs(self, directions: Complexes, eta: Reals) -> Jobs:
        """Return a job for each of the starts [D, S, N, M] at full power."""
        problem, options = self.batch.problem, self.batch.options
        count, starts = directions.shape[:2]
        directions = unit(directions)
        each_w = (problem.power_max_w / np.bincount(problem.serving, minlength=problem.cells).clip(1))[problem.serving]
        scales = np.zeros((count, starts, self.users))
        scales[..., self.places] = each_w * directions.any(axis=-1)
        if self.basis is not None:
            directions = np.einsum("dsnm,dnmr->dsnr", directions, self.basis[:, problem.serving])
        padded = np.zeros((count, starts, self.users, self.sizes[2]), complex)
        padded[:, :, self.places] = directions
        constants = no_constants(count * starts)
        constants["eta"], constants["round_limit"] = np.repeat(eta, starts), options.round_limit
        constants["pa_inefficiency"], constants["idle_power_w"] = problem.pa_inefficiency, problem.idle_power_w
        constants["delta"], constants["epsilon"] = options.delta, options.epsilon
        constants["warm_start"] = options.warm_start
        return Jobs(
            channels=self.channels.view(float).reshape(count, -1),
            weights=self.weights,
            limits_w=np.tile(problem.power_max_w, (count, 1)),
            draw=np.repeat(np.arange(count), starts),
            start_directions=padded.view(float).reshape(count * starts, -1),
            start_scales=scales.reshape(count * starts, -1),
            constants=constants,
            best_precoders=np.zeros((count * starts, 2 * self.users * self.sizes[2])),
        )

    def precoders(self, best_precoders: Reals) -> Complexes:
        """Return the kernel's answers for the draws as [D, N, M]."""
        precoders = best_precoders.view(complex).reshape(len(best_precoders), self.users, -1)[:, self.places]
        if self.basis is None:
            return precoders
        return np.einsum("dnr,dnmr->dnm", precoders, self.basis[:, self.batch.problem.serving].conj())
