"""Array types and unit conversions."""

import math
import sys
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]  # with named fields, which compiled code reads and writes as attributes
Numbers = NDArray[np.number]
Amount = TypeVar("Amount", float, Reals)  # one real, or an array of them

THERMAL_NOISE_DBM_PER_HZ = -174.0


def records(shape: int | tuple[int, ...], reals: str, integers: str) -> Records:
    """Return zeroed records. The names of each type of field are separated by spaces."""
    return np.zeros(shape, [(name, "f8") for name in reals.split()] + [(name, "i8") for name in integers.split()])


def watts(dbm: ArrayLike) -> Reals:
    return 10.0 ** ((np.asarray(dbm, dtype=float) - 30.0) / 10.0)


def receiver_noise_w(bandwidth_hz: float, noise_figure_db: float) -> float:
    return float(watts(THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db))


def in_bits(nats_per_hz: Amount, bandwidth_hz: float) -> Amount:
    """Turn nat/s/Hz into bit/s, or nat/J/Hz into bit/J."""
    return nats_per_hz * bandwidth_hz / math.log(2)


def squared(values: Complexes | Reals) -> Reals:
    """Return |x|², without the square root that `abs` takes."""
    return values.real**2 + values.imag**2


def as_array(value: Any) -> NDArray[Any]:
    """Return `np.asarray(value)`, also for PyTorch tensors on any device or with gradients, and lists of them."""
    if hasattr(value, "resolve_conj"):
        tensor = value.detach().cpu().resolve_conj().resolve_neg()
        if tensor.is_complex() or tensor.is_floating_point():  # NumPy lacks bfloat16 and complex32
            tensor = tensor.cdouble() if tensor.is_complex() else tensor.double()
        return np.asarray(tensor.numpy())
    if "torch" in sys.modules and isinstance(value, list | tuple):
        value = [as_array(item) for item in value]
    array = np.asarray(value)
    has_pandas_types = array.dtype.hasobject and hasattr(value, "to_numpy")
    return np.asarray(array.tolist()) if has_pandas_types else array


def link_gains(channels: Complexes, leading_axes: int) -> Reals:
    """Return ‖h‖², or ‖H‖² for users with several antennas."""
    return squared(channels).sum(axis=tuple(range(leading_axes, channels.ndim)))
