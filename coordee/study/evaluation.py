"""Solving a range of draws for every case: in the compiled simulator where possible, else by message passing."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coordee.common.notes import Note
from coordee.compiling.marks import JitLevel, jit_level
from coordee.environment.fading import true_blocks
from coordee.environment.problem import Problem
from coordee.environment.timeline import Timeline, is_time_varying
from coordee.model.units import Complexes, Integers, in_bits
from coordee.ranks.tasks import Pulse
from coordee.results import solving
from coordee.results.result import scalars_of
from coordee.schemes import registry
from coordee.settings.options import GEOMETRY, OPTIONS, Options
from coordee.simulator.kernels import Batch, Drop
from coordee.study import history, rows
from coordee.study.design import Case, Design
from coordee.study.layout import RATES, Layout
from coordee.study.rows import Row

# The most that a task holds: enough to keep the SIMD lanes full. Where draws are slow, `Tasks` hands out fewer.
_COMPILED_ENTRIES_PER_TASK = 2**17
_COMPILED_DRAWS_PER_TASK = 1000
_ROWS_PER_TASK = 40_000


class Finished(NamedTuple):
    """The result of one task of a sweep."""

    draws: range
    lines: str  # of draws.csv: by draw, then point, then scheme
    arrays: dict[str, Complexes]  # to save, by file name, each with the draws first
    remarks: list[Note]  # each once for every draw that it holds for
    took_s: float


@dataclass(frozen=True)
class Evaluator:
    """The work that a sweep hands to its workers: called with a range of draws, it solves every case for them."""

    design: Design
    layout: Layout
    keeps_precoders: bool = False
    skipped: frozenset[int] = frozenset()  # the cases whose rows end after `draw`, for the caller to complete
    passes_messages: bool = False  # even where a scheme has a compiled kernel

    def obstacle(self, case: Case, problem: Problem) -> str | None:
        """Return why the compiled simulator cannot run this case, or None if it can."""
        if self.passes_messages:
            return "--messages asks for it"
        if history.BY_KIND in self.layout.columns:
            return "the compiled simulator keeps no history"
        return rows.obstacle(registry.find(case.entry.reference), problem, Options.among(case.settings))

    def slow_cases(self) -> list[tuple[Case, str]]:
        """Return the cases that must pass messages, each with the reason."""
        found = {}
        for number, case in enumerate(self.design.cases):
            problem = self.design.source.problem(case.settings)
            if number not in self.skipped and (reason := self.obstacle(case, problem)):
                found[case_key(case, problem)] = (case, reason)
        return list(found.values())

    def draws_per_task(self) -> int:
        """Return the most draws that one task may hold, which bounds its memory."""
        most = min(_COMPILED_DRAWS_PER_TASK, _ROWS_PER_TASK // len(self.design.cases))
        for case in self.design.cases:
            problem = self.design.source.problem(case.settings)
            most = min(
                most, _COMPILED_ENTRIES_PER_TASK // problem.channels.size // (_options(case, problem).starts or 1)
            )
        return max(1, most)

    def __call__(self, draws: range, pulse: Pulse = lambda: None) -> Finished:
        drawn: dict[str, tuple[Complexes, Integers]] = {}
        began_s, remarks = time.monotonic(), dict[tuple[int, Note], None]()

        def channels_for(case: Case) -> tuple[Complexes, Integers]:
            key = repr([case.settings.get(name) for name in (*GEOMETRY, "seed")])
            if key not in drawn:
                drawn[key] = self.design.source.batch(case.settings, draws)
            return drawn[key]

        solved: dict[str, tuple[list[str], Complexes]] = {}  # each draw's numbers as text, and any precoders
        tails, arrays = [], {}
        for number, case in enumerate(self.design.cases):
            problem = self.design.source.problem(case.settings | {"draw": draws[0]})
            if self.keeps_precoders and (file := self.layout.channels_file(number)) not in arrays:
                timeline = Timeline.of(problem, Options.among(case.settings))
                arrays[file] = self._last_channels(case, draws, timeline) if timeline else channels_for(case)[0]
            if number in self.skipped:
                tails.append([""] * len(draws))
                continue
            if (key := case_key(case, problem)) not in solved:
                found = self.solve(case, problem, draws, channels_for, pulse)
                kept = np.array([row.precoders for row in found if self.keeps_precoders])
                solved[key] = ([self._as_text(row, problem) for row in found], kept)
                remarks |= {(draw, note): None for draw, row in enumerate(found) for note in row.remarks}
            tails.append(solved[key][0])
            if self.keeps_precoders:
                arrays[self.layout.precoders_file(number)] = solved[key][1]
        cases = list(zip(self.layout.heads, tails, strict=True))
        lines = [f"{head},{draw},{tail[i]}\n" for i, draw in enumerate(draws) for head, tail in cases]
        return Finished(draws, "".join(lines), arrays, [note for _, note in remarks], time.monotonic() - began_s)

    def _as_text(self, row: Row, problem: Problem) -> str:
        """Return a row's cells as CSV text. They need no quoting, and `csv` would take much of a draw's time."""
        columns = self.layout.columns
        cells = ["" if value is None or value != value else str(value) for value in map(row.scalars.get, columns)]
        for column, text in row.texts.items():
            cells[columns.index(column)] = text
        if columns[-1] == RATES:
            unit = in_bits(1.0, problem.bandwidth_hz)
            cells[-1] = " ".join([str(round(rate * unit)) for rate in row.rates_nat_per_s_hz])
        return ",".join(cells)

    def _last_channels(self, case: Case, draws: range, timeline: Timeline) -> Complexes:
        """Return each draw's channels in the last slot, to which a time-varying row's precoders belong."""
        last = []
        for draw in draws:
            settings = case.settings | {"draw": draw}
            blocks = true_blocks(self.design.source.problem(settings), Options.among(settings), timeline)
            ((_, channels),) = deque(blocks, maxlen=1)
            last.append(channels[-1].copy())
        return np.array(last)

    def solve(
        self,
        case: Case,
        problem: Problem,
        draws: range,
        channels_for: Callable[[Case], tuple[Complexes, Integers]],
        pulse: Pulse,
    ) -> list[Row]:
        """Return one case's row for each draw. Any draw that the compiled simulator cannot do is run by messages."""
        scheme, found = registry.find(case.entry.reference), dict[int, Row | None]()
        if self.obstacle(case, problem):
            problems = self.design.source.problems(case.settings, draws)
            return [self._by_messages(case, *each, pulse) for each in zip(draws, problems, strict=True)]
        options = _options(case, problem)
        if timeline := Timeline.of(problem, options):
            for draw in draws:
                drawn = self.design.source.problem(case.settings | {"draw": draw})
                found[draw] = rows.of_drop(scheme, Drop(drawn, replace(options, draw=draw), timeline), case.entry.label)
                pulse()
        else:
            channels, serving = channels_for(case)
            # A batch shares one assignment of users to cells, which `strongest` can change by draw.
            for assignment in serving[:1] if (serving == serving[0]).all() else np.unique(serving, axis=0):
                chosen = np.flatnonzero((serving == assignment).all(axis=1))
                indices = [draws[i] for i in chosen.tolist()]
                batch = Batch(problem.replace(serving=assignment), options, channels[chosen], indices, pulse)
                found |= zip(indices, rows.of_batch(scheme, batch, case.entry.label), strict=True)
                pulse()
        for draw in (draw for draw in draws if found[draw] is None):
            drawn = self.design.source.problem(case.settings | {"draw": draw})
            found[draw] = self._by_messages(case, draw, drawn, pulse)
        return [row for draw in draws if (row := found[draw])]

    def _by_messages(self, case: Case, draw: int, problem: Problem, pulse: Pulse) -> Row:
        settings = case.settings | {"draw": draw}
        keeps_history = history.BY_KIND in self.layout.columns
        is_static = not is_time_varying(problem, Options.among(settings))
        # Over a sweep's many draws, compiling a cell's best response repays the time that Numba takes to load.
        # It can change the last digits, so --messages, which must give just what `solve` does, goes without.
        compiles = is_static and not problem.streams and not self.passes_messages
        with jit_level(JitLevel.HOT) if compiles else nullcontext():
            result = solving.solve(
                problem,
                case.entry.reference,
                settings,
                None,
                lambda _: pulse(),
                keeps_history and is_static,
                case.entry.label,
            )
        pulse()
        summary = result._summary
        texts = history.cells_of(result) if keeps_history else {}
        return Row(scalars_of(summary), summary["user_rate_nat_per_s_hz"], result.precoders, texts, result._remarks)


def case_key(case: Case, problem: Problem) -> str:
    """Return a key that is equal for cases whose rows are equal, so that they are solved only once."""
    options = Options.among(case.settings)
    inapplicable = registry.find(case.entry.reference).accepts.unfelt_in_time if Timeline.of(problem, options) else ()
    applied = {name: value for name, value in options.changed().items() if name not in inapplicable}
    return repr(
        (case.entry.label, applied, {name: value for name, value in case.settings.items() if name not in OPTIONS})
    )


def _options(case: Case, problem: Problem) -> Options:
    return solving.options_for(registry.find(case.entry.reference), case.settings, problem)
