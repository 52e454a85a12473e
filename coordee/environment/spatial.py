"""Rician fading and correlated antennas, at a uniform linear array with half-wavelength spacing.

Every array lies along the y axis. A user at the angle θ from the x axis has the steering vector a_m = exp(jπ·m·sin θ).
With the Rician factor κ, the mean gain g, and independent Rayleigh entries z of mean power g, its channel is

    h_m = a_m·(√(gκ/(κ + 1)) + √(1/(κ + 1))·s_m),    s_0 = z_0,    s_m = ρ·s_(m−1) + √(1 − ρ²)·z_m

So every entry has the mean power g, and the scattered part has the correlation ρ^|i − j|·a_i·conj(a_j).
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.model.units import Complexes, Reals


class SpatialModel(NamedTuple):
    """The model for some links [...], whose channels have the shape [..., R, M]."""

    steering: Complexes  # [..., 1, M]
    line_of_sight: Complexes  # [..., R, 1], before the BS's steering
    scattered_amplitude: float
    correlation: float

    @classmethod
    def of(
        cls, bearings: Reals, gains: Reals, shape: tuple[int, ...], rician_k_db: float | None, correlation: float | None
    ) -> "SpatialModel":
        """Return the model of links with these angles θ and mean gains [...], and the antennas `shape` = (R, M)."""
        at_user, at_bs = (np.exp(1j * math.pi * np.sin(bearings)[..., None] * np.arange(count)) for count in shape)
        factor = 0.0 if rician_k_db is None else 10 ** (rician_k_db / 10)
        line_of_sight = np.sqrt(gains * factor / (factor + 1))[..., None] * at_user.conj()
        return cls(at_bs[..., None, :], line_of_sight[..., None], (factor + 1) ** -0.5, correlation or 0.0)

    def channels(self, rayleigh: Complexes, rotation: Complexes | float = 1.0) -> Complexes:
        """Return h for these entries z. `rotation` is the phase factor of the line-of-sight path's Doppler shift."""
        scattered = rayleigh.copy()
        for m in range(1, scattered.shape[-1] if self.correlation else 0):
            scattered[..., m] = self.correlation * scattered[..., m - 1] + self._innovation * rayleigh[..., m]
        return self.steering * (self.line_of_sight * rotation + self.scattered_amplitude * scattered)

    def rayleigh(self, channels: Complexes) -> Complexes:
        """Return the entries z that give these channels. At ρ = 1, only the first antenna's has any effect."""
        entries = (channels * self.steering.conj() - self.line_of_sight) / self.scattered_amplitude
        entries[..., 1:] = (entries[..., 1:] - self.correlation * entries[..., :-1]) / (self._innovation or 1.0)
        return entries

    @property
    def _innovation(self) -> float:
        return math.sqrt(1 - self.correlation**2)
