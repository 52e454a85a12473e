"""Serialisation of a message's values into numeric buffers, and back."""

import math
import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul import hermitian, quantiser
from coordee.backhaul.quantiser import LogScale, decode_rows, decode_self_scaled, encode_rows, encode_self_scaled
from coordee.model.units import Reals

INTEGER_BITS = 32
_PLAIN = {"real": "<f8", "complex": "<c16", "integer": f"<i{INTEGER_BITS // 8}", "byte": "u1"}
PICKLE = "pickle"
RAW = "mpi:"  # begins the coding of a `Raw`, which ends with its element type
_DOUBLE, _ONE_DOUBLE = np.dtype(_PLAIN["real"]), struct.Struct("<d")
_CODING_OF_DTYPE = {"f": "real", "c": "complex", "i": "integer", "u": "integer", "b": "flag"}


class Raw(NamedTuple):
    """The data of an MPI program's message, which travels exactly as it is."""

    element: str  # the name of a NumPy type or of a pair type of MPI, or PICKLE
    length: int  # in elements, or in bytes for a pickle
    data: bytes

    def as_doubles(self) -> bytes:
        """Return its numbers as doubles, with the two parts of a complex one side by side."""
        reals = _reals_in(self.element)
        return np.frombuffer(self.data, self.element).astype((float, complex)[reals - 1]).tobytes() if reals else b""


def _reals_in(element: str) -> int:
    return 0 if element == PICKLE or "_" in element else 2 if element.startswith("complex") else 1


Value = ArrayLike | Raw | None  # one named part of a message; None is a bare signal


class Part(NamedTuple):
    """One named value of a message, as its header describes it."""

    kind: str
    coding: str  # a key of _PLAIN, a coding of `Coder.encode`, or "missing"
    shape: tuple[int, ...]
    bits: int

    @property
    def reals(self) -> int:
        if self.coding in ("signal", "missing"):
            return 0
        if self.coding.startswith(RAW):
            return self.shape[0] * _reals_in(self.coding.removeprefix(RAW))
        return math.prod(self.shape) * (2 if self.coding in ("complex", "rows") else 1)

    @property
    def quantised(self) -> bool:
        return self.coding in ("scaled", "self-scaled", "short", "rows", "angles")

    @property
    def per_user(self) -> bool:
        """Whether this is a vector of reals or of Hermitian matrices.

        Unlike a control value, such a part may be quantised, lost or late.
        """
        return self.coding in ("hermitian", "angles") or (
            len(self.shape) == 1 and (self.coding == "real" or self.quantised)
        )

    def missing(self) -> "Part":
        return Part(self.kind, "missing", self.shape, 0)


@lru_cache(maxsize=4096)
def _doubles(kind: str, shape: tuple[int, ...]) -> Part:
    return Part(kind, "real", shape, 64 * math.prod(shape))


@lru_cache(maxsize=4096)
def _raw_part(kind: str, element: str, length: int, size_bytes: int) -> Part:
    return Part(kind, RAW + element, (length,), 8 * size_bytes)


# The same values often go to several neighbours, so the last few are remembered.
@lru_cache(maxsize=64)
def _packed(scale: LogScale, doubles: bytes) -> bytes:
    return np.packbits(scale.encode(np.frombuffer(doubles))).tobytes()


@lru_cache(maxsize=64)
def _unpacked(scale: LogScale, buffer: bytes, bits: int) -> Reals:
    return scale.decode(np.unpackbits(np.frombuffer(buffer, np.uint8), count=bits))


class Exponent(int):
    """A power of ten from LOWEST to HIGHEST, which travels in BITS bits."""

    BITS, LOWEST, HIGHEST = 5, -12, 19


class Short(float):
    """A scalar that is quantised when `bits` is set, with a mantissa of `bits + extra_bits` bits."""

    extra_bits: int = 0


class Rows(np.ndarray):
    """A view of a complex matrix that is quantised row by row when `bits` is set."""


class Hermitian(np.ndarray):
    """A view of one positive semi-definite matrix for each user, [users, R, R]."""


class Coder:
    """The encodings that one end of a link knows. With no `bits` and no scales, all values are exact."""

    def __init__(self, bits: int | None = None) -> None:
        self.bits = bits
        self.scales: dict[str, LogScale] = {}

    def encode(self, kind: str, value: Value) -> tuple[Part, bytes]:
        """Return the part and its buffer. Raise TypeError for anything but numbers."""
        if type(value) is np.ndarray and value.dtype is _DOUBLE and not (self.bits or self.scales):  # most messages
            return _doubles(kind, value.shape), value.tobytes()
        if isinstance(value, Raw):
            return _raw_part(kind, value.element, value.length, len(value.data)), value.data
        if value is None:
            return Part(kind, "signal", (), 0), b""
        if type(value) is Exponent:
            return Part(kind, "exponent", (), Exponent.BITS), bytes([value - Exponent.LOWEST << 8 - Exponent.BITS])
        if type(value) is Short and self.bits and kind not in self.scales:
            stream = quantiser.encode_short(value, self.bits + value.extra_bits)
            return Part(kind, "short", (), stream.size), np.packbits(stream).tobytes()
        if type(value) is np.ndarray and value.dtype == _DOUBLE and kind in self.scales:
            return self._scaled(kind, value)
        if isinstance(value, float) and kind not in self.scales:
            return _doubles(kind, ()), _ONE_DOUBLE.pack(value)
        array = np.asarray(value)
        coding = "byte" if array.dtype.char == "B" else _CODING_OF_DTYPE.get(array.dtype.kind)
        if coding is None:
            raise TypeError(type(value).__name__)
        if coding == "flag":
            stream = array.ravel().astype(np.uint8)
        elif isinstance(value, Rows) and self.bits:
            coding, stream = "rows", encode_rows(array.reshape(-1, array.shape[-1]), self.bits)
        elif isinstance(value, Hermitian) and kind in self.scales:
            coding, stream = "angles", hermitian.encode(array, self.scales[kind])
        elif isinstance(value, Hermitian):
            return Part(kind, "hermitian", array.shape, 64 * array.size), hermitian.as_reals(array).tobytes()
        elif coding == "real" and kind in self.scales:
            return self._scaled(kind, array.astype(float))
        elif coding == "real" and self.bits and array.ndim == 1 and array.size:
            coding, stream = "self-scaled", encode_self_scaled(array, self.bits, bool(array.min() < 0))
        else:
            buffer = array.astype(_PLAIN[coding], copy=False).tobytes()
            return Part(kind, coding, array.shape, 8 * len(buffer)), buffer
        return Part(kind, coding, array.shape, stream.size), np.packbits(stream).tobytes()

    def _scaled(self, kind: str, values: Reals) -> tuple[Part, bytes]:
        scale = self.scales[kind]
        return Part(kind, "scaled", values.shape, scale.bits * values.size), _packed(scale, values.tobytes())

    def decode(self, part: Part, buffer: bytes) -> Any:
        """Return an array of the receiver's own, a Python scalar, or None for a signal."""
        _, coding, shape, _ = part
        if coding == "real" and len(shape) < 2:
            return np.frombuffer(bytearray(buffer)) if shape else _ONE_DOUBLE.unpack(buffer)[0]
        if coding.startswith(RAW):
            return Raw(coding[len(RAW) :], shape[0], buffer)
        if coding == "signal":
            return None
        if part.coding == "exponent":
            return (buffer[0] >> 8 - Exponent.BITS) + Exponent.LOWEST
        if part.coding == "hermitian":
            return hermitian.from_reals(np.frombuffer(buffer).reshape(part.shape))
        if part.coding in _PLAIN:
            array: Any = np.frombuffer(buffer, _PLAIN[part.coding]).copy()
        elif part.coding == "scaled":
            array = _unpacked(self.scales[part.kind], buffer, part.bits).copy()
        else:
            stream = np.unpackbits(np.frombuffer(buffer, np.uint8), count=part.bits)
            if part.coding == "flag":
                array = stream.astype(bool)
            elif part.coding == "short":
                array = quantiser.decode_short(stream)
            elif part.coding == "rows":
                array = decode_rows(stream, self.bits or 64, (math.prod(part.shape[:-1]), part.shape[-1]))
            elif part.coding == "angles":
                array = hermitian.decode(stream, self.scales[part.kind], part.shape)
            else:
                assert self.bits
                array = decode_self_scaled(stream, self.bits, part.reals)
        return array if len(part.shape) == 1 else array.reshape(part.shape) if part.shape else array.item()
