"""Sharing a sweep's draws among ranks or cores."""

import os
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from coordee.errors import InputError
from coordee.ranks.team import Team
from coordee.study.evaluation import Evaluator, Finished
from coordee.study.tasks import Tasks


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

    def run(self, evaluator: Evaluator, tasks: Tasks, is_small: bool, timeout_s: float) -> Iterator[Finished]:
        """Hand each result to `tasks` as it arrives, and then yield it. A small job is not worth new processes."""
        if self.team is not None:
            yield from self.team.map(evaluator, tasks, tasks.keep, timeout_s)
            return
        for finished in map(evaluator, tasks) if self.count == 1 or is_small else self._in_pool(evaluator, tasks):
            tasks.keep(finished)
            yield finished

    def _in_pool(self, evaluator: Evaluator, tasks: Tasks) -> Iterator[Finished]:
        import joblib

        options = {"batch_size": 1, "max_nbytes": None, "initializer": _exit_with_parent}
        with joblib.Parallel(self.count, return_as="generator_unordered", **options) as pool:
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
