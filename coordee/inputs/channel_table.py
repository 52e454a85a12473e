"""Channels as a long CSV table, with the columns bs, user, antenna, re and im, and optionally draw."""

import csv
import itertools
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from coordee.errors import InputError
from coordee.inputs.text import Numbers, open_text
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
_TITLE_LINES = 50


def read_table(path: Path) -> tuple[Complexes, list[str], list[str]] | None:
    """Return the channels, the names of their axes, and notes on what was assumed. None means a plain matrix."""
    with open_text(path) as file:
        if (found := _find_header(file)) is None:
            return None
        header_line, delimiter, header = found
        axes = [name for name in _LARGEST_INDEX if name in header]
        numbers = Numbers()
        lines, indices, parts = array("q"), array("q"), array("d")
        index_columns = [(header.index(name), name) for name in axes]
        value_columns = [(header.index(name), name) for name in ("re", "im")]
        for line, row in _rows(file, delimiter, header, header_line):
            lines.append(line)
            indices.extend([_index(row[column], name, line) for column, name in index_columns])
            parts.extend([numbers.parse(row[column], name, line) for column, name in value_columns])
        numbers.check_unambiguous(delimiter)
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


def _names(row: list[str]) -> list[str]:
    names = [name.strip().strip('"').strip().lower() for name in row]
    return [_SYNONYMS.get(name, name) for name in names]


def _find_header(file: TextIO) -> tuple[int, str, list[str]] | None:
    nearest: list[str] = []
    for line, text in enumerate(itertools.islice(file, _TITLE_LINES), start=1):
        for delimiter in ",;\t|":
            names = _names(next(csv.reader([text.lstrip("#%")[:4096]], delimiter=delimiter), []))
            found = [name for name in _REQUIRED if name in names]
            if len(found) == len(_REQUIRED):
                for name in (*_REQUIRED, "draw"):
                    if names.count(name) > 1:
                        raise InputError(f"line {line}: the column {name} appears twice")
                return line, delimiter, names
            nearest = max(nearest, found, key=len)
    if len(nearest) < 2:
        return None
    lacking = ", ".join(name for name in _REQUIRED if name not in nearest)
    raise InputError(f"no header row names the columns {', '.join(_REQUIRED)}; the nearest lacks {lacking}")


def _rows(file: TextIO, delimiter: str, header: list[str], header_line: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
    needed = 1 + max(header.index(name) for name in (*_REQUIRED, "draw") if name in header)
    for row in reader:
        line = header_line + reader.line_num
        text = "".join(row).strip(" \t\xa0\x1a")
        if not text or text.startswith(("#", "%")) or (text[0].isalpha() and _names(row) == header):
            continue
        if len(row) < needed or "".join(row[len(header) :]).strip():
            hint = "; with decimal commas, separate the columns by semicolons" if len(row) > needed else ""
            raise InputError(f"line {line} has {len(row)} fields, but the header has {len(header)}{hint}")
        yield line, row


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
