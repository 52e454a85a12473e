"""A plain matrix as text, as MATLAB's writematrix and csvwrite and NumPy's savetxt write it."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from coordee.errors import InputError
from coordee.inputs.stored import Variables, in_memory
from coordee.inputs.text import Numbers, open_text
from coordee.model import limits

_REAL = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf|nan)"
_COMPLEX = re.compile(rf"(?:([+-]?{_REAL})(?=[+-]|$))?(?:\+?([+-]?{_REAL})\*?[ij])?", re.IGNORECASE)
_UNSIGNED = re.compile(_REAL, re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|#+[,;\t])")
_TRUTHS = {
    "true": "1",
    "false": "0",
    "wahr": "1",
    "falsch": "0",
    "vrai": "1",
    "faux": "0",
}  # as spreadsheets write them
_SPACED_PAIR = re.compile(rf"(?<=\d) +([+-]) +(?={_REAL}[ij])", re.IGNORECASE)  # 1 + 2i


def matrix_variables(path: Path, with_flags: bool = False) -> Variables:
    numbers, parts = Numbers(), array("d")
    delimiter, columns, first_line = "", 0, 0
    with open_text(path) as file:
        for line, text in enumerate(file, start=1):
            text = _SPACED_PAIR.sub(r"\1", text.replace("\u2212", "-").replace("\xa0", " ")).strip(" \r\n\x1a")
            if not text.strip(",;\t| ") or (text.startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(text)):
                continue
            if not columns:
                delimiter = next((mark for mark in ";\t|," if mark in text.strip(";\t")), "")
            fields = text.rstrip(delimiter or ";,\t").split(delimiter or None)
            fields = _without_brackets([field.strip(' "\t') for field in fields])
            if with_flags:
                fields = [_TRUTHS.get(field.lower(), field) for field in fields]
            if not columns and _is_title(fields):
                continue
            columns, first_line = columns or len(fields), first_line or line
            if len(fields) != columns:
                raise InputError(f"line {line} has {len(fields)} values, but line {first_line} has {columns}")
            for column, field in enumerate(fields, start=1):
                parts.extend(_parts(field, numbers, f"column {column}", line))
            limits.check_entries(len(parts) // 2, "the matrix")
    if not columns:
        raise InputError("the file holds no row of numbers")
    numbers.check_unambiguous(delimiter)
    matrix = np.frombuffer(parts, complex).reshape(-1, columns)
    for edge, what in ((matrix[0], "row"), (matrix[:, 0], "column")):
        if len(edge) > 2 and matrix.size > len(edge) and _counts(edge) and (matrix != matrix.real.round()).any():
            raise InputError(f"the first {what} only counts, like labels; save with header=False, index=False")
    return {path.stem: in_memory(matrix)}


def _without_brackets(fields: list[str]) -> list[str]:
    """Brackets may hold a whole row, a complex number as NumPy writes it, or a spreadsheet's negative number."""
    if fields[0].startswith("(") and fields[-1].endswith(")") and not {"(", ")"} & {*",".join(fields)[1:-1]}:
        fields = [fields[0][1:], *fields[1:-1], fields[-1][:-1]] if len(fields) > 1 else fields
    bare = []
    for field in fields:
        inner = field[1:-1].strip() if field.startswith("(") and field.endswith(")") else field
        bare.append(f"-{inner}" if inner != field and _UNSIGNED.fullmatch(inner) else inner)
    return bare


def _counts(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_title(fields: list[str]) -> bool:
    """Words alone make a title or column names. One bad value among numbers is an error."""
    return not any(field and _COMPLEX.fullmatch(field) for field in fields) and fields[0][:1].isalpha()


def _parts(field: str, numbers: Numbers, name: str, line: int) -> list[float]:
    if field.lower() == "-inf":  # no gain at all, in dB
        return [-math.inf, 0.0]
    match = _COMPLEX.fullmatch(field)
    if not field or match is None:
        raise InputError(f"line {line}: {name} must be a number like 1.5 or 1+2i, not {field!r:.40}")
    return [numbers.parse(part, name, line) if part else 0.0 for part in match.groups()]
