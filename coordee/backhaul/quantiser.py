"""Log-scale quantisers, and the packing of their codes into bits."""

import math
import sys
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordee.compiling.marks import compilable_in_place
from coordee.model.units import Amount, Complexes, Reals

EXPONENT_BITS, ROW_SCALE_BITS = 11, 12
_EXPONENT_BIAS, _MANTISSA_BITS = 1024, 52
# A precoder at full power, or one along a quantised channel, can lie exactly on a decision threshold. The thresholds of
# rows are moved by this much, so that the last bit of a computation does not choose the level.
_THRESHOLD_OFFSET, _LARGEST_OFFSET_LEVELS = 1e-10, 1e-5

Bits = NDArray[np.uint8]


class LogScale(NamedTuple):
    """A scalar quantiser with logarithmic companding, like the μ-law.

    A value x is clipped to [low, high] and compressed to p(x) = ln(1 + (x − low) / knee), which is then quantised
    uniformly. The levels are therefore almost uniform up to `low + knee`, and almost geometric beyond it.
    Both ends of a link know the quantiser from set-up, so a value costs `bits` and needs no side information.

    Parameters
    ----------
    bits : int
        Bits for each value. There are 2^bits levels, but at most 2^50.
    low : float
        The lowest level, in the unit of the values.
    knee : float
        The distance above `low`, in the same unit, at which the spacing turns from uniform to geometric. Positive.
    high : float
        The highest level, in the same unit.
    crowding : float, optional
        If this is c > 0, the compressor is ln(1 + c·p(x)), which puts more levels near the knee.

    Examples
    --------
    >>> scale = LogScale(bits=2, low=0.0, knee=1.0, high=7.0)  # the levels are 0, 1, 3 and 7
    >>> scale.decode(scale.encode(np.array([0.1, 2.5, 100.0]))).round(6).tolist()
    [0.0, 3.0, 7.0]
    """

    bits: int
    low: float
    knee: float
    high: float
    crowding: float = 0.0

    def encode(self, values: Reals) -> Bits:
        """Quantise values, and return their codes as a bit stream.

        Parameters
        ----------
        values : ndarray of float, shape (n,)
            The values. Those outside [low, high] are clipped.

        Returns
        -------
        ndarray of uint8, shape (n * bits,)
            Zeros and ones, with the most significant bit of each code first.
        """
        return to_bits(code_of(self, values), self.bits)

    def decode(self, bits: Bits) -> Reals:
        """Return the levels that a bit stream encodes.

        Parameters
        ----------
        bits : ndarray of uint8, shape (n * self.bits,)
            Zeros and ones, as `encode` returns them.

        Returns
        -------
        ndarray of float, shape (n,)
            The quantised values.
        """
        return value_of(self, from_bits(bits, self.bits))

    @property
    def step(self) -> float:
        """The distance between adjacent levels, after compression."""
        return _step_of(self)


@lru_cache(maxsize=1024)
def _step_of(scale: LogScale) -> float:
    return float(_position_of(scale, scale.high)) / _top_code(scale.bits) or 1.0


@compilable_in_place
def _position_of(scale: LogScale, values: Amount) -> Amount:
    """Apply the quantiser's compressor."""
    position = np.log1p((values - scale.low) / scale.knee)
    return np.log1p(scale.crowding * position) if scale.crowding else position


@compilable_in_place
def code_of(scale: LogScale, values: Amount) -> Amount:
    """Return the index of the level that is nearest after compression."""
    return np.rint(_position_of(scale, np.minimum(np.maximum(values, scale.low), scale.high)) / scale.step)


@compilable_in_place
def value_of(scale: LogScale, codes: Amount) -> Amount:
    """Return the level with this index."""
    position = codes * scale.step
    return scale.low + scale.knee * np.expm1(np.expm1(position) / scale.crowding if scale.crowding else position)


def _top_code(bits: int) -> int:
    return 2 ** min(bits, 50) - 1  # a double cannot tell finer levels apart


def _self_scale(exponent: int, bits: int) -> LogScale:
    top = math.ldexp(1.0, exponent)
    return LogScale(bits, 0.0, top * 2.0 ** -min(2 * bits, 40), top)


def encode_self_scaled(values: Reals, bits: int, signed: bool) -> Bits:
    """Encode values in block floating point: one shared exponent, the magnitudes, and then any signs."""
    magnitudes = np.abs(values)
    exponent = int(np.clip(math.frexp(magnitudes.max())[1], -960, 1023))
    parts = [
        to_bits(np.array([exponent + _EXPONENT_BIAS]), EXPONENT_BITS),
        _self_scale(exponent, bits).encode(magnitudes),
    ]
    if signed:
        parts.append((values < 0).astype(np.uint8))
    return np.concatenate(parts)


def decode_self_scaled(stream: Bits, bits: int, count: int) -> Reals:
    """Return the `count` values that `encode_self_scaled` encoded."""
    head, codes, signs = np.split(stream, [EXPONENT_BITS, EXPONENT_BITS + count * bits])
    magnitudes = _self_scale(int(from_bits(head, EXPONENT_BITS)[0]) - _EXPONENT_BIAS, bits).decode(codes)
    return np.where(signs, -magnitudes, magnitudes) if signs.size else magnitudes


def to_bits(codes: Reals, width: int) -> Bits:
    """Return whole-number codes as a stream of `width` bits each, most significant bit first."""
    return np.unpackbits(codes.astype(">u8").view(np.uint8)).reshape(-1, 64)[:, 64 - width :].ravel()


def from_bits(bits: Bits, width: int) -> Reals:
    """Return the codes in a stream of `width` bits each."""
    return np.dot(bits.reshape(-1, width), _place_values(width))


@lru_cache(maxsize=64)
def _place_values(width: int) -> Reals:
    return np.exp2(np.arange(width - 1.0, -1.0, -1.0), dtype=float)


def encode_rows(rows: Complexes, bits: int) -> Bits:
    """Quantise each complex row uniformly, relative to a scale factor that is sent with it.

    The scale factor is the row's largest real or imaginary part, rounded up to a quarter of an octave.
    """
    scales, shares = _row_codes(rows, bits)
    return np.append(to_bits(scales, ROW_SCALE_BITS), to_bits(shares.ravel(), bits))


def decode_rows(stream: Bits, bits: int, shape: tuple[int, ...]) -> Complexes:
    """Return the matrix of this shape that `encode_rows` encoded."""
    head, codes = np.split(stream, [ROW_SCALE_BITS * shape[0]])
    return _rows(from_bits(head, ROW_SCALE_BITS), from_bits(codes, bits).reshape(shape[0], 2 * shape[1]), bits)


def rounded_rows(rows: Complexes, bits: int) -> Complexes:
    """Return the rows as their receiver would decode them."""
    return _rows(*_row_codes(rows, bits), bits)


def _row_codes(rows: Complexes, bits: int) -> tuple[Reals, Reals]:
    parts, levels = np.ascontiguousarray(rows, complex).view(float), _top_code(bits) + 1
    largest = np.abs(parts).max(axis=-1, initial=0)
    quarter_octaves = np.ceil(4 * np.log2(np.maximum(largest, 1e-150)) - _THRESHOLD_OFFSET)
    codes = np.where(largest > 0, quarter_octaves + 2 ** (ROW_SCALE_BITS - 1), 0)
    positions = (parts / np.maximum(_row_scales(codes), 1e-300) + 1) / 2 * levels
    return codes, np.floor(positions + min(_THRESHOLD_OFFSET * levels, _LARGEST_OFFSET_LEVELS)).clip(0, levels - 1)


def _rows(scales: Reals, shares: Reals, bits: int) -> Complexes:
    return (((2 * shares + 1) / (_top_code(bits) + 1) - 1) * _row_scales(scales)).view(complex)


def _row_scales(codes: Reals) -> Reals:
    return np.where(codes > 0, 2 ** ((codes - 2 ** (ROW_SCALE_BITS - 1)) / 4), 0)[..., None]


def encode_short(value: float, bits: int) -> Bits:
    """Encode one real as a double whose mantissa is rounded to so many bits."""
    mantissa, exponent = math.frexp(value)
    levels = 2.0 ** (min(bits, _MANTISSA_BITS) + 1)
    rounded = min(math.ldexp(round(mantissa * levels) / levels / 2, exponent) * 2, sys.float_info.max)
    return np.unpackbits(np.array([rounded], ">f8").view(np.uint8))[: 1 + EXPONENT_BITS + bits]


def decode_short(stream: Bits) -> Reals:
    """Return the real that `encode_short` encoded, as an array of one entry."""
    return np.packbits(np.pad(stream, (0, 64 - len(stream)))).view(">f8").astype(float)
