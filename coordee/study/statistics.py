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
