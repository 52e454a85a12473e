"""What the pricing mathematics reads of a cell. Nodes hand it a `Cell`, and compiled code a `CompiledCell`."""

from typing import NamedTuple, Protocol

from coordee.model.units import Complexes, Integers, Reals


class CellView(Protocol):
    @property
    def channels(self) -> Complexes: ...

    @property
    def matched(self) -> Complexes: ...

    @property
    def own(self) -> Integers: ...

    @property
    def weights(self) -> Reals: ...

    @property
    def noise_w(self) -> Reals: ...

    @property
    def blur(self) -> Reals: ...

    @property
    def load(self) -> float: ...

    @property
    def power_max_w(self) -> float: ...

    @property
    def pa_inefficiency(self) -> float: ...


class CompiledCell(NamedTuple):
    """The fields of the same names in `Cell`."""

    channels: Complexes
    matched: Complexes
    own: Integers
    weights: Reals
    noise_w: Reals
    blur: Reals
    load: float
    power_max_w: float
    pa_inefficiency: float
