"""Text files as people save them."""

import codecs
import math
import re
from pathlib import Path
from typing import TextIO

from coordee.errors import InputError

_MAX_BYTES = 2**29
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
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


def open_text(path: Path) -> TextIO:
    """Open a file in the encoding that it marks, with any line ending.

    Names and numbers are ASCII, so other characters can only be in titles and comments. Those that
    do not decode are replaced; in a value they then fail to parse.
    """
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"a text file is limited to {_MAX_BYTES // 2**20} MiB; save the channels as .npy")
    with path.open("rb") as file:
        head = file.read(512)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in head:
        if head[1::2].count(0) > len(head) // 3 and 0 not in head[::2]:
            encoding = "utf-16-le"
        elif head[::2].count(0) > len(head) // 3 and 0 not in head[1::2]:
            encoding = "utf-16-be"
        else:
            raise InputError("this is not a text file, whatever its name says")
    return path.open(encoding=encoding, errors="replace")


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
        if len(self._first) > 1:
            (line, text), (other_line, other) = self._first.values()
            raise InputError(f"line {line} has {text} and line {other_line} has {other}; use one decimal mark")
        for mark, (line, text) in self._first.items():
            if mark not in self._proven and (mark == ",") != (delimiter == ";"):
                raise InputError(
                    f"line {line}: in {text}, {mark!r} could mark decimals or thousands; "
                    "save with commas between the columns and decimal points"
                )
