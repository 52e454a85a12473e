"""Sharing a sweep's draws, or its tuning, among ranks or cores."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from coordee.common.errors import InputError
from coordee.ranks.pool import RankPool
from coordee.ranks.tasks import Pulse

Task = TypeVar("Task")
T = TypeVar("T")
Work = Callable[[Task, Pulse], T]


@dataclass(frozen=True)
class Workers:
    """A pool of MPI ranks, or else of processes on this machine."""

    pool: RankPool | None
    jobs: int | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.pool is not None:
            raise InputError("--jobs applies without mpiexec; under it, the ranks share the draws")
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"--jobs must be 1 or more, not {self.jobs}")

    @property
    def count(self) -> int:
        if self.pool is not None:
            return self.pool.ranks
        import joblib

        return self.jobs or int(joblib.cpu_count())

    def run(
        self, work: Work[Task, T], tasks: Iterable[Task], keep: Callable[[T], None], is_small: bool, timeout_s: float
    ) -> Iterator[T]:
        """Hand each result to `keep` as it arrives, and then yield it. A small job is not worth new processes."""
        if self.pool is not None:
            yield from self.pool.map(work, tasks, keep, timeout_s)
            return
        here = (work(task, lambda: None) for task in tasks)
        for result in here if self.count == 1 or is_small else self._in_pool(work, tasks):
            keep(result)
            yield result

    def _in_pool(self, work: Work[Task, T], tasks: Iterable[Task]) -> Iterator[T]:
        import joblib

        # With psutil installed, joblib renews a worker that has grown, as one does that compiles. Nothing is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
        options = {"batch_size": 1, "max_nbytes": None, "initializer": _exit_with_parent}
        with joblib.Parallel(self.count, return_as="generator_unordered", **options) as pool:
            yield from pool(joblib.delayed(_in_folder)(Path.cwd(), work, task) for task in tasks)


def _in_folder(folder: Path, work: Work[Task, T], task: Task) -> T:
    """Run a task in the caller's working directory.

    Workers outlive a sweep, and a scheme's own relative paths must mean what they mean to the caller.
    """
    os.chdir(folder)
    return work(task, lambda: None)


def _exit_with_parent() -> None:
    """Keep a killed sweep from leaving its workers behind."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
