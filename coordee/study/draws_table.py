"""Finding the rows in draws.csv. Each is known by its own point, scheme and draw, so a spreadsheet may sort them."""

import csv
import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from coordee.common.errors import InputError
from coordee.common.text import TRUTHS, open_text
from coordee.results.csv_file import line_of
from coordee.study.layout import Layout

Key = tuple[str, ...]


def draws_as_written(path: Path, layout: Layout) -> int | None:
    """Return how many whole draws the file holds, or None if it is no longer as a sweep writes it."""
    if not path.exists():
        return 0
    heads, rows = [head.encode() for head in layout.heads], 0
    with path.open("rb") as file:
        if not f"{line_of(layout.header)}\n".encode().startswith(file.readline()):
            return None
        for line in file:
            if not line.endswith(b"\n"):  # the sweep was killed while it wrote this line
                break
            draw, case = divmod(rows, len(heads))
            start = b"%b,%d," % (heads[case], layout.draws.start + draw)
            if not line.startswith((start + b"True,", start + b"False,")) or line.endswith(b"\r\n"):
                return None
            rows += 1
    return min(rows // len(heads), len(layout.draws))


def lines_in_order(path: Path, layout: Layout) -> list[str]:
    """Return the rows of the whole draws of a file that was sorted or saved anew, as a sweep would write them."""
    cases, found = _Cases(layout), dict[int, tuple[int, str]]()
    for line, row in saved_rows(path, layout.header):
        *head, draw_text = row[: len(layout.varied) + 2]
        case, draw = cases.number_of(head), _plain(draw_text)
        if case is None or not draw.isdecimal() or int(draw) not in layout.draws:
            raise InputError(f"line {line} is no row of this sweep: {', '.join([*head, draw_text])}")
        place = layout.draws.index(int(draw)) * len(layout.heads) + case
        if place in found:
            raise InputError(f"line {line} repeats the row on line {found[place][0]}")
        found[place] = line, ",".join([layout.heads[case], draw, *map(_plain, row[len(head) + 1 :])]) + "\n"
    missing = next(place for place in itertools.count() if place not in found)
    whole_draws, case = divmod(missing, len(layout.heads))
    if max(found, default=0) // len(layout.heads) > whole_draws:
        raise InputError(f"the row of {layout.heads[case]} in draw {layout.draws[whole_draws]} is missing")
    return [found[place][1] for place in range(missing - case)]


def saved_rows(path: Path, columns: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and its cells in these columns, however the table was saved."""
    with open_text(path) as file:
        first = file.readline()
        reader = csv.reader(itertools.chain([first], file), delimiter=max(",;\t", key=first.count))
        header = [name.strip() for name in next(reader, [])]
        if lacking := [name for name in columns if name not in header]:
            raise InputError(f"its header lacks the column {lacking[0]}")
        places = [header.index(name) for name in columns]
        for row in reader:
            if len(row) > max(places) and any(row):
                yield reader.line_num, [row[place] for place in places]


def as_label(text: str) -> str:
    """Return a cell without the mark that keeps a spreadsheet from running it."""
    return text.strip().lstrip("'")


def _plain(text: str) -> str:
    """Return a number or a truth value as a sweep writes it."""
    text = text.strip()
    return str(TRUTHS[text.lower()]) if text.lower() in TRUTHS else text.replace(",", ".")


class _Cases:
    """Identifies a row's case from its first cells."""

    def __init__(self, layout: Layout) -> None:
        heads = list(csv.reader(layout.heads))
        self._digits = 6  # a spreadsheet may save as few as it shows
        if len(set(map(self._key, heads))) < len(heads):
            self._digits = 15
        self._numbers = {self._key(head): number for number, head in enumerate(heads)}
        # Format 3 could write a point's values in the order of a later command's flags.
        in_any_order = {tuple(sorted(key)): number for key, number in self._numbers.items()}
        self._in_any_order = in_any_order if len(in_any_order) == len(heads) else {}

    def number_of(self, head: Sequence[str]) -> int | None:
        key = self._key(head)
        return self._numbers.get(key, self._in_any_order.get(tuple(sorted(key))))

    def _key(self, head: Sequence[str]) -> Key:
        return (*map(self._value, head[:-1]), as_label(head[-1]))

    def _value(self, text: str) -> str:
        with suppress(ValueError):
            return f"{float(_plain(text)):.{self._digits}g}"
        return _plain(as_label(text))
