"""Running a sweep: sharing its draws among ranks or cores, resuming it, and summing it up."""

import itertools
import os
import shutil
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from coordee.errors import InputError, unknown
from coordee.model.settings import Options
from coordee.notes import say
from coordee.ranks.team import Team
from coordee.results import atomic, sweep_folder
from coordee.results.csv_file import write_csv
from coordee.results.result import FORMAT_1_SCALARS
from coordee.study.design import Design
from coordee.study.evaluation import RATES, Evaluator, Finished, point_cells
from coordee.study.statistics import Comparison, Moments

ShowProgress = Callable[[int, int], None]
FILES = ("draws.csv", "summary.csv", "sweep.png", "ratio.png", "tradeoff.png", "rates.png")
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

    def map(self, evaluator: Evaluator, draws: range, per_task: int, timeout_s: float) -> Iterator[Finished]:
        tasks = (draws[first : first + per_task] for first in range(0, len(draws), per_task))
        if self.team is not None:
            yield from self.team.map(evaluator, tasks, timeout_s)
        elif self.count == 1 or len(draws) <= per_task:
            yield from map(evaluator, tasks)
        else:
            import joblib

            options = {"batch_size": 1, "max_nbytes": None, "initializer": _exit_with_parent}
            with joblib.Parallel(self.count, return_as="generator", **options) as pool:
                yield from pool(joblib.delayed(_in_folder)(Path.cwd(), evaluator, task) for task in tasks)


def _in_folder(folder: Path, evaluator: Evaluator, draws: range) -> Finished:
    """Workers outlive a sweep, and a scheme's own relative paths must mean what they mean to the caller."""
    os.chdir(folder)
    return evaluator(draws)


def _exit_with_parent() -> None:
    """Keep a killed sweep from leaving its workers behind."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run(
    design: Design,
    folder: Path,
    workers: Workers,
    show: ShowProgress = lambda done, total: None,
    reference: str | None = None,
    precoders: bool = False,
) -> list[dict[str, Any]]:
    """Finish draws.csv, then write summary.csv and return its rows."""
    if reference not in (None, *design.labels):
        raise unknown("scheme to refer to", str(reference), design.labels)
    total, revisions = len(design.draws), design.revisions()
    state = {"draws": total, "revisions": revisions, "precoders": precoders, "columns": [*design.scalars(), RATES]}
    manifest = sweep_folder.claim(folder, "sweep.json", design.identity(), **state)
    if total < manifest["draws"] or precoders != manifest.get("precoders", False):
        change = (
            f"draws was {manifest['draws']}, and can only grow" if total < manifest["draws"] else "--precoders differs"
        )
        raise InputError(f"{folder} was started with other settings and cannot be resumed with these: {change}")
    columns = tuple(manifest.get("columns", FORMAT_1_SCALARS))
    scalars, header = tuple(name for name in columns if name != RATES), [*design.varied, "scheme", "draw", *columns]
    changed = [label for label, number in revisions.items() if manifest.get("revisions", {}).get(label, 1) != number]
    for note in design.notes:
        say(note)

    with sweep_folder.appending(folder, header, len(design.cases)) as (file, done):
        if changed and done:
            kept = (
                f"it starts again, and keeps the old rows as {_start_again(folder, file)}"
                if done < total
                else "they stay"
            )
            warnings.warn(
                f"the rows of {', '.join(changed)} in {folder} are an earlier release's; {kept}", stacklevel=1
            )
            done = done if done == total else 0
        if done < total:
            sweep_folder.rewrite(folder / "sweep.json", manifest | {"draws": total, "revisions": revisions})
        totals, blocks = _Totals(design, scalars, reference), read_scalars(design, folder, len(scalars))
        for finished in _work(Evaluator(design, columns, precoders), folder, file, done, workers, show):
            # Sum up while the workers are busy, in blocks that do not depend on how they share the draws.
            while totals.count + _draws_per_block(design) <= finished:
                totals.add(next(blocks))
        for block in blocks:
            totals.add(block)
    rows = totals.rows()
    with atomic.replacing(folder / "summary.csv") as scratch:
        write_csv(scratch, list(rows[0]), [list(row.values()) for row in rows])
    return rows


def _start_again(folder: Path, file: BinaryIO) -> str:
    name = next(name for n in itertools.count(1) if not (folder / (name := f"draws-earlier-{n}.csv")).exists())
    with atomic.replacing(folder / name) as scratch:
        shutil.copyfile(folder / "draws.csv", scratch)
    file.seek(0)
    file.truncate(len(file.readline()))
    return name


def _work(
    evaluator: Evaluator,
    folder: Path,
    file: BinaryIO,
    done: int,
    workers: Workers,
    show: ShowProgress,
) -> Iterator[int]:
    """Run the draws that are left, and yield the count as it grows."""
    design = evaluator.design
    total, left = len(design.draws), design.draws[done:]
    if not left:
        return
    slow = evaluator.slow_cases()
    for label, reason in {case.entry.label: reason for case, reason in slow}.items():
        say(f"{label} passes its messages one by one, which is slow: {reason}")
    per_task = min(evaluator.draws_per_task(len(slow)), max(8, len(left) // (_TASKS_PER_WORKER * workers.count)))
    timeout_s, ended_s = Options.among(design.cases[0].settings).timeout_s, []
    show(done, total)
    for lines, arrays in workers.map(evaluator, left, per_task, timeout_s):
        for name, rows in arrays.items():
            sweep_folder.save_rows(folder / name, done, rows)
        sweep_folder.append(file, lines)
        ended_s.append(time.monotonic())
        if slow and len(ended_s) == 2 * workers.count:  # the first task of each worker includes its start-up
            each_s = (ended_s[-1] - ended_s[workers.count - 1]) / workers.count / per_task
            say(f"going by the first draws, expect about {each_s * (total - done):,.0f} s more")
        done = min(done + per_task, total)
        show(done, total)
        yield done


def _draws_per_block(design: Design) -> int:
    return max(1, _ROWS_PER_BLOCK // len(design.cases))


def read_scalars(design: Design, folder: Path, count: int = len(FORMAT_1_SCALARS)) -> Iterator[np.ndarray]:
    """Yield blocks [draws, cases, count] of draws.csv's first numbers, checking that its draws are in order."""
    cases, expected, first = len(design.cases), design.draws, len(design.varied) + 1
    columns = range(first, first + 1 + count)
    try:
        for block in sweep_folder.blocks(folder, _draws_per_block(design) * cases, columns):
            numbers = block.reshape(-1, cases, len(columns))
            if not np.array_equal(numbers[..., 0], np.tile(expected[: len(numbers)], (cases, 1)).T):
                raise ValueError("its draws are out of order")
            expected = expected[len(numbers) :]
            yield numbers[..., 1:]
    except ValueError as reason:
        raise InputError(f"{folder / 'draws.csv'} has been changed: {reason}") from None


def read_rates(design: Design, folder: Path) -> list[list[float]]:
    """Return each case's users' rates in the first draws, enough for a plot; none for a folder that lacks them."""
    rates: list[list[float]] = [[] for _ in design.cases]
    with (folder / "draws.csv").open(encoding="utf-8") as file:
        if next(file).rstrip().endswith(RATES):
            for case, line in zip(
                itertools.cycle(rates), itertools.islice(file, _draws_per_block(design) * len(rates))
            ):
                case += map(float, line.rpartition(",")[2].split())
    return rates


class _Totals:
    def __init__(self, design: Design, scalars: tuple[str, ...], reference: str | None) -> None:
        self._design, self._scalars, self._moments, self._comparison = design, scalars, Moments(), Comparison()
        self._reference, count = reference or design.labels[0], len(design.labels)
        self._partners = np.arange(len(design.cases)) // count * count + design.labels.index(self._reference)

    @property
    def count(self) -> int:
        return self._moments.count

    def add(self, block: np.ndarray) -> None:
        self._moments.add(block)
        efficiency = block[..., self._scalars.index("ee_nat_per_j_hz")]
        self._comparison.add(efficiency, efficiency[:, self._partners])

    def rows(self) -> list[dict[str, Any]]:
        means, halves, paired = (
            self._moments.mean.tolist(),
            self._moments.half_interval().tolist(),
            self._comparison.columns(),
        )
        rows = []
        for number, case in enumerate(self._design.cases):
            row = dict(zip(case.point, point_cells(case), strict=True)) | {
                "scheme": case.entry.label,
                "draws": self.count,
            }
            for name, mean, half in zip(self._scalars, means[number], halves[number], strict=True):
                row |= {f"{name}_mean": mean, f"{name}_ci95": half}
            rows.append(
                row | {"reference": self._reference} | {name: float(each[number]) for name, each in paired.items()}
            )
        return rows
