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
    """The quantisers that a scheme uses for its messages when the setting `bits` is given.

    A vector of reals whose kind has no quantiser here is sent in block floating point, with one shared exponent.

    Parameters
    ----------
    scales : callable, optional
        `scales(network, bits)` returns a dict with a `LogScale` for each kind of value. A kind is the name under
        which the value is sent. Both ends of a link call it, so it may depend on its arguments alone.
    follow_snr : bool, optional
        Whether the quantisers' range depends on `network.snr_ceiling`, the highest linear SNR that a node knows of,
        rounded up to a power of ten. The nodes then send each other that power, which costs 5 bits on a link the
        first time and whenever it changes.
    """

    scales: Callable[[Network, int], Scales] = lambda network, bits: {}
    follow_snr: bool = False

    def at(self, network: Network, bits: int, exponent: int = 0) -> Scales:
        """Return the quantiser for each kind of value.

        Parameters
        ----------
        network : Network
            What every node knows of the network.
        bits : int
            The setting `bits`.
        exponent : int, optional
            With `follow_snr`, the quantisers are made for an SNR ceiling of 10^exponent.

        Returns
        -------
        dict of str to LogScale
            The quantisers by kind. Any that `scales` gives as a plain tuple is converted.
        """
        scales = self.scales(replace(network, snr_ceiling=10.0**exponent) if self.follow_snr else network, bits)
        return {kind: LogScale(*each) for kind, each in scales.items()}


def exponents_of(snr: ArrayLike) -> Integers:
    """Round each SNR up to a power of ten."""
    return np.ceil(np.log10(np.clip(snr, 10.0**Exponent.LOWEST, 10.0**Exponent.HIGHEST))).astype(np.int64)


class Ranges:
    """A node quantises for the highest SNR that it knows of, rounded up to a power of ten.

    Whenever that has changed, its next quantised message on each link carries the exponent, whose bits are counted.
    """

    def __init__(self, scales_at: Callable[[int], Scales], own_snr: float) -> None:
        self._scales = scales_at
        self._known = int(exponents_of(own_snr))
        self._sent_exponents: dict[int, int] = {}
        self._received_exponents: dict[int, int] = {}

    def sending(self, receiver: int, values: Mapping[str, Value]) -> tuple[Scales, Mapping[str, Value]]:
        """Return the scales to encode with, and the values with the exponent added if it has changed."""
        scales = self._scales(self._known)
        if self._sent_exponents.get(receiver) != self._known and not scales.keys().isdisjoint(values):
            self._sent_exponents[receiver] = self._known
            values = {KIND: Exponent(self._known), **values}
        return scales, values

    def receive(self, sender: int, exponent: int) -> None:
        """Record the exponent that a sender now quantises with."""
        self._received_exponents[sender], self._known = exponent, max(self._known, exponent)

    def used_by(self, sender: int) -> Scales:
        """Return the quantisers with which to decode this sender's messages."""
        return self._scales(self._received_exponents.get(sender, self._known))
