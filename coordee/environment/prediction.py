"""Channel prediction from a link's recent CSI estimates. docs/background/algorithms.md gives the method.

Times are in slots. Each function takes S estimates [S, N, M], and predicts for several times at once.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coordee.environment.fading import doppler_hz
from coordee.model.units import Complexes, Integers, Reals, squared
from coordee.settings.options import Options

LEARNING_ESTIMATES = 192  # how far back the statistics of a file's series are taken from
_WIENER_TAPS, _LEARNT_TAPS = 16, 4
_LEAST_NOISE = 1e-6  # of a link's mean power; without any, the filter would amplify rounding
_LEAST_EXAMPLES = 12
_LEAST_CORRELATION = 1e-3  # even a useless estimate must give a precoder a direction


class Estimate(NamedTuple):
    """The fields of the same names in `Cell`, each with time as its first axis."""

    channels: Complexes
    correlation: Complexes | None = None
    error_gains: Reals | None = None

    def robust(self) -> tuple[Complexes, Reals]:
        """Return the expected channels and their estimation error variance, as `Cell.robust` does."""
        expected = self.channels if self.correlation is None else self.channels * self.correlation[..., None]
        return expected, np.zeros(self.channels.shape[:2]) if self.error_gains is None else self.error_gains


class GainsSoFar:
    """Each link's mean power at one antenna, over the CSI estimates so far. `Forecaster` explains `has_gaps`."""

    def __init__(self, has_gaps: bool = False) -> None:
        self._total: Reals = np.zeros(())
        self._count: Integers = np.zeros((), int)
        self._has_gaps = has_gaps

    def after(self, csi_estimates: Complexes) -> Reals:
        gains = squared(csi_estimates).mean(axis=-1)
        totals = self._total + np.cumsum(gains, axis=0)
        counts = self._count + np.cumsum((gains > 0) | (not self._has_gaps), axis=0)
        self._total, self._count = totals[-1], counts[-1]
        return totals / np.maximum(counts, 1)


class Forecaster:
    """Predicts one BS's channels from its recent CSI estimates, as that BS or the controller has them."""

    def __init__(self, options: Options, users: int, is_clarke: bool, noise: float, has_gaps: bool) -> None:
        """Start with no estimates. `noise` is an estimate's error variance over its link's mean power.

        With `has_gaps`, a row of zeros means that its link was not measured or not reported. The link then reads as
        zero, with no error, and later predictions use only its estimates since that gap.
        """
        self._predicts, self._noise, self._has_gaps = options.predict, noise, has_gaps
        self._unbroken: Integers = np.zeros(0, np.int64)  # [S, N]: a link's estimates in a row, up to each one
        self._cycles_per_slot = doppler_hz(options, users) * options.slot_s if is_clarke else None
        self._kept = _WIENER_TAPS if is_clarke else LEARNING_ESTIMATES
        self._csi_estimates: Complexes = np.zeros(0, complex)
        self._times: Integers = np.zeros(0, np.int64)
        self._gains: Reals = np.zeros(0)

    def add(self, csi_estimates: Complexes, times: Integers, gains: Reals, wanted_from: int) -> None:
        """Add later CSI estimates, with each link's mean power [S, N] as known then.

        From now on, no prediction will have its newest estimate before the slot `wanted_from`.
        """
        if len(self._times):
            kept = slice(max(0, int(np.searchsorted(self._times, wanted_from)) - self._kept), None)
            csi_estimates, gains = (
                np.vstack([self._csi_estimates[kept], csi_estimates]),
                np.vstack([self._gains[kept], gains]),
            )
            times = np.append(self._times[kept], times)
        self._csi_estimates, self._times, self._gains = csi_estimates, times, gains
        if self._has_gaps:
            is_measured, numbers = csi_estimates.any(axis=-1), np.arange(len(times))[:, None]
            self._unbroken = numbers - np.maximum.accumulate(np.where(is_measured, -1, numbers), axis=0)
            self._gains = gains * is_measured

    def estimate(self, estimated: Integers, targets: Reals) -> Estimate:
        """Return what is known of the channels at each target, from the CSI estimates up to the one at `estimated`."""
        newest = np.searchsorted(self._times, estimated)
        if self._cycles_per_slot is None:
            return self._learnt(newest, targets - estimated)
        if self._predicts:
            return self._filtered(self._cycles_per_slot, newest, targets)
        ageing = _clarke_correlation(self._cycles_per_slot * (targets - estimated)[:, None]).astype(complex)
        ageing[abs(ageing) < _LEAST_CORRELATION] = _LEAST_CORRELATION
        unknown = np.maximum(1 - squared(ageing) / (1 + self._noise), 0)
        return Estimate(self._csi_estimates[newest], ageing / (1 + self._noise), self._gains[newest] * unknown)

    def _filtered(self, cycles_per_slot: Reals, newest: Integers, targets: Reals) -> Estimate:
        taps = newest[:, None] - np.arange(_WIENER_TAPS)
        lags = np.where(taps >= 0, targets[:, None] - self._times[taps.clip(0)], -1)
        if self._has_gaps:
            usable = np.minimum(self._unbroken[newest], _WIENER_TAPS)
            weights_and_error = np.zeros((*usable.shape, _WIENER_TAPS + 1))
            for count in np.unique(usable[usable > 0]):
                rows = (usable == count).any(axis=1)
                filters = self._filters(cycles_per_slot, np.where(np.arange(_WIENER_TAPS) < count, lags[rows], -1))
                weights_and_error[usable == count] = filters[usable[rows] == count]
        else:
            weights_and_error = self._filters(cycles_per_slot, lags)
        expected = np.einsum("tnl,tlnm->tnm", weights_and_error[..., :-1], self._csi_estimates[taps.clip(0)])
        return Estimate(expected, None, self._gains[newest] * weights_and_error[..., -1])

    def _filters(self, cycles_per_slot: Reals, lags: Reals) -> Reals:
        """Return `wiener` for each row of lags and each user [T, N, taps + 1]."""
        speeds, speed_of_user = np.unique(cycles_per_slot, return_inverse=True)
        filters = [[wiener(speed, tuple(row), self._noise) for speed in speeds.tolist()] for row in lags.tolist()]
        return np.array(filters)[:, speed_of_user]

    def _learnt(self, newest: Integers, leads: Reals) -> Estimate:
        channels: Complexes = np.zeros((len(newest), *self._csi_estimates.shape[1:]), complex)
        correlation, error_gains = np.ones(channels.shape[:2]), np.zeros(channels.shape[:2])
        for row, (last, lead) in enumerate(zip(newest.tolist(), leads.tolist(), strict=True)):
            usable = self._unbroken[last] if self._has_gaps else np.full(channels.shape[1], last + 1)
            usable = np.minimum(usable, LEARNING_ESTIMATES)
            for count in set(usable.tolist()) - {0}:
                links, first = usable == count if self._has_gaps else slice(None), last + 1 - count
                spacing = (self._times[last] - self._times[first]) / (last - first) if last > first else math.inf
                past = _History(self._csi_estimates[first : last + 1, links], self._gains[last, links], self._noise)
                found = past.at(lead / spacing, self._predicts)
                channels[row, links], correlation[row, links], error_gains[row, links] = found
        if self._predicts:
            return Estimate(channels * correlation[..., None], None, error_gains)
        return Estimate(channels, correlation.astype(complex), error_gains)


def _clarke_correlation(cycles: Reals) -> Reals:
    if not cycles.any():  # a static run need not load SciPy
        return np.ones_like(cycles)
    from scipy.special import j0

    return np.asarray(j0(2 * math.pi * cycles))


@lru_cache(maxsize=4096)
def wiener(cycles_per_slot: float, lags: tuple[float, ...], noise: float) -> Reals:
    """Return the Wiener filter's weight for the estimate at each lag, and last its normalised mean squared error.

    A negative lag stands for an estimate that has not been made.
    """
    ages = np.array([lag for lag in lags if lag >= 0])
    answer = np.zeros(len(lags) + 1)
    if not noise and not ages[0]:
        answer[0] = 1
        return answer
    among = _clarke_correlation(cycles_per_slot * (ages[:, None] - ages)) + max(noise, _LEAST_NOISE) * np.eye(len(ages))
    with_target = _clarke_correlation(cycles_per_slot * ages)
    answer[: len(ages)] = weights = np.linalg.solve(among, with_target)
    answer[-1] = max(1 - float(weights @ with_target), 0.0)
    return answer


class _Prediction(NamedTuple):
    """The truth is correlation·channels, in some phase, plus an error of this power at each antenna."""

    channels: Complexes
    correlation: Reals
    error_gains: Reals


class _History:
    """Evenly spaced CSI estimates of unknown statistics, each in an arbitrary common phase."""

    def __init__(self, csi_estimates: Complexes, gains: Reals, noise: float) -> None:
        self._csi_estimates, self._gains, self._noise = csi_estimates, gains, noise

    def at(self, lead: float, predicts: bool) -> _Prediction:
        """Predict `lead` spacings ahead. Nothing is observed between estimates, so interpolate between whole leads."""
        if predicts and lead:
            self._csi_estimates = _in_phase(self._csi_estimates)
        whole, part = int(lead), lead % 1
        before = self._ahead(whole, predicts)
        if not part:
            return before
        after = self._ahead(whole + 1, predicts)
        return _Prediction._make((1 - part) * one + part * other for one, other in zip(before, after, strict=True))

    def _ahead(self, lead: int, predicts: bool) -> _Prediction:
        h, noise = self._csi_estimates, self._noise
        if not 0 < lead < len(h):
            return _Prediction(h[-1], np.full(len(self._gains), 1 / (1 + noise)), self._gains * noise / (1 + noise))
        examples = len(h) - lead - _LEARNT_TAPS + 1
        if not predicts or examples < _LEAST_EXAMPLES:
            return self._with_error(h[:-lead], h[lead:], h[-1])

        # Fit on the older examples. The newer show, for each link, whether the filter beats the last estimate.
        taps, fitted = sliding_window_view(h, _LEARNT_TAPS, axis=0), 2 * examples // 3  # [S, N, M, taps]
        outcomes = h[lead + _LEARNT_TAPS - 1 :]
        weights = _least_squares(taps[:fitted], outcomes[:fitted])
        predicted = (taps[fitted:] @ weights)[..., 0]
        filtered = self._with_error(predicted[:-lead], outcomes[fitted:], predicted[-1])
        held = self._with_error(taps[fitted:-lead, ..., -1], outcomes[fitted:], h[-1])
        helps = filtered.error_gains < held.error_gains
        return _Prediction._make(np.where(helps, one.T, other.T).T for one, other in zip(filtered, held, strict=True))

    def _with_error(self, guesses: Complexes, outcomes: Complexes, newest: Complexes) -> _Prediction:
        """Return the newest prediction, with a correlation and error variance taken from earlier predictions.

        Only powers enter, and no phase.
        """
        guessed, total, antennas = squared(guesses).sum(axis=-1), squared(outcomes).sum(axis=-1), guesses.shape[-1]
        mean_guessed = guessed.mean(axis=0) + 1e-300
        if antennas > 1:  # the error is what falls outside the guessed direction
            along = squared(np.vecdot(guesses, outcomes)) / (guessed + 1e-300)
            error = np.maximum((total - along).mean(axis=0), 0) / (antennas - 1)
        else:  # it is the part of the power that does not follow the guess
            spread = guessed / mean_guessed - 1
            follows = ((spread * total).mean(axis=0) + 1e-9 * total.mean(axis=0)) / ((spread**2).mean(axis=0) + 1e-9)
            error = np.clip(total.mean(axis=0) - follows, 0, total.mean(axis=0))
        explained = np.maximum(total.mean(axis=0) - antennas * error, 0) / mean_guessed
        correlation = np.clip(np.sqrt(explained), _LEAST_CORRELATION, 2)
        return _Prediction(newest, correlation, np.maximum(error - self._noise * self._gains, 0))


def _in_phase(csi_estimates: Complexes) -> Complexes:
    """Align each estimate in phase with the next, so that their arbitrary common phases do not matter."""
    turns = np.exp(1j * np.angle(np.vecdot(csi_estimates[:-1], csi_estimates[1:])))
    aligned = csi_estimates.copy()
    aligned[:-1] *= np.cumprod(turns[::-1], axis=0)[::-1, :, None]
    return aligned


def _least_squares(taps: Complexes, outcomes: Complexes) -> Complexes:
    """Return each link's filter [N, taps, 1], from examples [S, N, M, taps] and what followed them [S, N, M]."""
    rows = taps.swapaxes(0, 1).reshape(taps.shape[1], -1, taps.shape[-1])
    adjoint = rows.conj().swapaxes(1, 2)
    among = adjoint @ rows
    ridge = _LEAST_NOISE * np.einsum("nll->n", among).real + 1e-300
    wanted = outcomes.swapaxes(0, 1).reshape(len(rows), -1, 1)
    return np.asarray(np.linalg.solve(among + ridge[:, None, None] * np.eye(taps.shape[-1]), adjoint @ wanted), complex)


def noise_of(options: Options) -> float:
    return 0.0 if options.csi_error_db is None else 10 ** (options.csi_error_db / 10)


def as_if_exact(expected: Complexes, error_variance: Reals, antennas: Integers | int) -> Complexes:
    """Scale expected channels up to their whole expected power, for a scheme that takes no robust step.

    A poor prediction has a small norm, and such a scheme would take that for a weak link and stop transmitting.
    """
    known = squared(expected).sum(axis=-1)
    return expected * np.sqrt(1 + antennas * error_variance / np.where(known > 0, known, 1))[..., None]
