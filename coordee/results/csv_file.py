"""CSV files whose cells a spreadsheet will not run."""

import csv
import io
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any


def cell(value: Any) -> Any:
    """Return a value as it should stand in a CSV file."""
    if isinstance(value, str):
        one_line = " ".join(value.splitlines())
        return f"'{one_line}" if one_line.startswith(("=", "+", "-", "@", "\t")) else one_line
    return "" if value is None or value != value else value


def line_of(values: Iterable[object]) -> str:
    """Return a row as it stands in a CSV file, without its end of line."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(map(cell, values))
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in itertools.chain([header], rows))


def write_table(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write rows that are given by column. A column that a row lacks stays blank."""
    columns = list({name: None for row in rows for name in row})
    write_csv(path, columns, [list(map(row.get, columns)) for row in rows])
