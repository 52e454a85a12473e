"""Solving a run of draws for every case of a design: by the engine where it can, else by messages."""

import csv
import io
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordee.model.problem import Problem
from coordee.model.settings import GEOMETRY, Options
from coordee.model.units import Complexes, Integers
from coordee.ranks.team import Pulse
from coordee.results import solving
from coordee.results.csv_file import cell
from coordee.results.result import scalars_of
from coordee.schemes import registry
from coordee.study import batches
from coordee.study.batches import Row
from coordee.study.design import Case, Design

# A task should take a second or so: long enough to keep the lanes full, short enough to lose little.
_ENGINE_ENTRIES_PER_TASK = 2**17
_ENGINE_DRAWS_PER_TASK = 1000
_ROWS_PER_TASK = 40_000
_MESSAGE_RUNS_PER_TASK = 8


def point_cells(case: Case) -> list[Any]:
    return [json.dumps(value) if isinstance(value, list) else value for value in case.point.values()]


@dataclass(frozen=True)
class Evaluator:
    design: Design

    def draws_per_task(self) -> int:
        most = min(_ENGINE_DRAWS_PER_TASK, _ROWS_PER_TASK // len(self.design.cases))
        slow_cases = 0
        for case in self.design.cases:
            problem = self.design.source.problem(case.settings)
            options = _options(case, problem)
            most = min(most, _ENGINE_ENTRIES_PER_TASK // problem.channels.size // (options.starts or 1))
            slow_cases += not batches.can_run(case.entry.reference, problem, Options.among(case.settings))
        return max(1, min(most, _MESSAGE_RUNS_PER_TASK // slow_cases) if slow_cases else most)

    def __call__(self, draws: range, pulse: Pulse = lambda: None) -> str:
        """Return the lines of draws.csv: by draw, then point, then scheme."""
        drawn: dict[str, tuple[Complexes, Integers]] = {}

        def channels_for(case: Case) -> tuple[Complexes, Integers]:
            key = repr([case.settings.get(name) for name in (*GEOMETRY, "seed")])
            if key not in drawn:
                drawn[key] = self.design.source.batch(case.settings, draws)
            return drawn[key]

        cases = self.design.cases
        solved = [self._solve(case, draws, channels_for, pulse) for case in cases]
        heads = [[*map(cell, point_cells(case)), cell(case.entry.label)] for case in cases]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [*head, draw, *rows[i]] for i, draw in enumerate(draws) for head, rows in zip(heads, solved, strict=True)
        )
        return text.getvalue()

    def _solve(
        self,
        case: Case,
        draws: range,
        channels_for: Callable[[Case], tuple[Complexes, Integers]],
        pulse: Pulse,
    ) -> list[Row]:
        source, reference = self.design.source, case.entry.reference
        problem = source.problem(case.settings | {"draw": draws[0]})
        rows: dict[int, Row | None] = {}
        if batches.can_run(reference, problem, Options.among(case.settings)):
            channels, serving = channels_for(case)
            # The lanes share one assignment of users to cells, which `strongest` can change by draw.
            assignments, groups = np.unique(serving, axis=0, return_inverse=True)
            for group, assignment in enumerate(assignments):
                chosen = np.flatnonzero(groups.ravel() == group)
                indices = [draws[i] for i in chosen.tolist()]
                options = _options(case, problem)
                batch = batches.Batch(problem.replace(serving=assignment), options, channels[chosen], indices)
                rows |= zip(indices, batches.solve(reference, batch, pulse), strict=True)
                pulse()

        def by_messages(draw: int) -> Row:
            settings = case.settings | {"draw": draw}
            result = solving.solve(
                source.problem(settings), reference, settings, None, lambda _: pulse(), detailed=False
            )
            pulse()
            return list(map(scalars_of(result.summary()).get, self.design.scalars))

        blank = [None] * len(self.design.scalars)
        return [((rows.get(draw) or by_messages(draw)) + blank)[: len(blank)] for draw in draws]


def _options(case: Case, problem: Problem) -> Options:
    return solving.options_for(registry.find(case.entry.reference), case.settings, problem)
