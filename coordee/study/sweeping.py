"""Running a sweep: sharing its draws among ranks or cores, resuming it, and summing it up."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coordee.errors import InputError
from coordee.files import atomic, sweep_folder
from coordee.files.text import write_csv
from coordee.model.settings import Options
from coordee.network.team import Team
from coordee.schemes.result import SCALARS
from coordee.study.design import Design
from coordee.study.evaluation import Evaluator, point_cells
from coordee.study.statistics import Moments

ShowProgress = Callable[[int, int], None]
_TASKS_PER_WORKER = 4
_WORDS = {"True": "1", "False": "0", "": "nan"}


@dataclass(frozen=True)
class Workers:
    """The ranks of a team, or else processes on this machine."""

    team: Team | None
    jobs: int | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.team is not None:
            raise InputError("--jobs applies without mpiexec; under it, the ranks share the draws")
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"--jobs must be 1 or more, not {self.jobs}")

    @property
    def count(self) -> int:
        if self.team is not None:
            return self.team.ranks
        import joblib

        return self.jobs or int(joblib.cpu_count())

    def map(self, evaluator: Evaluator, draws: range, per_task: int, timeout_s: float) -> Iterator[str]:
        tasks = (draws[first : first + per_task] for first in range(0, len(draws), per_task))
        if self.team is not None:
            yield from self.team.map(evaluator, tasks, timeout_s)
        elif self.count == 1 or len(draws) <= per_task:
            yield from map(evaluator, tasks)
        else:
            import joblib

            options = {"batch_size": 1, "max_nbytes": None, "initializer": _exit_with_parent}
            with joblib.Parallel(self.count, return_as="generator", **options) as pool:
                yield from pool(joblib.delayed(evaluator)(task) for task in tasks)


def _exit_with_parent() -> None:
    """Keep a killed sweep from leaving its workers behind."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run(
    design: Design, folder: Path, workers: Workers, show: ShowProgress = lambda done, total: None
) -> list[dict[str, Any]]:
    """Finish draws.csv, then write summary.csv and return its rows."""
    sweep_folder.claim(folder, "sweep.json", design.identity())
    header, total = [*design.varied, "scheme", "draw", *SCALARS], len(design.draws)
    with sweep_folder.appending(folder, header, len(design.cases)) as (file, done):
        evaluator, left = Evaluator(design), design.draws[done:]
        if left:
            show(done, total)
            per_task = min(evaluator.draws_per_task(), max(8, len(left) // (_TASKS_PER_WORKER * workers.count)))
            for lines in workers.map(evaluator, left, per_task, Options.among(design.cases[0].settings).timeout_s):
                sweep_folder.append(file, lines)
                done = min(done + per_task, total)
                show(done, total)
        rows = _summary(design, folder)
    with atomic.replacing(folder / "summary.csv") as scratch:
        write_csv(scratch, list(rows[0]), [list(row.values()) for row in rows])
    return rows


def read_scalars(design: Design, folder: Path) -> Iterator[np.ndarray]:
    """Yield blocks [draws, cases, SCALARS] of draws.csv, checking that its draws are in order."""
    cases, expected, first = len(design.cases), design.draws, len(design.varied) + 1
    for block in sweep_folder.blocks(folder, cases):
        try:
            numbers = np.array([[_WORDS.get(text, text) for text in row[first:]] for row in block], float)
            numbers = numbers.reshape(-1, cases, 1 + len(SCALARS))
            in_order = np.array_equal(numbers[..., 0], np.tile(expected[: len(numbers)], (cases, 1)).T)
        except ValueError:
            in_order = False
        if not in_order:
            raise InputError(f"{folder / 'draws.csv'} has been changed: its rows are not those of this sweep")
        expected = expected[len(numbers) :]
        yield numbers[..., 1:]


def _summary(design: Design, folder: Path) -> list[dict[str, Any]]:
    moments = Moments()
    for block in read_scalars(design, folder):
        moments.add(block)
    rows = []
    for case, means, halves in zip(design.cases, moments.mean.tolist(), moments.half_interval().tolist(), strict=True):
        row = dict(zip(case.point, point_cells(case), strict=True)) | {
            "scheme": case.entry.label,
            "draws": moments.count,
        }
        for name, mean, half in zip(SCALARS, means, halves, strict=True):
            row |= {f"{name}_mean": mean, f"{name}_ci95": half}
        rows.append(row)
    return rows
