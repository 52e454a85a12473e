"""Tuning each scheme at each point of a sweep, on draws that the sweep does not score."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from coordee.common.errors import InputError, RunError, SilentPeerError
from coordee.environment.problem import Problem
from coordee.environment.processors import dimensions_of
from coordee.environment.timeline import is_time_varying
from coordee.model.units import Reals
from coordee.ranks.tasks import Pulse
from coordee.results.solving import options_for
from coordee.runtime.scheme import Scheme
from coordee.schemes import registry
from coordee.settings.options import Options, layered, names_in, parse_assignments
from coordee.settings.own import Grid, OwnValue
from coordee.study.design import Case, Design
from coordee.study.entries import entry_name
from coordee.study.evaluation import Evaluator, case_key
from coordee.study.layout import Choice, Layout
from coordee.study.rows import Row
from coordee.study.search import Candidate, CandidateError, Scores, Search, changed, numbers_among

# The draws at each rung of successive halving, by whether the run is time-varying and whether it is compiled.
_RUNGS = {(False, True): (16, 128, 512), (False, False): (8, 24, 48), (True, True): (2, 5, 12), (True, False): (2, 8)}
_REPORTED_USERS = (2, 4, 6, 9, 12, 18, 24, 48)
_FEW_OTHER_USERS = 8  # with no more than these, the headers outweigh what `report_users` could save


@dataclass(frozen=True)
class Tuner:
    """The tuning that a sweep hands to its workers: called with a group of equal cases, it returns their choice."""

    design: Design
    layout: Layout
    passes_messages: bool = False

    def alike(self) -> list[list[int]]:
        """Return the numbers of the cases, in groups that one search serves."""
        groups: dict[str, list[int]] = {}
        for number, case in enumerate(self.design.cases):
            key = case_key(case, self.design.source.problem(case.settings))
            groups.setdefault(key, []).append(number)
        return list(groups.values())

    def __call__(self, numbers: list[int], pulse: Pulse = lambda: None) -> tuple[list[int], Choice]:
        assert self.design.tuning
        case, draws = self.design.cases[numbers[0]], self.design.tuning.draws
        scheme, problem = registry.find(case.entry.reference), self.design.source.problem(case.settings)
        options = Options.among(case.settings)
        moves = is_time_varying(problem, options)
        grids = [*_free(scheme.accepts.grids(options, moves), names_in(case.settings))]
        reductions = [*_free(_reductions(scheme, problem, options, grids), names_in(case.settings))]
        if not grids and not reductions:
            return numbers, _choice(case, (), [], [], {})

        @cache
        def is_allowed(candidate: Candidate) -> bool:
            try:
                options_for(scheme, with_choice(case, _as_text(candidate)).settings, problem)
            except InputError:  # such as `predict` for users with several antennas
                return False
            return True

        evaluator = Evaluator(self.design, replace(self.layout, columns=()), passes_messages=self.passes_messages)
        trials = _Trials(evaluator, case, draws, pulse)

        def search_in(some: list[Grid], is_compiled: bool) -> Search:
            rungs = sorted({min(count, len(draws)) for count in _RUNGS[moves, is_compiled]})
            return Search(some, rungs, trials.scores, is_allowed)

        # A reduction that needs message passing would slow the whole search down, so it is tried last, on fewer draws.
        slow = [grid for grid in reductions if trials.is_compiled() and not trials.is_compiled(_one_of(grid))]
        search = search_in(grids + [grid for grid in reductions if grid not in slow], trials.is_compiled())
        chosen, last_search = search.choice(self.design.tuning.keeping), search_in(slow, is_compiled=False)
        if chosen is not None and slow:
            chosen = last_search.refined(chosen, search.best, self.design.tuning.keeping)
        failures, grids = search.dropped | last_search.dropped, grids + reductions
        dropped = {":".join([case.entry.label, *_as_text(each)]): reason for each, reason in failures.items()}
        if chosen is None:
            name, reason = next(iter(dropped.items()))
            point = "".join(f" at {setting}={value}" for setting, value in case.point.items())
            raise RunError(
                f"every candidate failed while tuning {case.entry.label}{point}; the first, {name}: {reason}"
            )
        ends = [name for name, value in chosen if _is_at_end(name, value, grids, scheme, options)]
        return numbers, _choice(case, chosen, ends, [len(rows) for rows in trials.rows.values()], dropped)


def _choice(case: Case, chosen: Candidate, ends: list[str], runs: list[int], dropped: dict[str, str]) -> Choice:
    label, reference, assignments = case.entry.label, case.entry.reference, _as_text(chosen)
    if isinstance(reference, registry.SchemeFile):
        label = reference.path + label.removeprefix(entry_name(label))
    as_scheme = ":".join([label, *assignments])
    return Choice(
        as_scheme=as_scheme,
        assignments=assignments,
        at_end_of_range=ends,
        candidates=len(runs),
        runs=sum(runs),
        dropped=dropped,
    )


def with_choice(case: Case, assignments: Sequence[str]) -> Case:
    """Return the case with these tuned settings applied."""
    own = registry.find(case.entry.reference).accepts.own_settings
    return replace(case, settings=layered(case.settings, parse_assignments(assignments, own)))


class _Trials:
    """The runs of one search. None is made twice."""

    def __init__(self, evaluator: Evaluator, case: Case, draws: range, pulse: Pulse) -> None:
        self._evaluator, self._case, self._draws, self._pulse = evaluator, case, draws, pulse
        self._problem = evaluator.design.source.problem(case.settings | {"draw": draws[0]})
        self._channels = cache(lambda some: evaluator.design.source.batch(case.settings, some))
        self.rows: dict[Candidate, list[tuple[float, float, float]]] = {}

    def is_compiled(self, candidate: Candidate = ()) -> bool:
        return self._evaluator.obstacle(with_choice(self._case, _as_text(candidate)), self._problem) is None

    def scores(self, candidate: Candidate, count: int) -> Scores:
        rows = self.rows.setdefault(candidate, [])
        if more := self._draws[len(rows) : count]:
            case = with_choice(self._case, _as_text(candidate))
            try:
                found = self._evaluator.solve(case, self._problem, more, lambda _: self._channels(more), self._pulse)
            except SilentPeerError:  # the job has failed, and not the candidate
                raise
            except (InputError, RunError) as error:
                self._pulse()
                raise CandidateError(candidate, str(error)) from None
            rows += map(_measures, found)
        efficiency, bits, load = np.array(rows[:count]).T
        if not np.isfinite(efficiency).all():
            raise CandidateError(candidate, "its efficiency is not finite")
        return Scores(_merit(efficiency, load), bits)


def _measures(row: Row) -> tuple[float, float, float]:
    """Return a row's energy efficiency, signalling bits and highest link load.

    A run that violates a minimum-rate (QoS) constraint is infeasible, so its efficiency counts as 0.
    """
    efficiency, bits, load = (
        row.scalars.get(name) or 0.0 for name in ("ee_bit_per_j", "signalling_bits_with_headers", "busiest_link_load")
    )
    return 0.0 if row.scalars.get("floors_met") == 0 else efficiency, bits, load


def _merit(efficiency: Reals, load: Reals) -> Reals:
    """Return the figure of merit: the efficiency, or minus the load if a link is overloaded on average.

    An overloaded link's queue grows without bound, so that efficiency would hold only in a short run. Such a candidate
    ranks below all others, and the lower the higher its load.
    """
    return -load if load.mean() > 1 else efficiency


def _reductions(scheme: Scheme, problem: Problem, options: Options, grids: Sequence[Grid]) -> Iterator[Grid]:
    """Yield the grids of `subspace` and `report_users`, for a built-in scheme that could gain from them."""
    accepted = scheme.accepts.settings if scheme.source is None and not scheme.programs.oracle else frozenset[str]()
    is_reducible = (dimensions_of(problem, replace(options, subspace=True)) < problem.antennas).any()
    if "subspace" in accepted and is_reducible and (scheme.programs.sends_coordinates or options.computing_takes_time):
        # A controller cannot predict coordinates, so it must be free to give up the one for the other.
        predicting = {name: values for grid in grids for name, values in grid.items() if name == "predict"}
        yield {"subspace": (None, True)} | (predicting if scheme.programs.sends_coordinates else {})
    others = problem.users - int(np.bincount(problem.serving).max())
    if "report_users" in accepted and others > _FEW_OTHER_USERS:
        yield {"report_users": (None, *(count for count in _REPORTED_USERS if count < others))}


def _one_of(grid: Grid) -> Candidate:
    """Return a candidate that applies a reduction: the last value of its grid's first setting."""
    name, values = next(iter(grid.items()))
    return changed((), {name: values[-1]})


def _free(grids: Iterable[Grid], fixed: set[str]) -> Iterator[Grid]:
    """Yield the grids without the settings that the user has fixed."""
    for grid in grids:
        if free := {name: values for name, values in grid.items() if name not in fixed}:
            yield free


def _as_text(candidate: Candidate) -> list[str]:
    return [f"{name}={str(value).lower() if isinstance(value, bool) else value}" for name, value in candidate]


def _is_at_end(name: str, value: OwnValue, grids: Sequence[Grid], scheme: Scheme, options: Options) -> bool:
    """Return whether a value beyond those tried might do better."""
    values = next(grid[name] for grid in grids if name in grid)
    numbers, own = numbers_among(values), scheme.accepts.own_settings.get(name)
    limits = {"bits": (1, 64), "max_rounds": (1, None), "period_s": (options.slot_s, None)}
    least, most = (own.least, own.most) if own else limits.get(name, (None, None))
    is_bounded = len(numbers) > 1 and None not in values  # or else leaving it unset was tried too
    return is_bounded and value in (numbers[0], numbers[-1]) and value not in (least, most)
