"""Reading text files and tables in any common encoding, delimiter and decimal mark."""

import codecs
import csv
import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from coordee.common.errors import InputError

_MAX_BYTES = 2**29
_TITLE_LINES = 50
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_CELL = re.compile(r'"[^"]*"|\S+')  # between spaces
_FALLBACK = "coordee.windows-1252"
TRUTHS = {  # as spreadsheets write them
    **dict.fromkeys(("true", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "falsch", "faux"), False),
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Give each byte a character of its own, even the five that Windows-1252 leaves out."""
    assert isinstance(error, UnicodeDecodeError)
    undecoded = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte) for byte in undecoded), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


def open_text(path: Path) -> TextIO:
    """Open a file in the encoding that it marks or declares, or else as UTF-8, with any line ending.

    Bytes that do not decode are read as Windows-1252. Whatever code page they were in, names that differ stay apart.
    """
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"a text file is limited to {_MAX_BYTES // 2**20} MiB; save the channels as .npy")
    return path.open(encoding=_encoding_of(path), errors=_FALLBACK)


def is_windows_1252(path: Path) -> bool:
    """Return whether `open_text` falls back on Windows-1252 for some bytes. This reads the whole file."""
    try:
        path.read_bytes().decode(_encoding_of(path))
    except UnicodeDecodeError:
        return True
    return False


def _encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(512)
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if b"\0" in head:
        if head[1::2].count(0) > len(head) // 3 and 0 not in head[::2]:
            return "utf-16-le"
        if head[::2].count(0) > len(head) // 3 and 0 not in head[1::2]:
            return "utf-16-be"
        raise InputError("this is not a text file, whatever its name says")
    if (declared := _XML_ENCODING.match(head)) and not declared[1].lower().startswith(b"utf"):
        with suppress(LookupError):
            return codecs.lookup(declared[1].decode()).name
    return "utf-8-sig"


@dataclass
class Table:
    """A table whose header has been read."""

    file: TextIO
    line: int
    delimiter: str
    header: list[str]
    synonyms: Mapping[str, str]
    header_text: str

    @classmethod
    def find(
        cls, file: TextIO, required: Sequence[str], synonyms: Mapping[str, str], delimiters: str = ",;\t|"
    ) -> "Table | None":
        """Skip any title lines, and read the header. Return None if no line names two of the required columns."""
        nearest: list[str] = []
        for line, text in enumerate(itertools.islice(file, _TITLE_LINES), start=1):
            for delimiter in delimiters:
                row = csv.reader([text.lstrip("#%")[:4096].strip("\r\n ")], delimiter=delimiter, skipinitialspace=True)
                names = _names(next(row, []), synonyms)
                if delimiter == " " and {*names[: len(required)]} != {*required}:  # a title in words
                    continue
                found = [name for name in required if name in names]
                if len(found) == len(required):
                    return cls(file, line, delimiter, names, synonyms, text)
                nearest = max(nearest, found, key=len)
        if len(nearest) < 2:
            return None
        lacking = ", ".join(name for name in required if name not in nearest)
        raise InputError(f"no header row names the columns {', '.join(required)}; the nearest lacks {lacking}")

    def rows(
        self,
        needed: Collection[str],
        optional: Collection[str] = (),
        comments: list[tuple[int, list[str]]] | None = None,
    ) -> Iterator[tuple[int, list[str]]]:
        """Yield each row with its line, leaving out blank ones and repeats of the header. Comments go to `comments`."""
        header = self.header
        for name in (*needed, *optional):
            if header.count(name) > 1:
                raise InputError(f"line {self.line}: the column {name} appears twice")
        least = 1 + max(map(header.index, needed))
        lines = self._with_blank_cells(least) if self.delimiter == " " else self.file
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        for row in reader:
            line, text = self.line + reader.line_num, "".join(row).strip(" \t\xa0\x1a")
            if not text or (text[0].isalpha() and _names(row, self.synonyms) == header):
                continue
            if text.startswith(("#", "%")):
                if comments is not None:
                    comments.append((line, row))
                continue
            if len(row) < least or "".join(row[len(header) :]).strip():
                hint = "; with decimal commas, separate the columns by semicolons" if len(row) > least else ""
                raise InputError(f"line {line} has {len(row)} fields, but the header has {len(header)}{hint}")
            yield line, row

    def _with_blank_cells(self, least: int) -> Iterator[str]:
        """Yield the lines of a space-separated table, with "" for each cell that the alignment shows to be blank."""
        header_text = re.sub(r"^[#%]+", lambda marks: " " * len(marks[0]), self.header_text)
        columns = [cell.span() for cell in _CELL.finditer(header_text)]
        for line, text in enumerate(self.file, start=self.line + 1):
            cells = list(_CELL.finditer(text))
            is_aligned = len({*re.findall(" +", header_text.strip()), *re.findall(" +", text.strip())}) > 1
            if not (is_aligned and least < len(cells) < len(columns)) or text.lstrip().startswith(("#", "%")):
                yield text
                continue
            filled = [cell[0] for cell in cells[:least]]
            for cell in cells[least:]:
                under = [n for n, (start, end) in enumerate(columns) if cell.start() < end and start < cell.end()]
                if len(under) != 1 or under[0] < len(filled):
                    raise InputError(
                        f"line {line} has a blank cell, and {cell[0]!r:.40} stands under no one heading; "
                        "align it, or separate the columns by commas"
                    )
                filled += [*['""'] * (under[0] - len(filled)), cell[0]]
            yield " ".join(filled)


def _names(row: list[str], synonyms: Mapping[str, str]) -> list[str]:
    names = [name.strip().strip('"').strip().lower() for name in row]
    return [synonyms.get(name, name) for name in names]


class Numbers:
    """Parses reals with a decimal point or comma, as long as the whole file agrees on which."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[int, str]] = {}
        self._proven: set[str] = set()  # marks seen where they cannot be grouping thousands

    def parse(self, text: str, name: str, line: int) -> float:
        clean = text.strip().replace("\u2212", "-")
        mark = "," if "," in clean else "." if "." in clean else ""
        try:
            value = float(clean.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in clean:
            raise InputError(f"line {line}: {name} must be a finite number, not {text!r:.40}")
        if mark and mark not in self._proven:
            self._first.setdefault(mark, (line, clean))
            if not _GROUPED.fullmatch(clean):
                self._proven.add(mark)
        return value

    def check_unambiguous(self, delimiter: str) -> None:
        """Raise InputError if the file mixes decimal marks, or if its mark could be a thousands separator."""
        if len(self._first) > 1:
            (line, text), (other_line, other) = self._first.values()
            raise InputError(f"line {line} has {text} and line {other_line} has {other}; use one decimal mark")
        for mark, (line, text) in self._first.items():
            if mark not in self._proven and (mark == ",") != (delimiter == ";"):
                raise InputError(
                    f"line {line}: in {text}, {mark!r} could mark decimals or thousands; "
                    "save with commas between the columns and decimal points"
                )
