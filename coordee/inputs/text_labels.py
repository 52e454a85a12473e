"""Telling a text matrix's values from the names of its columns and the labels of its rows."""

import re
from collections.abc import Sequence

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


def stands_out(header: Sequence[str]) -> bool:
    """Tell whether the first name is unlike the others, as in level,bs1,bs2."""
    first, *others = (re.sub(r"\d+", "0", name.lower()) for name in header)
    return len(others) > 1 and len(set(others)) == 1 and first != others[0]


def only_count(fields: Sequence[str]) -> bool:
    """Tell whether these are 0, 1, 2, … or 1, 2, 3, …"""
    return any(list(fields) == [str(first + n) for n in range(len(fields))] for first in (0, 1))
