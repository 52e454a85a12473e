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
