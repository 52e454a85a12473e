"""Agreeing on quantisers whose range follows the channels, without knowing another BS's channels."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul.payload import Exponent, Value
from coordee.backhaul.quantiser import LogScale
from coordee.environment.network import Network
from coordee.model.units import Integers

KIND = "range"
Scales = dict[str, LogScale]


class Quantisers(NamedTuple):
    """A scheme's scale for each kind of value, when `bits` is set. Other per-user values scale themselves."""

    scales: Callable[[Network, int], Scales] = lambda network, bits: {}
    follow_snr: bool = False  # then the nodes must tell each other `snr_ceiling`

    def at(self, network: Network, bits: int, exponent: int = 0) -> Scales:
        """A user's scheme may give each scale as a plain tuple."""
        scales = self.scales(replace(network, snr_ceiling=10.0**exponent) if self.follow_snr else network, bits)
        return {kind: LogScale(*each) for kind, each in scales.items()}


def exponents_of(snr: ArrayLike) -> Integers:
    """Round each SNR up to a power of ten."""
    return np.ceil(np.log10(np.clip(snr, 10.0**Exponent.LOWEST, 10.0**Exponent.HIGHEST))).astype(np.int64)


class Ranges:
    """A node quantises for the highest SNR that it knows of, rounded up to a power of ten.

    Whenever that has changed, its next quantised message on a link states it, and is counted with it.
    """

    def __init__(self, scales_at: Callable[[int], Scales], own_snr: float) -> None:
        self._scales = scales_at
        self._known = int(exponents_of(own_snr))
        self._sent_exponents: dict[int, int] = {}
        self._received_exponents: dict[int, int] = {}

    def sending(self, receiver: int, values: Mapping[str, Value]) -> tuple[Scales, Mapping[str, Value]]:
        """Return the scales to encode with, and the values with any statement added."""
        scales = self._scales(self._known)
        if self._sent_exponents.get(receiver) != self._known and not scales.keys().isdisjoint(values):
            self._sent_exponents[receiver] = self._known
            values = {KIND: Exponent(self._known), **values}
        return scales, values

    def receive(self, sender: int, exponent: int) -> None:
        self._received_exponents[sender], self._known = exponent, max(self._known, exponent)

    def used_by(self, sender: int) -> Scales:
        return self._scales(self._received_exponents.get(sender, self._known))
