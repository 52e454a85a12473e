"""Distinguishing a text matrix's values from its column names and row labels."""

import re
from collections.abc import Iterator, Sequence

from coordee.common.notes import Note, change, warning
from coordee.common.words import listed

# A column of numbers under such a name says where or when a row was measured.
_NAMES_OF_LABELS = re.compile(
    r"(time|t|timestamp|date|datetime|zeit|temps|seconds|ms|slot|tti|frame|subframe|step|sample|snapshot|index|idx"
    r"|id|n|no|nr|row|label|name|point|position|pos|user|ue|rx|bs|cell|x|y|z|lat|latitude|lon|longitude|distance|dist)"
    r"([ _.]?(id|index|idx|no|nr|number|name|[xyz]))?[ _]?[(\[]?(s|sec|ms|us|µs|ns|m|km|deg)?[)\]]?\.?"
    r"|unnamed: 0|#|",
    re.IGNORECASE,
)
_DATE_OR_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+([ T].*)?|\d+:\d\d([:., ].*)?")
_MISSING = {"", "na", "n/a", "nan", "<na>", "none", "null", "nil", "missing", "inf"}


def is_missing(field: str) -> bool:
    return field.lower() in _MISSING


def is_word(field: str) -> bool:
    return (field[:1].isalpha() and not is_missing(field)) or bool(_DATE_OR_TIME.fullmatch(field))


def names_labels(name: str) -> bool:
    return bool(_NAMES_OF_LABELS.fullmatch(name))


def label_columns(header: Sequence[str]) -> set[int]:
    """Return the columns whose names say that they hold no values. If all do, as in x,y,z, they are only names."""
    named = {column for column, name in enumerate(header) if names_labels(name) and (name or not column)}
    return named if len(named) < len(header) else set()


def notes_on(header: Sequence[str], columns: int, labels: set[int]) -> Iterator[Note]:
    for column in sorted(labels):
        name = f", {header[column]!r:.40}," if header and header[column] else ""
        yield change(f"column {column + 1}{name} only labels the rows, and is left out")
    if len(header) > columns:
        yield warning(f"the column {header[columns]!r:.40} is empty, and is left out")
    names = [name for column, name in enumerate(header[:columns]) if column not in labels]
    patterns = [re.sub(r"\d+", "0", name.lower()) for name in names]
    if len(names) > 2 and len(set(patterns[1:])) == 1 and patterns[0] != patterns[1]:  # as in level,bs1,bs2
        yield change(f"the column {names[0]!r:.40} is read as values; if it is not, delete it")
    numbers = [[*map(int, re.findall(r"\d+", name))] for name in names]
    if len(set(patterns)) == 1 and numbers != sorted(numbers):
        yield change(f"the columns are taken as they stand, whatever their names: {listed(names, 4)}")


def only_count(fields: Sequence[str]) -> bool:
    """Return whether these values are 0, 1, 2, … or 1, 2, 3, …"""
    return any(list(fields) == [str(first + n) for n in range(len(fields))] for first in (0, 1))
