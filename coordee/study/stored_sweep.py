"""Reading a sweep folder of any format, and summarising it."""

import csv
import itertools
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from coordee.common import atomic
from coordee.common.errors import InputError, reading
from coordee.model.units import Reals
from coordee.results import sweep_folder
from coordee.results.csv_file import cell
from coordee.results.result import Table
from coordee.results.scoring import MAY_BE_UNDEFINED
from coordee.study import draws_table, history
from coordee.study.layout import RATES, Layout, point_cells
from coordee.study.statistics import Comparison, Moments

Cells = dict[str, str]  # a row's columns after `draw`, as text
_WORDS = {"True": "1", "False": "0", "": "nan"}


@dataclass(frozen=True)
class StoredSweep:
    """The finished draws of a sweep folder."""

    folder: Path
    layout: Layout
    tidied: list[str] | None = None  # the rows of a draws.csv that is no longer as it was written

    @classmethod
    def of(cls, folder: Path) -> "StoredSweep":
        """Open the draws that are finished."""
        atomic.finish_exchange(folder)
        if not (folder / "sweep.json").is_file():
            raise InputError(f"{folder} is not a sweep folder: it has no sweep.json")
        manifest, path, tidied = sweep_folder.read_manifest(folder / "sweep.json"), folder / "draws.csv", None
        with reading(folder / "sweep.json"):
            layout = Layout.of(manifest)
            cases = len(layout.heads)
        with reading(f"{path} has been changed"):
            if (done := draws_table.draws_as_written(path, layout)) is None:
                tidied = draws_table.lines_in_order(path, layout)
                done = len(tidied) // cases
        return cls(folder.absolute(), replace(layout, draws=layout.draws[:done]), tidied)

    @cached_property
    def _manifest(self) -> sweep_folder.Manifest:
        return sweep_folder.read_manifest(self.folder / "sweep.json")

    def is_built_in(self, scheme: str) -> bool:
        """Return whether a scheme is one of coordee's, and not a user's file or object that may share its name."""
        return any(label == scheme and code is None for label, code, *_ in self._manifest["schemes"])

    @property
    def crossing_level(self) -> float | None:
        return self._manifest.get("crossing")

    @cached_property
    def tuned(self) -> Table:
        """The rows of tuned.csv, one for each case; none if the sweep was not tuned."""
        if not (choices := self._manifest.get("choices")):
            return []
        with reading(self.folder / "sweep.json"):
            return [
                point_cells(point)
                | {"scheme": label, "tuned": choices[key]["as_scheme"]}
                | {"settings": ":".join(choices[key]["assignments"])}
                | {"at_end_of_range": " ".join(choices[key]["at_end_of_range"])}
                | {name: choices[key][name] for name in ("candidates", "runs")}
                | self.layout.label_cell(label)
                for key, (point, label) in zip(self.layout.keys, self.layout.cases, strict=True)
            ]

    @property
    def dropped(self) -> dict[str, str]:
        """The candidates that failed in tuning at any point, each with the reason."""
        with reading(self.folder / "sweep.json"):
            choices = self._manifest.get("choices", {}).values()
            return {name: reason for choice in choices for name, reason in choice.get("dropped", {}).items()}

    def _lines(self) -> Iterator[str]:
        """Yield the rows in order. The file may grow meanwhile."""
        if self.tidied is not None:
            yield from self.tidied
        elif self.layout.draws:
            with (self.folder / "draws.csv").open(encoding="utf-8") as file:
                yield from itertools.islice(file, 1, 1 + len(self.layout.draws) * len(self.layout.cases))

    def numbers(self) -> Iterator[Reals]:
        """Yield blocks [draws, cases, scalars]. NaN stands for a blank."""
        layout, cases, first, lines = self.layout, len(self.layout.cases), len(self.layout.varied) + 2, self._lines()
        columns = range(first, first + len(layout.scalars))
        with reading(f"{self.folder / 'draws.csv'} has been changed"):
            while text := "".join(itertools.islice(lines, layout.draws_per_block * cases)).replace("\n", ",\n"):
                for word, number in [*_WORDS.items()] * 2:  # twice, since neighbours share a comma
                    text = text.replace(f",{word},", f",{number},")
                block = np.loadtxt(
                    text.split("\n"), delimiter=",", quotechar='"', comments=None, usecols=columns, ndmin=2
                )
                _blank_what_was_undefined(dict(zip(layout.scalars, block.T, strict=True)))
                yield block.reshape(-1, cases, len(columns))

    def texts(self) -> Iterator[list[Cells]]:
        """Yield each draw's rows."""
        columns, cases, rows = self.layout.columns, len(self.layout.cases), csv.reader(self._lines())
        with reading(self.folder):
            for _ in self.layout.draws:
                yield [dict(zip(columns, row[-len(columns) :], strict=True)) for row in itertools.islice(rows, cases)]

    def rows_of_draws(self) -> Table:
        """Return the rows of draws.csv, with their cells parsed."""
        return [
            point_cells(point)
            | {"scheme": label, "draw": draw}
            | {name: _value(name, text) for name, text in cells.items()}
            for draw, rows in zip(self.layout.draws, self.texts(), strict=True)
            for (point, label), cells in zip(self.layout.cases, rows, strict=True)
        ]

    def first_rates(self) -> list[list[float]]:
        """Return each case's users' rates in the first draws, enough for a plot; none for a folder that lacks them."""
        rates: list[list[float]] = [[] for _ in self.layout.cases]
        for rows in itertools.islice(self.texts(), self.layout.draws_per_block):
            for case, cells in zip(rates, rows, strict=True):
                case += map(float, cells.get(RATES, "").split())
        return rates

    def mean_curves(self, column: str) -> list[Reals]:
        """Return each case's mean efficiency at the checkpoints, as far as its longest run got."""
        totals = [np.zeros(0) for _ in self.layout.cases]
        for rows in self._histories():
            totals = [
                history.sum_of_curves(total, history.read_curve(cells[column]))
                for total, cells in zip(totals, rows, strict=True)
            ]
        return [total / len(self.layout.draws) for total in totals]

    def mean_bits_by_kind(self) -> list[dict[str, float]]:
        totals = [Counter[str]() for _ in self.layout.cases]
        for rows in self._histories():
            for total, cells in zip(totals, rows, strict=True):
                total.update(history.read_kinds(cells[history.BY_KIND]))
        return [{kind: bits / len(self.layout.draws) for kind, bits in total.items()} for total in totals]

    def _histories(self) -> Iterator[list[Cells]]:
        if history.BY_KIND not in self.layout.columns:
            raise InputError("this sweep kept no history of its runs; make one with --history, or history=True")
        return self.texts()

    def summary(self) -> Table:
        """Work out the rows of summary.csv again, against the reference that it was last written with."""
        if not self.layout.draws:
            raise InputError(f"{self.folder} holds no finished draw; run its command again")
        reference = None
        with suppress(OSError, InputError, StopIteration):  # it is missing, or of format 1
            _, (written,) = next(draws_table.saved_rows(self.folder / "summary.csv", ["reference"]))
            labels = {draws_table.as_label(cell(label)): label for label in self.layout.labels}
            reference = labels.get(draws_table.as_label(written))
        if len(self.layout.draws) < (wanted := self._manifest["draws"]):
            warnings.warn(
                f"{self.folder} has finished {len(self.layout.draws):,} of its {wanted:,} draws", stacklevel=3
            )
        totals = Totals(self.layout, reference)
        for block in self.numbers():
            totals.add(block)
        return totals.rows()


def _blank_what_was_undefined(columns: dict[str, Reals]) -> None:
    """Replace by NaN the scores that earlier releases wrote as numbers although they were undefined.

    Those releases wrote Jain's index as 0 where no user had any rate. A true one is at least 1/N.
    """
    if "jain_index" in columns:
        has_no_rate = columns["jain_index"] == 0
        for name in columns.keys() & MAY_BE_UNDEFINED:
            columns[name][has_no_rate & (name == "jain_index" or columns["unserved_users"] == 0)] = np.nan


def _value(column: str, text: str) -> object:
    if column == history.BY_KIND:
        return history.read_kinds(text)
    if column in (RATES, *history.CHECKPOINTS):
        return [float(each) for each in text.split()]
    if text in ("", "True", "False"):
        return text == "True" if text else None
    return int(text) if text.isdecimal() else float(text)


class Totals:
    """The rows of summary.csv, gathered a block of draws at a time."""

    def __init__(self, layout: Layout, reference: str | None) -> None:
        self._layout, self._moments, self._comparison = layout, Moments(), Comparison()
        self._reference, count = reference or layout.labels[0], len(layout.labels)
        self._partners = np.arange(len(layout.cases)) // count * count + layout.labels.index(self._reference)

    @property
    def count(self) -> int:
        return self._moments.count

    def add(self, block: Reals) -> None:
        self._moments.add(block)
        efficiency = block[..., self._layout.scalars.index("ee_nat_per_j_hz")]
        self._comparison.add(efficiency, efficiency[:, self._partners])

    def rows(self) -> Table:
        means, halves = self._moments.mean.tolist(), self._moments.half_interval().tolist()
        rows, paired = [], self._comparison.columns()
        for number, (point, label) in enumerate(self._layout.cases):
            row = point_cells(point) | {"scheme": label, "draws": self.count}
            for name, mean, half in zip(self._layout.scalars, means[number], halves[number], strict=True):
                row |= {f"{name}_mean": mean, f"{name}_ci95": half}
            row |= {"reference": self._reference} | {name: each[number].item() for name, each in paired.items()}
            defined = zip(self._layout.scalars, self._moments.defined[number].tolist(), strict=True)
            row |= {f"{name}_draws": count for name, count in defined if name in MAY_BE_UNDEFINED}
            rows.append(row | self._layout.label_cell(label))
        return rows
