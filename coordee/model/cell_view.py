"""The attributes of a cell that the best response reads. Nodes pass a `Cell`, and compiled kernels a `CompiledCell`."""

from typing import NamedTuple, Protocol

from coordee.model.units import Complexes, Integers, Reals


class CellView(Protocol):
    """The read-only attributes that `Cell` and `CompiledCell` share. `Cell` describes them."""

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
    def error_variance(self) -> Reals: ...

    @property
    def load(self) -> float: ...

    @property
    def power_max_w(self) -> float: ...

    @property
    def pa_inefficiency(self) -> float: ...

    @property
    def work(self) -> Reals: ...


class CompiledCell(NamedTuple):
    """The fields of the same names in `Cell`, as a record that compiled code can read."""

    channels: Complexes
    matched: Complexes
    own: Integers
    weights: Reals
    noise_w: Reals
    error_variance: Reals
    load: float
    power_max_w: float
    pa_inefficiency: float
    work: Reals
