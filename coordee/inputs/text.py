"""Text files as people save them."""

import codecs
from pathlib import Path
from typing import TextIO

from coordee.errors import InputError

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
