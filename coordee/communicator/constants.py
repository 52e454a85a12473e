"""The constants of `mpi4py.MPI`: wildcards, datatypes and reduction operations, and the `Status` of a receive."""

import operator
import sys
from collections.abc import Callable, Iterable
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from coordee.common.errors import ProtocolError

# The standard leaves the values open. These are MPICH's.
ANY_SOURCE, ANY_TAG, PROC_NULL, UNDEFINED, SUCCESS = -2, -1, -1, -32766, 0
IDENT, CONGRUENT, SIMILAR, UNEQUAL = range(4)
HIGHEST_TAG, TAG_UB = 2**29 - 1, 0x64400001

Elements = NDArray[np.generic]


def unsupported(owner: str, name: str, supported: Iterable[str]) -> NoReturn:
    """Fail with the name of a call, and with the nearest supported one if it may be a slip of the pen."""
    if meant := [each for each in supported if each.lower() == name.lower() and each[0] == name[0]]:
        raise Unsupported(f"{owner}.{name} does not exist; did you mean {meant[0]}?")
    raise Unsupported(
        f"{owner}.{name} is not supported on the emulated backhaul; docs/reference/mpi-calls.md lists the calls "
        "that are, and `coordee solve --native` runs any call of mpi4py on real MPI"
    )


class Unsupported(ProtocolError, AttributeError):
    """It is an `AttributeError` too, so that `hasattr` can ask whether a call exists."""


class RefusesTheRest(type):
    """The type of a class of mpi4py whose other class methods fail with their name."""

    def __getattr__(cls, name: str) -> NoReturn:
        unsupported(f"MPI.{cls.__name__}", name, dir(cls))


class MpiObject(metaclass=RefusesTheRest):
    """An object of mpi4py whose other methods fail with their name."""

    def __getattr__(self, name: str) -> NoReturn:
        unsupported(type(self).__name__, name, dir(type(self)))


class InPlaceType:
    def __repr__(self) -> str:
        return "MPI.IN_PLACE"


IN_PLACE = InPlaceType()


class Datatype(MpiObject):
    """A predefined MPI datatype, which stands for a NumPy type."""

    def __init__(self, name: str, dtype: "np.typing.DTypeLike") -> None:
        self.name, self.dtype = f"MPI_{name}", np.dtype(dtype)
        self.size = sum(self.dtype[field].itemsize for field in self.dtype.names or ()) or self.dtype.itemsize
        self.extent, self.typechar = self.dtype.itemsize, self.dtype.char

    def Get_size(self) -> int:
        return self.size

    def Get_extent(self) -> tuple[int, int]:
        return 0, self.extent

    def Get_name(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return self.name.replace("_", ".", 1)


_NAMES_BY_TYPECODE = {
    "B": "BYTE UNSIGNED_CHAR UINT8_T",
    "b": "CHAR SIGNED_CHAR INT8_T SINT8_T",
    "?": "BOOL C_BOOL CXX_BOOL",
    "h": "SHORT SIGNED_SHORT INT16_T SINT16_T",
    "H": "UNSIGNED_SHORT UINT16_T",
    "i": "INT SIGNED_INT INTEGER INTEGER4 INT32_T SINT32_T",
    "I": "UNSIGNED UNSIGNED_INT UINT32_T",
    "l": "LONG SIGNED_LONG",
    "L": "UNSIGNED_LONG",
    "q": "LONG_LONG SIGNED_LONG_LONG INTEGER8 INT64_T SINT64_T AINT COUNT OFFSET",
    "Q": "UNSIGNED_LONG_LONG UINT64_T",
    "f": "FLOAT REAL REAL4 FLOAT32_T",
    "e": "FLOAT16_T",
    "d": "DOUBLE DOUBLE_PRECISION REAL8 FLOAT64_T",
    "g": "LONG_DOUBLE",
    "F": "COMPLEX COMPLEX8 C_COMPLEX C_FLOAT_COMPLEX CXX_FLOAT_COMPLEX F_FLOAT_COMPLEX",
    "D": "DOUBLE_COMPLEX COMPLEX16 C_DOUBLE_COMPLEX CXX_DOUBLE_COMPLEX F_DOUBLE_COMPLEX",
}
# A value with an index, for MINLOC and MAXLOC.
_PAIRS = {"FLOAT_INT": "f", "DOUBLE_INT": "d", "SHORT_INT": "h", "INT_INT": "i", "TWOINT": "i", "LONG_INT": "l"}
DATATYPES = {name: Datatype(name, code) for code, names in _NAMES_BY_TYPECODE.items() for name in names.split()} | {
    name: Datatype(name, np.dtype([("value", code), ("index", "i")], align=True)) for name, code in _PAIRS.items()
}
BYTE = DATATYPES["BYTE"]


class Op(MpiObject):
    """A predefined reduction: on buffers whose NumPy kind is among `kinds`, and on Python objects."""

    def __init__(
        self,
        name: str,
        kinds: str,
        on_buffers: Callable[[Elements, Elements], Elements],
        on_objects: Callable[..., object],
    ) -> None:
        self.name, self.kinds, self.on_buffers, self._on_objects = name, kinds, on_buffers, on_objects
        self.is_commutative = self.is_predefined = True

    def __call__(self, one: object, other: object) -> object:
        return self._on_objects(one, other)

    def Is_commutative(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"MPI.{self.name}"


def _logical(function: np.ufunc) -> Callable[[Elements, Elements], Elements]:
    return lambda one, other: function(one, other).astype(one.dtype)


def _located(name: str, beats: Callable[..., object]) -> Op:
    """Of two equal values, MINLOC and MAXLOC take the one with the lower index."""

    def on_buffers(one: Elements, other: Elements) -> Elements:
        return np.array([on_objects(*pairs) for pairs in zip(one.tolist(), other.tolist(), strict=True)], one.dtype)

    def on_objects(one: tuple[float, int], other: tuple[float, int]) -> tuple[float, int]:
        takes_other = beats(other[0], one[0]) or (other[0] == one[0] and other[1] < one[1])
        return (other[0], other[1]) if takes_other else (one[0], one[1])

    return Op(name, "V", on_buffers, on_objects)


OPS = {
    op.name: op
    for op in (
        Op("SUM", "iufc", np.add, operator.add),
        Op("PROD", "iufc", np.multiply, operator.mul),
        Op("MAX", "iuf", np.maximum, max),
        Op("MIN", "iuf", np.minimum, min),
        Op("LAND", "iub", _logical(np.logical_and), lambda one, other: one and other),
        Op("LOR", "iub", _logical(np.logical_or), lambda one, other: one or other),
        Op("LXOR", "iub", _logical(np.logical_xor), lambda one, other: bool(one) != bool(other)),
        Op("BAND", "iu", np.bitwise_and, operator.and_),
        Op("BOR", "iu", np.bitwise_or, operator.or_),
        Op("BXOR", "iu", np.bitwise_xor, operator.xor),
        _located("MAXLOC", operator.gt),
        _located("MINLOC", operator.lt),
    )
}
SUM = OPS["SUM"]


def as_emulated(given: object) -> object:
    """Return the emulator's constant in place of one of the real mpi4py, which a program may have from elsewhere."""
    if type(given).__module__ != "mpi4py.MPI":
        return given
    known = DATATYPES | OPS | {"IN_PLACE": IN_PLACE}
    return next((own for name, own in known.items() if getattr(sys.modules["mpi4py.MPI"], name, None) is given), given)


class Status(MpiObject):
    """What a receive or a probe found: the message's `source`, its `tag`, and its `count` of bytes."""

    def __init__(self, status: "Status | None" = None) -> None:
        self.source: int = status.source if status else ANY_SOURCE
        self.tag: int = status.tag if status else ANY_TAG
        self.count: int = status.count if status else 0
        self.error, self.cancelled = SUCCESS, False

    def Get_source(self) -> int:
        return self.source

    def Get_tag(self) -> int:
        return self.tag

    def Get_error(self) -> int:
        return self.error

    def Get_count(self, datatype: Datatype = BYTE) -> int:
        count, left_over = divmod(self.count, datatype.extent)
        return UNDEFINED if left_over else count

    Get_elements = Get_count

    def Is_cancelled(self) -> bool:
        return False
