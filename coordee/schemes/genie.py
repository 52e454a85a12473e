"""`genie`: the best precoders that we can find with perfect, instantaneous knowledge of all channels and traffic.

It is a reference, which no real network could run and which is not a proven bound. It sends nothing.

Update equations. A static run gives the result of `fast`. A time-varying run maximises the mean rate over the mean
power consumed, by Dinkelbach's method. Starting from each slot's own best ratio, which `fast` finds, it repeats

    η ← Σ rate / Σ power consumed, over the slots
    W ← a local maximum of rate − ηξ·‖W‖² in every slot, by sequential best responses (fast.py) with full CSI
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from coordee.environment import metrics, traffic
from coordee.environment.problem import Problem
from coordee.environment.timeline import WORLD, Timeline
from coordee.model import matrices, qos
from coordee.model.units import Complexes, Reals
from coordee.runtime.phases import cell_of, slice_of
from coordee.runtime.plan import InTime, Plan
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import fast
from coordee.schemes.compiled.fast import precoders_for as fast_precoders
from coordee.settings.options import OPTIONS, Options
from coordee.simulator import best_response
from coordee.simulator.cells import Known
from coordee.simulator.kernels import Counts, Drop, Kernel, Kernels

_MOST_PASSES, _MOST_QOS_PASSES = 20, 80
_MIN_RATE_AIM = 1.002


def precoders_for(problem: Problem, options: Options, pulse: Callable[[], None] = lambda: None) -> Complexes:
    timeline = Timeline.of(problem, options)
    if timeline is None:
        return _by_messages(problem, options)
    return _over_time(Drop(problem, options, timeline, pulse))


def _by_messages(problem: Problem, options: Options) -> Complexes:
    return run_alone(fast.SCHEME, Plan.of(problem, Options(tolerance=options.tolerance)), problem).precoders


def _over_time(drop: Drop) -> Complexes:
    precoders = _each_slot_alone(drop, drop.problem.replace(min_rate_bit_per_s=None))
    achieved = _score(drop, precoders)
    for _ in range(_MOST_PASSES):
        eta = float(achieved.ee_nat_per_j_hz)
        achieved = _ascend(drop, precoders, eta, drop.problem.weights)
        if achieved.ee_nat_per_j_hz <= eta * (1 + drop.options.tolerance / 10):
            break
    return precoders if drop.problem.floors_nat_per_s_hz is None else _to_min_rates(drop, precoders, achieved)


def _each_slot_alone(drop: Drop, problem: Problem) -> Complexes:
    """Return the precoders that `fast` finds for each slot, taken as a static problem."""
    precoders = np.zeros((drop.timeline.slots, *problem.beam_shape), complex)
    for slots, channels in drop.blocks():
        if problem.demands():
            each_slot = (traffic.of_busy_users(problem, *slot) for slot in zip(channels, drop.busy[slots], strict=True))
            precoders[slots] = [_by_messages(each, drop.options) for each in each_slot]
        else:
            known = Known.exactly(channels, drop.busy[slots])
            precoders[slots] = fast_precoders(drop.network.compiled, known, drop.options.tolerance)
    return traffic.muted(precoders, drop.busy)


def _ascend(drop: Drop, precoders: Complexes, eta: float, weights: Reals) -> metrics.Performance:
    """Improve every slot's precoders in their place, and return the run's score with them."""
    network, tolerance = drop.network.compiled._replace(weights=np.array(weights)), drop.options.tolerance
    tally = drop.new_tally()
    for slots, channels in drop.blocks():
        if drop.problem.streams:
            for h, busy, w in zip(channels, drop.busy[slots], precoders[slots], strict=True):
                problem = traffic.of_busy_users(drop.problem, h, busy)
                cells = [cell_of(bs, drop.network, slice_of(problem, bs)) for bs in range(problem.cells)]
                matrices.take_turns(cast(list[matrices.MatrixCell], cells), w, eta)
        else:
            known = Known.exactly(channels, drop.busy[slots])
            best_response.ascend(network, known, np.full(len(channels), eta), tolerance, precoders[slots])
        tally.add(precoders[slots], channels)
    return tally.delivered()


def _score(drop: Drop, precoders: Complexes) -> metrics.Performance:
    tally = drop.new_tally()
    for slots, channels in drop.blocks():
        tally.add(precoders[slots], channels)
    return tally.delivered()


def _to_min_rates(drop: Drop, precoders: Complexes, achieved: metrics.Performance) -> Complexes:
    """Return precoders that meet the minimum rates, or come nearest to them.

    A minimum rate holds for a user's mean, so its multiplier is one raised weight for all slots.
    """
    problem = drop.problem
    assert problem.floors_nat_per_s_hz is not None
    aims = problem.floors_nat_per_s_hz * metrics.judged_rates(achieved)[1]

    def merit(of: metrics.Performance) -> tuple[float, float]:
        return qos.merit(qos.least_share(metrics.judged_rates(of)[0], aims), float(of.ee_nat_per_j_hz))

    regulator = qos.FloorRegulator(problem.weights, qos.unit_weights(problem.weights), _MIN_RATE_AIM * aims)
    best, best_merit = precoders.copy(), merit(achieved)
    for _ in range(_MOST_QOS_PASSES if best_merit[0] < 1 else 0):
        eta, before = float(achieved.ee_nat_per_j_hz), merit(achieved)
        achieved = _ascend(drop, precoders, eta, regulator.weights_between_passes(metrics.judged_rates(achieved)[0]))
        now = merit(achieved)
        if now > best_merit:
            best, best_merit = precoders.copy(), now
        if before[0] == now[0] == 1 and abs(now[1] - eta) <= drop.options.tolerance / 10 * eta:
            break
    if best_merit[0] < 1:  # meeting the minimum rates in every slot may yet succeed
        slot_by_slot = _each_slot_alone(drop, problem)
        return slot_by_slot if merit(_score(drop, slot_by_slot)) > best_merit else best
    return best


def _by_kernel(drop: Drop) -> Counts:
    precoders = _over_time(drop)
    for slots, channels in drop.blocks():
        drop.transmit(slots, channels, precoders[slots])
    return {}


SCHEME = Scheme(
    "genie",
    Programs(station=lambda node: None, oracle=precoders_for),
    # It takes every setting of the backhaul, and by definition none affects it.
    Accepts(
        fast.SCHEME.accepts.settings - {"starts"},
        refuses=fast.refuses,
        unfelt_in_time=frozenset(OPTIONS) - {"seed", "draw", "tolerance", *WORLD},
        prices_beams=True,
    ),
    InTime.LIVE,
    About(
        "A reference with perfect, instantaneous CSI and no signalling",
        title="Genie (perfect CSI)",
        sends="nothing",
        revision_in_time=2,
    ),
)


KERNELS = {"genie": Kernels(time_varying=Kernel(_by_kernel, frozenset({*OPTIONS, "min_rate_bit_per_s"})))}
