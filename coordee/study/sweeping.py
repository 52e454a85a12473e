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
from coordee.model.settings import Options
from coordee.ranks.team import Team
from coordee.results import atomic, sweep_folder
from coordee.results.csv_file import write_csv
from coordee.study.design import Design
from coordee.study.evaluation import Evaluator, point_cells
from coordee.study.statistics import Moments

ShowProgress = Callable[[int, int], None]
FILES = ("draws.csv", "summary.csv", "sweep.png")
_TASKS_PER_WORKER = 4
_ROWS_PER_BLOCK = 10_000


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
    header, total = [*design.varied, "scheme", "draw", *design.scalars], len(design.draws)
    with sweep_folder.appending(folder, header, len(design.cases)) as (file, done):
        evaluator, left = Evaluator(design), design.draws[done:]
        moments, blocks = Moments(), read_scalars(design, folder)
        if left:
            show(done, total)
            per_task = min(evaluator.draws_per_task(), max(8, len(left) // (_TASKS_PER_WORKER * workers.count)))
            for lines in workers.map(evaluator, left, per_task, Options.among(design.cases[0].settings).timeout_s):
                sweep_folder.append(file, lines)
                done = min(done + per_task, total)
                show(done, total)
                # Sum up while the workers are busy, in blocks that do not depend on how they share the draws.
                while moments.count + _draws_per_block(design) <= done:
                    moments.add(next(blocks))
        for block in blocks:
            moments.add(block)
    rows = _summary(design, moments)
    with atomic.replacing(folder / "summary.csv") as scratch:
        write_csv(scratch, list(rows[0]), [list(row.values()) for row in rows])
    return rows


def _draws_per_block(design: Design) -> int:
    return max(1, _ROWS_PER_BLOCK // len(design.cases))


def read_scalars(design: Design, folder: Path) -> Iterator[np.ndarray]:
    """Yield blocks [draws, cases, SCALARS] of draws.csv, checking that its draws are in order."""
    cases, expected, first = len(design.cases), design.draws, len(design.varied) + 1
    columns = range(first, first + 1 + len(design.scalars))
    try:
        for block in sweep_folder.blocks(folder, _draws_per_block(design) * cases, columns):
            numbers = block.reshape(-1, cases, len(columns))
            if not np.array_equal(numbers[..., 0], np.tile(expected[: len(numbers)], (cases, 1)).T):
                raise ValueError("its draws are out of order")
            expected = expected[len(numbers) :]
            yield numbers[..., 1:]
    except ValueError as reason:
        raise InputError(f"{folder / 'draws.csv'} has been changed: {reason}") from None


def _summary(design: Design, moments: Moments) -> list[dict[str, Any]]:
    rows = []
    for case, means, halves in zip(design.cases, moments.mean.tolist(), moments.half_interval().tolist(), strict=True):
        row = dict(zip(case.point, point_cells(case), strict=True)) | {
            "scheme": case.entry.label,
            "draws": moments.count,
        }
        for name, mean, half in zip(design.scalars, means, halves, strict=True):
            row |= {f"{name}_mean": mean, f"{name}_ci95": half}
        rows.append(row)
    return rows
