"""Channels as a long CSV table, with the columns bs, user, antenna, re and im, and optionally draw."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from coordee.common.errors import InputError
from coordee.common.text import Numbers, Table, open_text
from coordee.model.units import Complexes, Integers
from coordee.settings import limits

_REQUIRED = ("bs", "user", "antenna", "re", "im")
_SYNONYMS = {"real": "re", "imag": "im"}
_LARGEST_INDEX = {
    "draw": limits.MAX_ENTRIES,
    "bs": limits.MAX_CELLS,
    "user": limits.MAX_USERS,
    "antenna": limits.MAX_ANTENNAS,
}


def read_table(path: Path) -> tuple[Complexes, list[str], list[str]] | None:
    """Return the channels, the names of their axes, and notes on what was assumed. None means a plain matrix."""
    with open_text(path) as file:
        if (table := Table.find(file, _REQUIRED, _SYNONYMS)) is None:
            return None
        header = table.header
        axes = [name for name in _LARGEST_INDEX if name in header]
        numbers = Numbers()
        lines, indices, parts = array("q"), array("q"), array("d")
        index_columns = [(header.index(name), name) for name in axes]
        value_columns = [(header.index(name), name) for name in ("re", "im")]
        for line, row in table.rows([*axes, "re", "im"]):
            lines.append(line)
            indices.extend([_index(row[column], name, line) for column, name in index_columns])
            parts.extend([numbers.parse(row[column], name, line) for column, name in value_columns])
        numbers.check_unambiguous(table.delimiter)
    if not lines:
        raise InputError("the table has a header but no rows")

    where = np.array(indices).reshape(-1, len(axes))
    base = int(where.min() > 0)
    where -= base
    shape = tuple((where.max(axis=0) + 1).tolist())
    limits.check_size(*shape[-3:])
    limits.check_entries(math.prod(shape), "the table")
    flat = np.ravel_multi_index(tuple(where.T), shape)
    _check_complete(flat, shape, axes, base, np.array(lines))
    channels = np.empty(len(flat), complex)
    channels[flat] = np.frombuffer(parts, complex)
    notes = ["the table counts from 1; results count from 0"] if base else []
    return channels.reshape(shape), axes, notes


def _index(text: str, name: str, line: int) -> int:
    try:
        value = float(text) if "," not in text else float(re.sub(r",0{1,2}\s*$", "", text))
    except ValueError:
        value = math.nan
    if not value.is_integer() or value < 0:
        raise InputError(f"line {line}: {name} must be a whole number from 0 or 1 up, not {text!r:.40}")
    if value > _LARGEST_INDEX[name]:
        raise InputError(f"line {line}: {name} {value:.0f} is past the limit of {_LARGEST_INDEX[name]:,}")
    return int(value)


def _check_complete(flat: Integers, shape: tuple[int, ...], axes: list[str], base: int, lines: Integers) -> None:
    """Raise InputError unless every combination of indices has exactly one row."""

    def named(position: np.integer) -> str:
        indices = np.unravel_index(position, shape)
        return ", ".join(f"{axis} {index + base}" for axis, index in zip(axes, indices, strict=True))

    counts = np.bincount(flat, minlength=math.prod(shape))
    if counts.max() > 1:
        first, second = lines[flat == counts.argmax()][:2]
        raise InputError(f"{named(counts.argmax())} is repeated, on lines {first} and {second}")
    if missing := len(counts) - len(flat):
        more = f", and so are {missing - 1} more (do all columns count from {base}?)" if missing > 1 else ""
        raise InputError(f"the row for {named(counts.argmin())} is missing{more}")
