"""A BS's CSI estimates of its own channels: their period, delay and estimation error, and the users' pilots."""

import numpy as np

from coordee.environment import fading, traffic
from coordee.environment.prediction import Estimate, Forecaster, GainsSoFar, noise_of
from coordee.environment.problem import Problem
from coordee.environment.randomness import Purpose, stream
from coordee.environment.timeline import Timeline
from coordee.model.cell import random_directions
from coordee.model.units import Complexes, Flags, Integers, Reals
from coordee.settings.options import Options

_ONE_SLOT = Timeline(slot_s=1.0, slots=1, warmup_slots=0, csi_delay_slots=0, csi_period_slots=1, is_clarke=True)


class CsiEstimator:
    """Turns one BS's true channels, a block at a time, into its CSI. No estimate depends on a later slot."""

    def __init__(self, problem: Problem, options: Options, timeline: Timeline | None, bs: int, busy: Flags) -> None:
        """Set up one BS's estimator. `busy` [T, N] is the run's traffic, which decides who sends pilots."""
        self._has_csi: Flags | None = None  # [T, N], where some users do not always send pilots
        if timeline and options.pilot_hold_s is not None:
            pilots = traffic.pilots_by_slot(busy, timeline.whole_slots(options.pilot_hold_s))
            self._has_csi = pilots | (problem.serving == bs)
        self.block = range(0)  # the slots that can be asked about
        self._timeline, self._noise = timeline or _ONE_SLOT, noise_of(options)
        self._is_series = not self._timeline.is_clarke
        is_late = self._timeline.csi_delay_slots or self._timeline.csi_period_slots > 1
        self._is_exact = not (is_late or options.predict) and options.csi_error_db is None
        if not self._is_exact:
            self._gains, self._gains_so_far = fading.mean_gains(problem, bs), GainsSoFar()
            has_gaps = self._has_csi is not None
            self._forecaster = Forecaster(options, problem.users, not self._is_series, self._noise, has_gaps)
            self._random = stream(options.seed, options.draw, Purpose.ESTIMATES, bs)

    def advance(self, truth: Complexes) -> None:
        """Go on to the next block of slots [B, N, M_j]."""
        self.block, self._truth = range(self.block.stop, self.block.stop + len(truth)), truth
        if self._is_exact:
            self._truth = self._where_measured(truth, self.block)
            return
        period = self._timeline.csi_period_slots
        times = np.array(self.block[-self.block.start % period :: period], int)
        if len(times):
            estimated = truth[times - self.block.start]
            gains = self._gains_after(estimated)
            wanted_from = int(self._timeline.estimated_in(self.block.start))
            measured = self._where_measured(estimated + self._errors(estimated, gains), times)
            self._forecaster.add(measured, times, gains, wanted_from)

    def _where_measured(self, channels: Complexes, slots: range | Integers) -> Complexes:
        """Return the channels of these slots, with zeros for the other cells' users that sent no pilots."""
        if self._has_csi is None:
            return channels
        return traffic.muted(channels, self._has_csi.take(slots, axis=0, mode="clip"))  # a block may outlast the run

    def estimates(self, slots: range, lead_slots: float = 0.0) -> Estimate:
        """Return the BS's CSI in each of these slots, for the channels `lead_slots` later."""
        if self._is_exact:
            return Estimate(self._truth[slots.start - self.block.start : slots.stop - self.block.start])
        now = np.arange(slots.start, slots.stop)
        return self._forecaster.estimate(self._timeline.estimated_in(now), now.astype(float) + lead_slots)

    def _gains_after(self, estimated: Complexes) -> Reals:
        """Return each link's mean power [S, N]. For a file's series, it is the mean over the slots so far."""
        return self._gains_so_far.after(estimated) if self._is_series else np.tile(self._gains, (len(estimated), 1))

    def _errors(self, estimated: Complexes, gains: Reals) -> Complexes | float:
        if not self._noise:
            return 0.0
        errors = np.sqrt(self._noise * gains / 2)[..., None] * random_directions(self._random, *estimated.shape)
        if self._is_series:  # the error rotates with its link's common phase, so that this phase changes no result
            first = np.take_along_axis(estimated, (estimated != 0).argmax(axis=-1)[..., None], axis=-1)
            errors *= np.exp(1j * np.angle(first))
        return errors
