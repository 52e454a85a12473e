"""How the logged reals of a message's part group into its entries, for `--explain` and the replay."""

from typing import NamedTuple

import numpy as np

from coordee.backhaul import hermitian
from coordee.backhaul.payload import RAW, Part
from coordee.model.units import Reals


class Layout(NamedTuple):
    entry: str  # `real`, `complex` or `matrix`
    size: int  # the reals in one entry


def layout_of(part: Part) -> Layout:
    if part.coding in ("hermitian", "angles"):
        return Layout("matrix", part.shape[-1] ** 2)
    is_complex = part.coding in ("complex", "rows") or part.coding.startswith(f"{RAW}complex")
    return Layout("complex", 2) if is_complex else Layout("real", 1)


def entries_as_text(part: Part, reals: Reals) -> list[str]:
    """Return each whole entry among these reals. The rows of a matrix are separated by semicolons."""
    entry, size = layout_of(part)
    grouped = reals[: len(reals) // size * size].reshape(-1, size)
    if entry == "matrix":
        matrices = hermitian.from_reals(grouped.reshape(-1, *part.shape[-2:]))
        return ["[" + "; ".join(" ".join(map(_number, row)) for row in matrix) + "]" for matrix in matrices]
    return [_number(complex(*each)) for each in grouped]


def _number(value: complex | np.complex128) -> str:
    return f"{value.real:.4g}{value.imag:+.4g}j" if value.imag else f"{value.real:.4g}"
