"""The upper bound that a run of `global` on the same page proves for another run."""

from collections.abc import Sequence

import numpy as np

from coordee.environment.problem import FIELDS, Problem
from coordee.results.result import Result, record_of
from coordee.results.scoring import Summary


def bound_for(result: Result, results: Sequence[Result]) -> Summary | None:
    """A bound holds only for the same channels and power model. It never takes minimum rates into account."""
    problem = record_of(result).problem
    bounds = [
        summary["ee_bound_nat_per_j_hz"]
        for other in results
        if "ee_bound_nat_per_j_hz" in (summary := other.summary()) and _are_alike(record_of(other).problem, problem)
    ]
    return {"value": min(bounds), "ignoresMinRates": problem.min_rate_bit_per_s is not None} if bounds else None


def _are_alike(one: Problem, other: Problem) -> bool:
    names = {"channels", *FIELDS} - {"min_rate_bit_per_s"}
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)
