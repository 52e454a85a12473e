"""`coordee check`: a scheme against a reference on seeded problems, round by round or by pass marks."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict

import numpy as np

from coordee.common.errors import InputError, RunError
from coordee.common.notes import say
from coordee.environment.problem import Problem
from coordee.environment.scenario import PRESETS, Scenario
from coordee.model.units import Complexes
from coordee.results import solving
from coordee.runtime.node import Station
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.schemes import registry
from coordee.settings.options import Options, Settings, layered, without
from coordee.study.applicability import inapplicable_settings, note_on
from coordee.study.entries import Entry

TOLERANCE = 1e-6  # of the norm of all the reference's precoders in that round
# Each problem differs from the paper's in a way that a common slip overlooks. A tuple is repeated over cells or users.
# On these seeds the iteration is well conditioned: another correct way of finding λ agrees within 1e-9.
_PROBLEMS: dict[str, Settings] = {
    "the paper's network": {},
    "unequal cells": {"seed": 11, "users_per_cell": (1, 3, 2), "antennas": (4, 2, 3), "power_max_dbm": (46, 30, 38)},
    "unequal weights": {"seed": 12, "weights": (0.5, 2.0, 1.0, 3.0, 1.5)},
    "ξ above 1": {"seed": 13, "pa_inefficiency": 2.5},
    "all of these in four cells": {
        **{"seed": 14, "cells": 4, "users_per_cell": (2, 1, 3, 1), "antennas": (2, 4, 3, 1)},
        **{"power_max_dbm": (30, 40, 26, 35), "weights": (2.0, 0.7, 1.0), "pa_inefficiency": 1.8},
    },
}


class PassMarks(NamedTuple):
    """Each holds for every problem. None sets no mark."""

    min_efficiency: float | None = None  # as a share of the reference's
    max_bits: float | None = None  # with headers
    max_messages: float | None = None
    max_time: float | None = None  # in simulated seconds


class Finding(TypedDict, total=False):
    """The outcome on one problem."""

    problem: str
    settings: Settings  # that make this problem from `macro`
    passed: bool
    reason: str  # why it failed
    rounds: int  # of the reference
    round: int | None  # the first that differs; None if only the answers do
    bs: int
    difference: float  # over the norm; the largest, if the problem passed
    measured: dict[str, float]  # by pass mark


@dataclass(frozen=True)
class Check:
    candidate: Entry
    reference: Entry
    settings: Settings
    marks: PassMarks

    def findings(self) -> Iterator[Finding]:
        """Yield the outcome on each problem. Round by round, the first failure is the last outcome."""
        has_marks = any(mark is not None for mark in self.marks)
        for name, pattern in _PROBLEMS.items():
            own = self._problem_settings(pattern)
            settings = layered(PRESETS["macro"], own, self.settings)
            problem = Scenario("macro").problem(settings)
            entries = [self.candidate, self.reference]
            runs = []
            for entry, left_out in zip(entries, inapplicable_settings(entries, settings, problem), strict=True):
                runs.append(layered(without(settings, left_out), entry.settings))
                for setting in sorted(left_out) if entry is self.candidate and not pattern else ():
                    say(note_on(setting, entry))
            finding = (self._by_marks if has_marks else self._by_rounds)(problem, *runs)
            yield Finding(problem=name, settings=own) | finding
            if not finding["passed"] and not has_marks:
                return

    def _problem_settings(self, pattern: Settings) -> Settings:
        """Fit a problem's pattern to the numbers of cells and users, which the user may have set."""
        listed = [
            len(each) for name in ("users_per_cell", "antennas") if isinstance(each := self.settings.get(name), list)
        ]
        cells: int = (PRESETS["macro"] | pattern | ({"cells": listed[0]} if listed else {}) | self.settings)["cells"]
        own = {name: _repeated(value, cells) for name, value in pattern.items()} | {"cells": cells}
        users = np.broadcast_to(layered(PRESETS["macro"], own, self.settings)["users_per_cell"], cells).sum()
        own |= {"weights": _repeated(pattern["weights"], int(users))} if "weights" in pattern else {}
        return {name: value for name, value in layered(own, self.settings).items() if name in own}

    def _by_marks(self, problem: Problem, settings: Settings, reference_settings: Settings) -> Finding:
        try:
            summary = solving.solve(problem, self.candidate.reference, settings, detailed=False).summary()
        except RunError as error:
            return Finding(passed=False, reason=str(error))
        signalling = summary["traffic"]["signalling"]
        measured = {"bits": signalling["bits_with_headers"], "messages": signalling["messages"]}
        if self.marks.min_efficiency is not None:
            reference = solving.solve(problem, self.reference.reference, reference_settings, detailed=False).summary()
            best = reference["ee_nat_per_j_hz"]
            measured["efficiency"] = summary["ee_nat_per_j_hz"] / best if best else 1.0
        if "coordination_time_s" in summary:
            measured["time"] = summary["coordination_time_s"]
        elif self.marks.max_time is not None:
            raise InputError("--max-time is for a static run, since a time-varying one lasts duration_s")
        missed = []
        for mark, limit in self.marks._asdict().items():
            kind, _, quantity = mark.partition("_")
            if limit is not None and (measured[quantity] < limit if kind == "min" else measured[quantity] > limit):
                missed.append(f"{quantity} {measured[quantity]:,.10g} against --{kind}-{quantity} {limit:,.10g}")
        return Finding(passed=not missed, measured=measured) | (Finding(reason="; ".join(missed)) if missed else {})

    def _by_rounds(self, problem: Problem, settings: Settings, reference_settings: Settings) -> Finding:
        expected, found = defaultdict[int, list[Complexes]](list), defaultdict[int, list[Complexes]](list)
        is_joint, other = (
            registry.find(each.reference).programs.transmits_jointly for each in (self.candidate, self.reference)
        )
        if is_joint != other:
            raise InputError(
                f"only one of {self.candidate.label} and {self.reference.label} transmits jointly, so their precoders "
                "cannot be compared; choose another with --against, or give pass marks such as --min-efficiency"
            )
        expected_answer = _run(self.reference, problem, reference_settings, lambda bs, w: expected[bs].append(w))
        rounds = max(map(len, expected.values()), default=0)

        def record(bs: int, precoders: Complexes) -> None:
            found[bs].append(precoders)
            if len(found[bs]) > rounds + 1:
                raise _HasGoneOn

        answer, failure = None, None
        try:
            answer = _run(self.candidate, problem, settings, record)
        except _HasGoneOn:
            pass
        except RunError as error:
            failure = Finding(passed=False, reason=str(error))
        finding = _first_difference(expected, found, problem.cells, is_complete=failure is None)
        if finding["passed"] and answer is not None:
            norm = float(np.linalg.norm(expected_answer)) or 1.0
            for bs in range(problem.cells):
                rows, columns = problem.precoders_of(bs, is_joint)
                difference = float(np.linalg.norm((answer - expected_answer)[rows, ..., columns])) / norm
                if difference > TOLERANCE:
                    reason = (
                        f"every round agrees, but BS {bs} ends with other precoders, by {difference:.2g} of the norm"
                    )
                    return Finding(passed=False, reason=reason, rounds=rounds, round=None, bs=bs, difference=difference)
        return Finding(rounds=rounds) | (failure if failure and finding["passed"] else finding)


class _HasGoneOn(RunError):
    """The candidate has made more rounds than the reference, so there is no need to let it end."""


def _repeated(value: object, count: int) -> object:
    return list(itertools.islice(itertools.cycle(value), count)) if isinstance(value, tuple) else value


class _Recorded:
    """A BS's program, with each of its rounds passed on to `record`."""

    def __init__(self, program: Callable[[Station], object], record: Callable[[int, Complexes], None]) -> None:
        self._program, self._record = program, record
        self.filename = getattr(getattr(program, "__code__", None), "co_filename", getattr(program, "filename", None))

    def __call__(self, node: Station) -> object:
        update = node.update

        def update_and_record(precoders: Complexes) -> None:
            update(precoders)
            self._record(node.address, node.precoders.copy())

        vars(node)["update"] = update_and_record
        return self._program(node)


def _run(entry: Entry, problem: Problem, settings: Settings, record: Callable[[int, Complexes], None]) -> Complexes:
    scheme = registry.find_for_run(entry.reference)
    options: Options = solving.options_for(scheme, settings, problem)
    plan = Plan.of(problem, options)
    if plan.timeline:
        raise InputError("rounds are compared on static channels; in a time-varying run, give pass marks")
    programs = replace(scheme.programs, station=_Recorded(scheme.programs.station, record))  # type: ignore[arg-type]
    return run_alone(replace(scheme, programs=programs), plan, problem).precoders


def _first_difference(
    expected: Mapping[int, list[Complexes]], found: Mapping[int, list[Complexes]], cells: int, is_complete: bool
) -> Finding:
    """Compare each BS's precoders after each round. A run that failed is compared only as far as it got."""
    largest = 0.0
    for index in range(max(map(len, [*expected.values(), *found.values()]), default=0)):
        norm = float(np.linalg.norm([np.linalg.norm(each[index]) for each in expected.values() if index < len(each)]))
        for bs in range(cells):
            ours, theirs, place = found[bs], expected[bs], Finding(passed=False, round=index + 1, bs=bs)
            if index < min(len(ours), len(theirs)):
                difference = float(np.linalg.norm(ours[index] - theirs[index])) / (norm or 1.0)
                if difference > TOLERANCE:
                    reason = f"in round {index + 1} the precoders of BS {bs} differ by {difference:.2g} of the norm"
                    return place | Finding(reason=reason, difference=difference)
                largest = max(largest, difference)
            elif index < len(ours):
                return place | Finding(
                    reason=f"BS {bs} makes a round {index + 1}, but the reference ends after {index}"
                )
            elif index < len(theirs) and is_complete:
                return place | Finding(
                    reason=f"BS {bs} makes no round {index + 1}, but the reference makes {len(theirs)}"
                )
    return Finding(passed=True, difference=largest)
