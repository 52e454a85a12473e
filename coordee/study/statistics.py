"""Means and 95% intervals, gathered a block at a time so that memory does not grow with the draws."""

import numpy as np

from coordee.model.units import Reals


class Moments:
    def __init__(self) -> None:
        self.count = 0
        self.mean: Reals = np.zeros(())
        self._scatter: Reals = np.zeros(())

    def add(self, block: Reals) -> None:
        """Take in the samples along the first axis."""
        mean, total = block.mean(axis=0), self.count + len(block)
        shift = mean - self.mean
        self._scatter = self._scatter + ((block - mean) ** 2).sum(axis=0) + shift**2 * self.count * len(block) / total
        self.mean, self.count = self.mean + shift * (len(block) / total), total

    def half_interval(self) -> Reals:
        """Return half the width of Student's 95% interval for the mean; NaN for a single sample."""
        from scipy.special import stdtrit

        if self.count < 2:
            return np.full_like(self.mean, np.nan)
        return stdtrit(self.count - 1, 0.975) * np.sqrt(self._scatter / (self.count - 1) / self.count)


class Comparison:
    """Each scheme against a reference on the same draws. Pairing cancels most of the spread between draws."""

    def __init__(self) -> None:
        self._moments, self._least = Moments(), np.inf

    def add(self, values: Reals, reference: Reals) -> None:
        shares = np.divide(values, reference, out=np.ones_like(values), where=reference > 0)
        self._moments.add(np.stack([values, reference, values - reference, shares], axis=1))
        self._least = np.minimum(self._least, shares.min(axis=0))

    def columns(self) -> dict[str, Reals]:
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
            "ee_share_min": np.asarray(self._least),
        }
