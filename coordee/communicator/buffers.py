"""mpi4py's ways of naming a buffer, such as `[array, count, MPI.DOUBLE]`, and what is copied from and to one."""

import pickle
from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral

import numpy as np

from coordee.backhaul.payload import PICKLE, Raw
from coordee.common.errors import ProtocolError
from coordee.communicator.constants import DATATYPES, Datatype, Elements, as_emulated

_SEQUENCES = (list, tuple)
_UNTYPED = ("uint8", "int8")  # MPI.BYTE and MPI.CHAR, as which any data may be sent or received


class BadArgument(ProtocolError):
    """An argument of an MPI call is wrong. The call adds its own name and rank to the message."""


def elements_of(spec: object, *, writes: bool) -> Elements:
    """Return the part of a buffer that a call uses, as a flat view of its datatype."""
    if not isinstance(spec, _SEQUENCES):
        return _flat(spec, None, writes)
    return blocks_of(spec, 1, writes=writes)[0]


def blocks_of(spec: object, ranks: int, *, writes: bool) -> list[Elements]:
    """Return a buffer's equal blocks, one for each rank. A count, if one is given, is that of one block."""
    flat, count, offset = _parsed(spec, writes, is_vector=False)
    offset = _whole(offset or 0, "the displacement")
    if count is None:
        count, left_over = divmod(max(len(flat) - offset, 0), ranks)
        if left_over:
            raise BadArgument(f"its buffer of {len(flat) - offset} elements cannot be divided among {ranks} ranks")
    count = _whole(count, "the count")
    return _cut(flat, [count] * ranks, [offset + rank * count for rank in range(ranks)])


def vector_blocks_of(spec: object, ranks: int, *, writes: bool) -> list[Elements]:
    """Return the blocks of a `v` collective, from their counts and displacements."""
    flat, given_counts, given_offsets = _parsed(spec, writes, is_vector=True)
    if given_counts is None:
        counts = [len(flat) // ranks + (rank < len(flat) % ranks) for rank in range(ranks)]
    elif isinstance(given_counts, Integral):
        counts = [int(given_counts)] * ranks
    else:
        counts = _one_for_each_rank(given_counts, ranks, "counts")
    if given_offsets is None:
        offsets = [0]
        for count in counts[:-1]:
            offsets.append(offsets[-1] + count)
    elif isinstance(given_offsets, Integral):
        offsets = [int(given_offsets) * rank for rank in range(ranks)]
    else:
        offsets = _one_for_each_rank(given_offsets, ranks, "displacements")
    return _cut(flat, counts, offsets)


def _parsed(spec: object, writes: bool, is_vector: bool) -> tuple[Elements, object, object]:
    """Return the whole buffer, and any count and displacement."""
    if not isinstance(spec, _SEQUENCES):
        return _flat(spec, None, writes), None, None
    if not 1 <= len(spec) <= 4 or isinstance(spec[0], int | float | complex):
        raise _not_a_buffer(spec)
    rest, datatype = list(spec[1:]), None
    if rest and (len(rest) == 3 or isinstance(as_emulated(rest[-1]), Datatype | str | None)):
        datatype = as_emulated(rest.pop())
    if len(rest) == 1 and isinstance(rest[0], tuple if is_vector else tuple | list) and len(rest[0]) == 2:
        rest = list(rest[0])  # the count and the displacement, as a pair
    count, offset = [*rest, None, None][:2]
    return _flat(spec[0], datatype, writes), count, offset


def _flat(buffer: object, datatype: object, writes: bool) -> Elements:
    if isinstance(buffer, np.ndarray):
        array = buffer
    elif buffer is None and datatype is not None:
        array = np.zeros(0, np.uint8)
    else:
        try:
            array = np.asarray(memoryview(buffer))  # type: ignore[arg-type]
        except TypeError:
            raise _not_a_buffer(buffer) from None
    flags = array.flags
    if not (flags.c_contiguous or flags.f_contiguous):
        raise BadArgument("its buffer is not contiguous in memory, as a column or a strided slice is; use a copy")
    if writes and not flags.writeable:
        raise BadArgument("its receive buffer is read-only; use an array such as np.empty(1)")
    flat = array if array.ndim == 1 else array.ravel("K")
    if datatype is None and flat.dtype.kind in "biufc" and flat.dtype.isnative:
        return flat
    return _as_datatype(flat, datatype)


def _as_datatype(flat: Elements, datatype: object) -> Elements:
    held = flat.dtype
    if datatype is None or held.hasobject:
        raise BadArgument(f"its buffer holds {held}, which is no MPI datatype; use numbers, or the lower-case method")
    if not isinstance(datatype, Datatype | str):
        raise BadArgument(f"{datatype!r} is not one of the predefined datatypes, such as MPI.DOUBLE")
    wanted = np.dtype(datatype) if isinstance(datatype, str) else datatype.dtype
    if wanted == held:
        return flat
    as_parts = wanted.kind == "f" and held.kind == "c" and held.itemsize == 2 * wanted.itemsize
    is_pair = wanted.names is not None and (held.itemsize == wanted.itemsize or wanted[0] == wanted[1] == held)
    is_untyped = wanted.name in _UNTYPED or held.name in _UNTYPED
    if not (as_parts or is_pair or is_untyped) or flat.nbytes % wanted.itemsize:
        raise BadArgument(f"its buffer holds {held.name}, but the datatype {datatype!r} stands for {_name_of(wanted)}")
    return flat.view(np.uint8).view(wanted)


def _not_a_buffer(given: object) -> BadArgument:
    return BadArgument(
        f"it was given {'None' if given is None else f'a {type(given).__name__}'} where it needs a buffer, such as a "
        "NumPy array. The methods whose names begin with a lower-case letter take any Python object"
    )


def _whole(value: object, what: str) -> int:
    if not isinstance(value, Integral) or int(value) < 0:
        raise BadArgument(f"{what} must be a whole number from 0 up, not {value!r:.40}")
    return int(value)


def _one_for_each_rank(values: object, ranks: int, what: str) -> list[int]:
    array = np.asarray(values)
    if array.shape != (ranks,):
        raise BadArgument(f"it has {array.size} {what}, but the communicator has {ranks} ranks, and each needs one")
    if array.dtype.kind not in "iu" or min(array.tolist()) < 0:
        raise BadArgument(f"the {what} must be whole numbers from 0 up, not {array.tolist()!r:.80}")
    return array.tolist()


def _cut(flat: Elements, counts: Sequence[int], offsets: Sequence[int]) -> list[Elements]:
    ends = [offset + count for offset, count in zip(offsets, counts, strict=True)]
    if (needed := max(ends)) > len(flat):
        raise BadArgument(f"its counts need a buffer of {needed} elements, but the buffer has {len(flat)}")
    return [flat[offset:end] for offset, end in zip(offsets, ends, strict=True)]


@lru_cache(maxsize=64)
def _name_of(dtype: np.dtype[np.generic]) -> str:
    if dtype.names:
        return next(name.lower() for name, datatype in DATATYPES.items() if datatype.dtype == dtype)
    return dtype.name


def packed(elements: Elements) -> Raw:
    return Raw(_name_of(elements.dtype), len(elements), elements.tobytes())


def unpack_into(elements: Elements, raw: Raw, source: int, *, may_be_shorter: bool = False) -> None:
    """Copy a message into a buffer, after checking its type and size. Only a collective needs equal sizes."""
    own = _name_of(elements.dtype)
    if raw.element == own and raw.length == len(elements) > 0:
        elements[:] = np.frombuffer(raw.data, elements.dtype)
        return
    if raw.element != own and raw.data and own not in _UNTYPED and raw.element not in _UNTYPED:
        if raw.element == PICKLE:
            raise BadArgument(f"rank {source} sent a Python object, which only a lower-case method can receive")
        raise BadArgument(f"rank {source} sent {raw.element}, but the buffer here holds {own}; the types must match")
    count, left_over = divmod(len(raw.data), elements.itemsize)
    if left_over or count > len(elements) or (count < len(elements) and not may_be_shorter):
        rule = "the message would be truncated" if may_be_shorter else "in a collective the sizes must match"
        raise BadArgument(f"rank {source} sent {raw.length} elements, but the buffer here has {len(elements)}; {rule}")
    elements[:count] = np.frombuffer(raw.data, elements.dtype)


def pickled(value: object) -> Raw:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return Raw(PICKLE, len(data), data)


def unpickled(raw: Raw, source: int) -> object:
    """Return the object that another rank of the same program has sent."""
    if raw.element != PICKLE and not (raw.element in _UNTYPED and raw.data.startswith(pickle.PROTO)):
        raise BadArgument(f"rank {source} sent a buffer of {raw.element}, which only an upper-case method can receive")
    return pickle.loads(raw.data)
