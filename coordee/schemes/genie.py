"""`genie`: `fast` on every slot's true channels, at once and for free. It is a yardstick, and no scheme."""

import numpy as np

from coordee.compiling.marks import can_compile
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.units import Complexes
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import Scheme
from coordee.schemes import fast


def precoders_for(problem: Problem, options: Options, channels: Complexes) -> Complexes:
    if (options.speed_kmh is not None or problem.series) and not problem.demands() and can_compile():
        from coordee.engine import fast as compiled

        return compiled.precoders_for(problem, channels, options.tolerance)
    exact = Options(tolerance=options.tolerance)
    slots = [problem.replace(channels=each) for each in channels]
    return np.array([run_alone(fast.SCHEME, Plan.of(slot, exact), slot).precoders for slot in slots])


# It takes every setting of the backhaul, and by definition feels none.
SCHEME = Scheme(
    "genie",
    None,
    lambda node: None,
    fast.SCHEME.honours - {"starts"},
    refuses=fast.refuses,
    live=True,
    oracle=precoders_for,
)
