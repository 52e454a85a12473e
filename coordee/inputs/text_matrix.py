"""A plain matrix as text, as MATLAB's writematrix and csvwrite and NumPy's savetxt write it."""

import csv
import itertools
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from coordee.common.errors import InputError
from coordee.common.notes import Note, change, warning
from coordee.common.text import TRUTHS, Numbers, open_text
from coordee.common.words import listed
from coordee.inputs import text_labels
from coordee.inputs.stored import Variables, in_memory
from coordee.inputs.text_labels import is_word, only_count
from coordee.model.units import Complexes
from coordee.settings import limits

_REAL = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf|nan)"
_COMPLEX = re.compile(rf"(?:([+-]?{_REAL})(?=[+-]|$))?(?:\+?([+-]?{_REAL})\*?[ij])?", re.IGNORECASE)
_UNSIGNED = re.compile(_REAL, re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|#+[,;\t])")
_SPACED_PAIR = re.compile(rf"(?<=\d) +([+-]) +(?={_REAL}[ij])", re.IGNORECASE)  # 1 + 2i


class _Row(NamedTuple):
    line: int
    fields: list[str]


def matrix_variables(path: Path, with_flags: bool = False) -> Variables:
    with open_text(path) as file:
        text = _Text(file, with_flags)
        matrix, labels = text.read()
    notes = [
        *text.notes,
        *_misreading_warnings(matrix, text.first_line, has_names=bool(text.header), has_labels=bool(labels)),
    ]
    stored = in_memory(matrix)
    assert not isinstance(stored, str)
    named = tuple(note._replace(text=f"{path.name}: {note.text}") for note in notes)
    return {path.stem: replace(stored, notes=named, skipped_columns=tuple(labels))}


class _Text:
    """One pass over the file, with notes on everything that is skipped."""

    def __init__(self, file: TextIO, with_flags: bool) -> None:
        self._file, self._with_flags, self._delimiter = file, with_flags, ""
        self._empty_lines: list[str] = []
        self._headers: list[list[str]] = []  # titles, names and units
        self.header: list[str] = []
        self.first_line, self.notes = 0, list[Note]()

    def read(self) -> tuple[Complexes, list[int]]:
        """Return the values, and the columns that were left out as labels."""
        rows, numbers, parts = self._rows(), Numbers(), array("d")
        first_rows = self._below_header(rows)
        columns, labels = len(first_rows[0].fields), self._labels(first_rows)
        for line, fields in itertools.chain(first_rows, rows):
            if len(fields) != columns:
                raise InputError(f"line {line} has {len(fields)} values, but line {self.first_line} has {columns}")
            for column, field in enumerate(fields):
                if column not in labels:
                    parts.extend(_parts(self._as_number(field), numbers, f"column {column + 1}", line))
            limits.check_entries(len(parts) // 2, "the matrix")
        numbers.check_unambiguous(self._delimiter)
        if self._empty_lines:
            self.notes.append(warning(f"rows of empty cells are skipped: line {listed(self._empty_lines, 5)}"))
        return np.frombuffer(parts, complex).reshape(-1, columns - len(labels)), labels

    def _rows(self) -> Iterator[_Row]:
        for line, text in enumerate(self._file, start=1):
            text = _SPACED_PAIR.sub(r"\1", text.replace("\u2212", "-").replace("\xa0", " ")).strip(" \r\n\x1a")
            if not text.strip(',;\t|" '):
                self._empty_lines += [str(line)] if text else []
            elif not text.startswith(("#", "%")) or _SPREADSHEET_ERROR.match(text):
                yield _Row(line, self._fields(text))
            elif not self.first_line and text.strip("#% "):  # NumPy writes a header as a comment
                self._headers.append(self._fields(text[1:] if text[1] not in ",;\t" else text))

    def _fields(self, text: str) -> list[str]:
        if not self.first_line:
            unquoted = re.sub(r'"[^"]*"', "x", text) if text.count('"') > 2 or not text.endswith('"') else text
            self._delimiter = next((mark for mark in ";\t|," if mark in unquoted.rstrip(";\t")), "")
        text = text.rstrip(self._delimiter or ";,\t")
        fields = text.split(self._delimiter or None)
        if '"' in text[1:-1]:
            fields = next(csv.reader([text], delimiter=self._delimiter or " ", skipinitialspace=True))
        return _without_brackets([field.strip(' "\t') for field in fields])

    def _as_number(self, field: str) -> str:
        return str(int(TRUTHS[field.lower()])) if self._with_flags and field.lower() in TRUTHS else field

    def _is_value(self, field: str) -> bool:
        return bool(field and _COMPLEX.fullmatch(self._as_number(field)))

    def _below_header(self, rows: Iterator[_Row]) -> list[_Row]:
        """Skip the titles and column names, and return the first two rows of values."""
        for row in rows:
            first, *others = row.fields
            has_numbered_columns = len(others) > 1 and text_labels.names_labels(first) and only_count(others)
            # One bad value among numbers is an error, not a title.
            is_title = not any(map(self._is_value, row.fields)) and (first[:1].isalpha() or first in ("", "<NA>"))
            if not is_title and not has_numbered_columns:
                break
            if all(map(text_labels.is_missing, row.fields)):
                self.notes.append(warning(f"line {row.line} holds only missing values, and is skipped"))
            else:
                self._headers.append(row.fields)
                self.notes.append(Note(f"line {row.line} is read as a title, or as the columns' names"))
        else:
            raise InputError("the file holds no row of numbers")
        self.first_line = row.line
        first_rows = [row, *itertools.islice(rows, 2)]
        if (
            self._with_flags
            and not self._headers
            and only_count(row.fields)
            and len(row.fields) <= 2
            and first_rows[1:]
        ):
            if all(field.lower() in TRUTHS for field in first_rows[1].fields):
                self.notes.append(change(f"line {row.line} is read as the columns' numbers, and is no slot"))
                self._headers, self.first_line = [row.fields], first_rows[1].line
                return first_rows[1:]
            if row.fields[0] == "0":
                self.notes.append(change(f"line {row.line} is read as a slot; if it numbers the columns, delete it"))
        return first_rows

    def _labels(self, first_rows: list[_Row]) -> list[int]:
        columns = list(zip(*(row.fields for row in first_rows), strict=False))
        width = len(first_rows[0].fields)
        if only_count(columns[0]):  # R gives the rows' numbers no name
            self._headers = [["", *names] if len(names) == width - 1 > 1 else names for names in self._headers]
        fitting = [names for names in self._headers if len(names) == width]
        wider = [names for names in self._headers if len(names) > width and text_labels.label_columns(names)]
        self.header = next(iter(fitting + wider), [])
        labels = {column for column in text_labels.label_columns(self.header) if column < width}
        if self.header or first_rows[1:]:
            labels |= {n for n, cells in enumerate(columns) if all(is_word(c) and not self._is_value(c) for c in cells)}
        if len(labels) == width:
            return []
        self.notes += text_labels.notes_on(self.header, width, labels)
        return sorted(labels)


def _misreading_warnings(matrix: Complexes, first_line: int, has_names: bool, has_labels: bool) -> Iterator[Note]:
    """Refuse a first row or column that looks like an index. In a matrix of integers, only warn of it."""
    for edge, rest, what, is_explained in (
        (matrix[0], matrix[1:], f"the first row, line {first_line},", has_names),
        (matrix[:, 0], matrix[:, 1:], "the first column", has_labels),
    ):
        if is_explained or len(edge) < 2 or not rest.size or not _counts(edge):
            continue
        if len(edge) > 2 and (rest != rest.real.round()).any():
            raise InputError(f"{what} only counts, like labels; save with header=False, index=False")
        if len(edge) > 2 or ((rest != 0) & (rest != 1)).any():
            yield warning(f"{what} only counts, like labels, but is read as values")


def _without_brackets(fields: list[str]) -> list[str]:
    """Remove brackets, which may enclose a row, a NumPy complex number, or a spreadsheet's negative number."""
    if fields[0].startswith("(") and fields[-1].endswith(")") and not {"(", ")"} & {*",".join(fields)[1:-1]}:
        fields = [fields[0][1:], *fields[1:-1], fields[-1][:-1]] if len(fields) > 1 else fields
    bare = []
    for field in fields:
        inner = field[1:-1].strip() if field.startswith("(") and field.endswith(")") else field
        bare.append(f"-{inner}" if inner != field and _UNSIGNED.fullmatch(inner) else inner)
    return bare


def _counts(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _parts(field: str, numbers: Numbers, name: str, line: int) -> list[float]:
    if field.lower() == "-inf":  # a gain of zero, in dB
        return [-math.inf, 0.0]
    match = _COMPLEX.fullmatch(field)
    if not field or match is None:
        raise InputError(f"line {line}: {name} must be a number like 1.5 or 1+2i, not {field!r:.40}")
    return [numbers.parse(part, name, line) if part else 0.0 for part in match.groups()]
