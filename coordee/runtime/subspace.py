"""The BS of a built-in scheme under the setting `subspace`. Its program sees a cell with fewer antennas."""

import numpy as np
from numpy.typing import ArrayLike

from coordee.model import flops, subspace
from coordee.model.cell import Cell
from coordee.model.units import Complexes
from coordee.runtime.codec import Message
from coordee.runtime.node import Context, Station
from coordee.runtime.radio import Radio
from coordee.runtime.steps import Program


class SubspaceStation(Station):
    """`cell` holds the channels' coordinates, and the program's precoders are expanded to the true antennas."""

    def __init__(self, context: Context, cell: Cell, briefing: Message, radio: Radio | None, is_joint: bool) -> None:
        super().__init__(context, cell, briefing, radio, is_joint)
        self._whole: Cell | None = None
        self._reduce()

    def refresh(self) -> Program[None]:
        reduced = self.cell
        yield from super().refresh()
        if self.cell is self._whole:  # still the same slot
            self.cell = reduced
        else:
            self._reduce()

    def _reduce(self) -> None:
        """Replace the cell by its coordinates. A BS finds a basis only for a new CSI estimate."""
        whole, (dimensions, streams, _) = self.cell, self.network.sizes_at(self.address)
        antennas = whole.channels.shape[-1]
        if self._whole is None or not np.array_equal(whole.channels, self._whole.channels):
            self._coordinates, self._basis = subspace.reduced(whole.channels)
            self.compute(flops.basis(dimensions, antennas))
        self.compute(flops.expanding(dimensions, streams, antennas))
        self._whole, self.cell = whole, whole.renewed({"channels": self._coordinates})

    def _expanded(self, precoders: ArrayLike) -> Complexes:
        given = np.asarray(precoders, complex)
        return given @ self._basis if given.shape[-1] == len(self._basis) else given

    def _checked(self, precoders: ArrayLike) -> Complexes:
        return super()._checked(self._expanded(precoders))

    def _fall_back(self) -> None:
        self.cell = self._whole or self.cell  # the fallback needs no basis
        super()._fall_back()
