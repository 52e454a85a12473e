"""Cutting a sweep's draws into tasks, and putting their results in order, so that a stop loses little."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from coordee.common import atomic
from coordee.common.errors import reading
from coordee.study.evaluation import Finished

_TASK_S = 1.0
_GROWTH = 8  # from one task to the next, since the first draws may have been unusually quick


class Tasks:
    """A sweep's draws as tasks, each of about a second or of one draw.

    The result of a slow draw is kept on disk until the draws before it are done.
    """

    def __init__(self, draws: range, most_draws: int, folder: Path, name: str) -> None:
        """Find the results that a stopped sweep left on disk. Tasks of the same `name` give the same rows."""
        self._draws, self._most, self._size = draws, most_draws, 1
        self._folder, self._stem = folder, f"{atomic.SCRATCH_PREFIX}draw-{name}"
        waiting = (int(path.stem.rpartition("-")[2]) for path in folder.glob(f"{self._stem}-*.npz"))
        self._on_disk = {draw for draw in waiting if draw in draws}
        self._arrived: dict[int, Finished] = {}

    def __iter__(self) -> Iterator[range]:
        first = self._draws.start
        for gap_end in [*sorted(self._on_disk), self._draws.stop]:
            while first < gap_end:
                yield range(first, first := min(first + self._size, gap_end))
            first += 1

    def keep(self, finished: Finished) -> None:
        """Take in a result as soon as it arrives."""
        count, first = len(finished.draws), finished.draws.start
        self._size = max(1, min(int(count * _TASK_S / max(finished.took_s, 1e-9)), _GROWTH * count, self._most))
        self._arrived[first] = finished
        if count == 1 and finished.took_s > _TASK_S / 2:
            with atomic.replacing(self._path(first)) as scratch:
                np.savez(scratch, np.frombuffer(finished.lines.encode(), np.uint8), **finished.arrays)  # type: ignore[arg-type]

    def in_order(self, arrivals: Iterator[object]) -> Iterator[Finished]:
        """Yield the results that are due, after each arrival. The caller stores each before it asks for the next."""
        due = self._draws.start
        while True:
            while due in self._arrived or due in self._on_disk:
                finished = self._arrived.pop(due, None) or self._read(due)
                yield finished
                self._path(due).unlink(missing_ok=True)
                due = finished.draws.stop
            if next(arrivals, None) is None:
                return

    def _path(self, draw: int) -> Path:
        return self._folder / f"{self._stem}-{draw}.npz"

    def _read(self, draw: int) -> Finished:
        with reading(self._path(draw)), np.load(self._path(draw), allow_pickle=False) as file:
            arrays = dict(file)
            return Finished(range(draw, draw + 1), arrays.pop("arr_0").tobytes().decode(), arrays, [], 0.0)
