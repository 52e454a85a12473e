"""The data of the paper's figures and claims, and the means to compute and store them."""

import csv
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from coordee.common import atomic
from coordee.environment.problem import Problem
from coordee.environment.scenario import PRESETS, Scenario
from coordee.model.units import Reals
from coordee.results import sweep_folder
from coordee.results.csv_file import write_csv
from coordee.settings.options import Settings
from coordee.study import sweeping
from coordee.study.design import Design
from coordee.study.stored_sweep import StoredSweep
from coordee.study.workers import Workers


@dataclass(frozen=True)
class Claim:
    """A statement from section V of the paper, what was measured for it, and whether it holds."""

    text: str
    value: str
    holds: bool


@dataclass(frozen=True)
class Series:
    """One curve. Curves of a group share a colour, and curves of a scheme share a line style."""

    scheme: str
    group: str
    x: Reals
    y: Reals
    half_interval: Reals | None = None


@dataclass(frozen=True)
class Figure:
    """The curves, labels and claims of one of the paper's figures."""

    title: str
    method: str  # with the parameters chosen where the paper states none
    x_label: str
    y_label: str
    series: list[Series]
    claims: list[Claim] = field(default_factory=list)
    layout: Problem | None = None  # to draw as a map


@dataclass(frozen=True)
class Bench:
    """What all figures share: the output folder, the seed, the number of draws and the workers."""

    folder: Path
    seed: int
    draws: int | None  # None for the paper's own counts
    workers: Workers
    show: sweeping.ShowProgress

    def settings(self, preset: str, **changes: Any) -> Settings:
        return PRESETS[preset] | {"seed": self.seed} | changes

    def design(self, settings: Settings, points: list[Settings], schemes: str, draws: int) -> Design:
        return Design.at(Scenario("the paper's scenario"), settings, points, schemes, draws)

    def sweep(self, name: str, design: Design) -> list[dict[str, Any]]:
        """Run or resume a sweep. Figures that name the same one share it."""
        return sweeping.Sweeper(design, self.workers, show=self.show).run(self.folder / "sweeps" / name)

    def each_draw(self, name: str, design: Design) -> Reals:
        """Run or resume a sweep, and return its numbers as [draws, cases, scalars]."""
        self.sweep(name, design)
        return np.concatenate(list(StoredSweep.of(self.folder / "sweeps" / name).numbers()))


def claim_folder(folder: Path, seed: int, draws: int | None) -> None:
    """Start a folder for the figures, or check that it was started with the same seed and draws."""
    identity = {"seed": seed, "draws": draws or "the paper's"}
    sweep_folder.check_same(folder, sweep_folder.claim(folder, "reproduce.json", identity), identity)


def write_figure(folder: Path, name: str, figure: Figure) -> None:
    """Write the figure's numbers, and put its claims into claims.csv beside those of other figures."""
    rows = []
    for series in figure.series:
        halves = np.full(len(series.x), np.nan) if series.half_interval is None else series.half_interval
        rows += [[series.scheme, series.group, *point] for point in np.c_[series.x, series.y, halves].tolist()]
    with atomic.replacing(folder / f"{name}.csv") as scratch:
        write_csv(scratch, ["series", "group", figure.x_label, figure.y_label, "ci95"], rows)

    path = folder / "claims.csv"
    claims: list[list[Any]] = [[name, c.text, c.value, c.holds] for c in figure.claims]
    if path.exists():
        with path.open(encoding="utf-8", newline="") as file:
            claims += [row for row in list(csv.reader(file))[1:] if row and row[0] != name]
    with atomic.replacing(path) as scratch:
        write_csv(scratch, ["figure", "claim", "value", "holds"], sorted(claims, key=lambda row: str(row[0])))
