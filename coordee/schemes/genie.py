"""`genie`: the best that we can find, knowing everything at once and for free. It is a yardstick, and no scheme."""

from collections.abc import Callable

import numpy as np

from coordee.compiling.marks import can_compile
from coordee.engine.forms import Compiled, Counts, Drop, Form
from coordee.model import fading, memory
from coordee.model.network import Network
from coordee.model.problem import Problem
from coordee.model.settings import OPTIONS, Options
from coordee.model.timeline import WORLD, Timeline
from coordee.model.units import Complexes
from coordee.runtime.plan import InTime, Plan
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import fast


def precoders_for(problem: Problem, options: Options, pulse: Callable[[], None] = lambda: None) -> Complexes:
    timeline = Timeline.of(problem, options)
    if timeline is None:
        return _by_messages(problem, options)
    blocks = fading.true_blocks(problem, options, timeline)
    if not problem.demands() and can_compile():
        return np.concatenate(
            [fast.precoders_for(Network.of(problem).compiled, h, options.tolerance) for _, h in blocks]
        )
    return np.array([_by_messages(problem.replace(channels=each), options) for _, h in blocks for each in h])


def _by_messages(problem: Problem, options: Options) -> Complexes:
    return run_alone(fast.SCHEME, Plan.of(problem, Options(tolerance=options.tolerance)), problem).precoders


def _on_engine(drop: Drop) -> Counts:
    for _, channels in drop.blocks():
        drop.transmit(channels, fast.precoders_for(drop.network.compiled, channels, drop.options.tolerance))
    return {}


SCHEME = Scheme(
    "genie",
    Programs(station=lambda node: None, oracle=precoders_for),
    # It takes every setting of the backhaul, and by definition feels none.
    Accepts(
        fast.SCHEME.accepts.settings - {"starts"},
        refuses=fast.refuses,
        unfelt_in_time=frozenset(OPTIONS) - {"seed", "draw", "tolerance", *WORLD},
        memory_bytes=memory.pricing_bytes,
    ),
    InTime.LIVE,
    Compiled(in_time=Form(_on_engine, frozenset(OPTIONS))),
    About("A yardstick, which knows every true channel at once and for free", sends="nothing"),
)
