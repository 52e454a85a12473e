"""Coordinate search over a scheme's settings. Successive halving spends further draws only on close candidates."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coordee.model.units import Reals
from coordee.settings.own import LARGEST_GRID, Grid, OwnValue

Candidate = tuple[tuple[str, OwnValue], ...]  # settings, by name; one that is absent is left unset
TIE = 0.998  # a candidate that reaches this share of the best efficiency ties with the best
_SURVIVING_SHARE, _FEWEST_SURVIVORS = 0.25, 3
_STANDARD_ERRORS = 2.0
_ROUNDING = 1e-9
_MOST_PASSES = 12


class Scores(NamedTuple):
    """A candidate's figure of merit and its signalling bits, on each draw."""

    merit: Reals
    bits: Reals


class CandidateError(Exception):
    """A run under these settings has failed. A `Search` that gets this for a candidate's scores drops the candidate."""

    def __init__(self, candidate: Candidate, reason: str) -> None:
        super().__init__(reason)
        self.candidate = candidate


def changed(candidate: Candidate, changes: dict[str, OwnValue | None]) -> Candidate:
    """Return the candidate with these settings changed. None removes a setting."""
    return tuple(sorted((name, value) for name, value in (dict(candidate) | changes).items() if value is not None))


def numbers_among(values: Sequence[OwnValue | None]) -> list[float]:
    return sorted({value for value in values if isinstance(value, int | float) and not isinstance(value, bool)})


class Search:
    """A block coordinate search, which varies one grid of settings at a time. It finds a local optimum."""

    def __init__(
        self,
        grids: Sequence[Grid],
        rungs: Sequence[int],
        scores: Callable[[Candidate, int], Scores],
        is_allowed: Callable[[Candidate], bool],
    ) -> None:
        """Set up a search. `rungs` are rising numbers of draws, and `scores(candidate, n)` scores the first n."""
        self._grids, self._rungs, self._scores, self._is_allowed = grids, rungs, scores, is_allowed
        self.dropped: dict[Candidate, str] = {}  # each with the reason
        self.best: Candidate = ()  # the most efficient, once `choice` has returned

    def choice(self, keeping: float | None) -> Candidate | None:
        """Return the candidate with the fewest bits that reaches the share `keeping` of the best efficiency.

        Without `keeping`, it must tie with the best. Return None if every candidate fails.

        Even the best so far may fail on a later draw. So after a failure the search begins again without that
        candidate, which costs little as long as `scores` remembers its runs.
        """
        for start in self._starts():
            while self._is_open(start):
                try:
                    return self._choice_from(start, keeping)
                except CandidateError as error:
                    self.dropped[error.candidate] = str(error)
        return None

    def refined(self, chosen: Candidate, best: Candidate, keeping: float | None) -> Candidate:
        """Return the choice of an earlier search, varied within this search's grids. `best` is that search's best."""
        while self._is_open(chosen) and self._is_open(best):
            try:
                ascended = self._walk(chosen, self._ascend, begins_wide=True)
                if self._beats(ascended, best):
                    return self._cheapest(ascended, ascended, keeping or TIE, begins_wide=True)
                return self._cheapest(chosen, best, keeping or TIE, begins_wide=True)
            except CandidateError as error:
                self.dropped[error.candidate] = str(error)
        return chosen

    def _is_open(self, candidate: Candidate) -> bool:
        return candidate not in self.dropped and self._is_allowed(candidate)

    def _starts(self) -> Iterator[Candidate]:
        """Yield the first values, the defaults, the first values with one grid changed, and then every candidate."""
        whole = {name: values for grid in self._grids for name, values in grid.items()}
        first = changed((), {name: values[0] for name, values in whole.items()})
        yield from (first, ())
        for grid in (*self._grids, whole):
            for values in itertools.product(*grid.values()):
                yield changed(first, dict(zip(grid, values, strict=True)))

    def _choice_from(self, start: Candidate, keeping: float | None) -> Candidate:
        best = self.best = self._walk(start, self._ascend, begins_wide=True)
        if self._merit(best, self._rungs[-1]).mean() <= 0:
            return best
        chosen = self._cheapest(best, best, max(TIE, keeping or 0), begins_wide=False)
        return self._cheapest(chosen, best, keeping, begins_wide=True) if keeping else chosen

    def _walk(
        self, incumbent: Candidate, step: Callable[[Candidate, Grid, bool], Candidate], begins_wide: bool
    ) -> Candidate:
        """Apply `step` to each grid in turn, until a whole pass changes nothing."""
        for number in range(_MOST_PASSES):
            before = incumbent
            for grid in self._grids:
                incumbent = step(incumbent, grid, begins_wide and number == 0)
            if incumbent == before:
                break
        return incumbent

    def _around(self, incumbent: Candidate, grid: Grid, is_wide: bool) -> Iterator[Candidate]:
        """Yield the whole grid, thinned if it is large; or only its values next to the incumbent's."""
        axes, stride = [], 1 if math.prod(map(len, grid.values())) <= LARGEST_GRID else 2
        for name, values in grid.items():
            numbers, now = numbers_among(values), dict(incumbent).get(name)
            if is_wide or now not in numbers:
                axes.append([value for value in values if value in numbers[::stride] or value not in numbers])
            else:
                place = numbers.index(now)
                near = numbers[max(place - 1, 0) : place + 2]
                axes.append([value for value in values if value in near or value is None])
        for values in itertools.product(*axes):
            candidate = changed(incumbent, dict(zip(grid, values, strict=True)))
            if candidate != incumbent and self._is_open(candidate):
                yield candidate

    def _merit(self, candidate: Candidate, draws: int) -> Reals:
        return self._scores(candidate, draws).merit

    def _ascend(self, incumbent: Candidate, grid: Grid, is_wide: bool) -> Candidate:
        """Step to a better candidate, if there is one.

        The objective is not smooth, as at a link's capacity, so the neighbours of a near tie are tried too.
        """
        closest = self._successive_halving(incumbent, list(self._around(incumbent, grid, is_wide)))
        if closest is not None and not self._beats(closest, incumbent):
            closest = self._successive_halving(incumbent, list(self._around(closest, grid, is_wide=False)))
        return closest if closest is not None and self._beats(closest, incumbent) else incumbent

    def _successive_halving(self, incumbent: Candidate, challengers: list[Candidate]) -> Candidate | None:
        """Return the best challenger. Each rung keeps only the best few that are not clearly behind the incumbent."""
        for draws in self._rungs:
            leads = {challenger: self._lead(challenger, incumbent, draws) for challenger in challengers}
            room = max(_FEWEST_SURVIVORS, math.ceil(_SURVIVING_SHARE * len(challengers)))
            challengers = sorted(challengers, key=lambda challenger: -leads[challenger].mean())[:room]
            challengers = [
                challenger
                for challenger in challengers
                if leads[challenger].mean() + _error_margin(leads[challenger]) > 0
            ]
        return challengers[0] if challengers else None

    def _lead(self, challenger: Candidate, incumbent: Candidate, draws: int) -> Reals:
        """Return the challenger's advantage on each draw, less a margin for rounding."""
        merit = self._merit(incumbent, draws)
        return self._merit(challenger, draws) - merit - _ROUNDING * abs(merit.mean())

    def _beats(self, challenger: Candidate, incumbent: Candidate) -> bool:
        return bool(self._lead(challenger, incumbent, self._rungs[-1]).mean() > 0)

    def _cheapest(self, start: Candidate, best: Candidate, share: float, begins_wide: bool) -> Candidate:
        """Search for the candidate with the fewest bits that reaches this share of the best one's merit."""

        def bits(candidate: Candidate, draws: int) -> float:
            return float(self._scores(candidate, draws).bits.mean())

        def step(incumbent: Candidate, grid: Grid, is_wide: bool) -> Candidate:
            few, many = self._rungs[0], self._rungs[-1]
            challengers = self._around(incumbent, grid, is_wide)
            cheaper = (
                [challenger for challenger in challengers if bits(challenger, few) < bits(incumbent, few)]
                if bits(incumbent, few)
                else []
            )
            for challenger in sorted(cheaper, key=lambda challenger: bits(challenger, few)):
                if self._reaches_share(challenger, best, share) and bits(challenger, many) < bits(incumbent, many):
                    return challenger
            return incumbent

        return self._walk(start, step, begins_wide)

    def _reaches_share(self, candidate: Candidate, best: Candidate, share: float) -> bool:
        """Return whether the candidate reaches this share of the best one's merit, with statistical significance.

        Without the test, the cheapest of many candidates would be the one with the luckiest draws.
        """
        for draws in self._rungs:
            margin = self._merit(candidate, draws) - share * self._merit(best, draws)
            if margin.mean() + _error_margin(margin) < 0:
                return False
        return bool(margin.mean() - _error_margin(margin) >= 0)


def _error_margin(samples: Reals) -> float:
    """Return the margin of error of the samples' mean, which is `_STANDARD_ERRORS` standard errors."""
    return _STANDARD_ERRORS * float(np.std(samples, ddof=1)) / math.sqrt(len(samples))
