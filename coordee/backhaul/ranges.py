"""Agreeing on quantisers whose range follows the channels, without knowing another BS's channels."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from coordee.backhaul.payload import Exponent
from coordee.backhaul.quantiser import LogScale

KIND = "range"
Scales = dict[str, LogScale]


def exponent_of(snr: float) -> int:
    return min(math.ceil(math.log10(max(snr, 10.0**Exponent.LOWEST))), Exponent.HIGHEST)


class Ranges:
    """A node quantises for the highest SNR that it knows of, rounded up to a power of ten.

    Whenever that has changed, its next quantised message on a link states it, and is counted with it.
    """

    def __init__(self, scales_at: Callable[[float], Scales], own_snr: float) -> None:
        self._scales = cache(lambda exponent: scales_at(10.0**exponent))
        self._known = exponent_of(own_snr)
        self._told: dict[int, int] = {}
        self._heard: dict[int, int] = {}

    def sending(self, receiver: int, values: dict[str, Any]) -> tuple[Scales, dict[str, Any]]:
        """Return the scales to encode with, and the values with any statement added."""
        scales = self._scales(self._known)
        if self._told.get(receiver) != self._known and not scales.keys().isdisjoint(values):
            self._told[receiver] = self._known
            values = {KIND: Exponent(self._known)} | values
        return scales, values

    def hear(self, sender: int, exponent: int) -> None:
        self._heard[sender], self._known = exponent, max(self._known, exponent)

    def used_by(self, sender: int) -> Scales:
        return self._scales(self._heard.get(sender, self._known))
