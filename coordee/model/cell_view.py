"""What the pricing mathematics reads of a cell. Nodes hand it a `Cell`, and compiled code a `CompiledCell`."""

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from coordee.model.units import Complexes, Integers, Reals

if TYPE_CHECKING:
    from coordee.model.cell import Cell

CellView: TypeAlias = "Cell | CompiledCell"


class CompiledCell(NamedTuple):
    """The fields of the same names in `Cell`."""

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
