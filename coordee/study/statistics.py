"""Means and 95% confidence intervals, gathered a block at a time so that memory does not grow with the draws."""

import numpy as np

from coordee.model.units import Integers, Reals


class Moments:
    """A running mean and variance. A sample that is NaN is undefined, and is left out."""

    def __init__(self) -> None:
        self.count = 0
        self.defined: Integers = np.zeros((), np.int64)  # how many of the samples
        self._mean: Reals = np.zeros(())
        self._scatter: Reals = np.zeros(())

    def add(self, block: Reals) -> None:
        """Take in the samples along the first axis."""
        added = (~np.isnan(block)).sum(axis=0)
        mean, total = np.nansum(block, axis=0) / np.maximum(added, 1), np.maximum(self.defined + added, 1)
        shift = mean - self._mean
        self._scatter = self._scatter + np.nansum((block - mean) ** 2, axis=0) + shift**2 * self.defined * added / total
        self._mean = self._mean + shift * (added / total)
        self.count, self.defined = self.count + len(block), self.defined + added

    @property
    def mean(self) -> Reals:
        return np.where(self.defined > 0, self._mean, np.nan)

    def half_interval(self) -> Reals:
        """Return half the width of Student's 95% interval for the mean; NaN for a single sample."""
        from scipy.special import stdtrit

        count = np.where(self.defined > 1, self.defined, np.nan)
        return stdtrit(count - 1, 0.975) * np.sqrt(self._scatter / (count - 1) / count)


class Comparison:
    """Each scheme against a reference on the same draws. Pairing cancels most of the variance between draws."""

    def __init__(self) -> None:
        self._moments, self._least = Moments(), np.array(np.nan)

    def add(self, values: Reals, reference: Reals) -> None:
        shares = np.divide(values, reference, out=np.full_like(values, np.nan), where=reference > 0)
        self._moments.add(np.stack([values, reference, values - reference, shares], axis=1))
        self._least = np.fmin(self._least, np.fmin.reduce(shares, axis=0))

    def columns(self) -> dict[str, Reals | Integers]:
        """Return the ratio of the means with its interval by the delta method, and the mean and least of the ratios."""
        (mean, reference, _, share), squares = self._moments.mean, self._moments.half_interval() ** 2
        reference = np.where(reference > 0, reference, np.nan)
        ratio = mean / reference
        spread = (1 - ratio) * squares[0] + ratio * (ratio - 1) * squares[1] + ratio * squares[2]
        half = np.sqrt(np.maximum(spread, 0)) / reference
        return {
            "ee_ratio": ratio,
            "ee_ratio_ci95": half,
            "ee_share_mean": share,
            "ee_share_min": self._least,
            "ee_share_draws": self._moments.defined[3],
        }
