"""Reading a sweep folder of any format, and summing it up."""

import csv
import itertools
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from coordee.errors import InputError
from coordee.inputs.stored import reading
from coordee.model.units import Reals
from coordee.results import sweep_folder
from coordee.results.result import Table
from coordee.study import history
from coordee.study.layout import RATES, Layout, point_cells
from coordee.study.statistics import Comparison, Moments

Cells = dict[str, str]  # a row's columns after `draw`, as text


@dataclass(frozen=True)
class StoredSweep:
    folder: Path
    layout: Layout

    @classmethod
    def of(cls, folder: Path) -> "StoredSweep":
        """Open the draws that are finished."""
        if not (folder / "sweep.json").is_file():
            raise InputError(f"{folder} is not a sweep folder: it has no sweep.json")
        manifest = sweep_folder.read_manifest(folder / "sweep.json")
        with reading(folder / "sweep.json"):
            layout = Layout.of(manifest)
            header, cases = layout.header, len(layout.cases)
        with reading(folder):
            done = sweep_folder.whole_draws(folder, header, cases)
        return cls(folder.absolute(), replace(layout, draws=layout.draws[:done]))

    def numbers(self) -> Iterator[Reals]:
        """Yield blocks [draws, cases, scalars], checking that the draws are in order."""
        layout, cases, first = self.layout, len(self.layout.cases), len(self.layout.varied) + 1
        expected, columns = layout.draws, range(first, first + 1 + len(layout.scalars))
        try:
            for block in sweep_folder.blocks(
                self.folder, layout.draws_per_block * cases, len(expected) * cases, columns
            ):
                numbers = block.reshape(-1, cases, len(columns))
                if not np.array_equal(numbers[..., 0], np.tile(expected[: len(numbers)], (cases, 1)).T):
                    raise ValueError("its draws are out of order")
                expected = expected[len(numbers) :]
                yield numbers[..., 1:]
        except ValueError as reason:
            raise InputError(f"{self.folder / 'draws.csv'} has been changed: {reason}") from None

    def texts(self) -> Iterator[list[Cells]]:
        """Yield each draw's rows."""
        columns, cases = self.layout.columns, len(self.layout.cases)
        with reading(self.folder), (self.folder / "draws.csv").open(encoding="utf-8", newline="") as file:
            rows = itertools.islice(csv.reader(file), 1, None)
            for _ in self.layout.draws:
                yield [dict(zip(columns, row[-len(columns) :], strict=True)) for row in itertools.islice(rows, cases)]

    def rows_of_draws(self) -> Table:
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
        reference, path = None, self.folder / "summary.csv"
        if path.is_file():
            with reading(path), path.open(encoding="utf-8-sig", newline="") as file:
                reference = next(csv.DictReader(file), {}).get("reference")
        if len(self.layout.draws) < (wanted := sweep_folder.read_manifest(self.folder / "sweep.json")["draws"]):
            warnings.warn(
                f"{self.folder} has finished {len(self.layout.draws):,} of its {wanted:,} draws", stacklevel=3
            )
        totals = Totals(self.layout, reference if reference in self.layout.labels else None)
        for block in self.numbers():
            totals.add(block)
        return totals.rows()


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
            rows.append(
                row | {"reference": self._reference} | {name: float(each[number]) for name, each in paired.items()}
            )
        return rows
