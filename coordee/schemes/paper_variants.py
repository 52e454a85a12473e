"""The schemes that change one thing in the paper's: the search for η, the start, or what a round may change.

All send the messages of paper.py, and use its equations except as follows.

    dinkelbach     η ← f(W), the efficiency (4) reached, in place of the bisection. Algorithm 2 is never restarted.
    wmmse          η = 0, so Algorithm 2 maximises the weighted sum rate (6).
    optimum        Algorithm 2 runs from many random starts at each η, and the highest G counts.
    power-mrt,     Each precoder keeps its unit direction v, which is maximum-ratio transmission (MRT) or random.
    power-random   Its power is p = α·(1 − 1/s) / (ηξ + λ + Σ α·s·|μ|²·|hᴴv|² over the other users), in place of (28).

Source: `dinkelbach` is Dinkelbach's method for fractional programs. The others are the paper's baselines.

A sweep compiles the rules in this file, so it follows an edit to them. The order of the programs' steps is written
again in compiled/simd/, as are the fixed directions, and tests/simulator/test_kernels.py checks that the two agree.
"""

import itertools
from dataclasses import replace
from functools import partial

from coordee.compiling.marks import compilable_in_place
from coordee.model.cell import unit
from coordee.model.units import Complexes
from coordee.model.wmmse import update_powers
from coordee.runtime.node import Controller, Program, Station
from coordee.runtime.scheme import About, Accepts, Scheme
from coordee.schemes import paper, tuning_grids
from coordee.schemes.paper import ALGORITHM_2_HONOURS, PROGRAMS, SENDS
from coordee.schemes.protocol.convergence import ConvergenceMonitor, monitor_for
from coordee.schemes.protocol.wmmse_update import WmmseUpdate

WMMSE_ETA = 0.0  # power costs nothing, so G is the weighted sum rate


@compilable_in_place
def dinkelbach_eta(efficiency: float) -> float:
    """Return the next η of Dinkelbach's method, from the efficiency of the W in use."""
    return efficiency


def dinkelbach(node: Controller) -> Program[None]:
    """Run the controller of Dinkelbach's method, until a step gains at most `epsilon`."""
    monitor = monitor_for(node)
    node.next_outer_step()
    yield from monitor.restart(eta=0.0)  # only to learn the start's efficiency
    monitor.consider_keeping()
    while True:
        eta = dinkelbach_eta(monitor.efficiency)
        yield from paper.algorithm_2(node, monitor, eta)
        if monitor.has_reached(eta) or node.must_stop():
            break
        node.next_outer_step()
    yield from monitor.stop()


def wmmse(node: Controller) -> Program[None]:
    """Run the controller of sum-rate maximisation (6), which is Algorithm 2 with η = 0."""
    monitor = ConvergenceMonitor(node)
    node.next_outer_step()
    yield from monitor.restart(WMMSE_ETA)
    yield from paper.algorithm_2(node, monitor, WMMSE_ETA)
    yield from monitor.stop()


def with_fixed_directions(node: Station, start: Complexes) -> Program[Complexes]:
    """Return a BS's program that keeps the directions of `start`, and updates only the powers.

    Each round is one step of successive convex approximation, which needs the same s and |μ|² as (28).
    """
    directions = unit(start)
    wmmse = WmmseUpdate(node, lambda cell, eta, mu, s, mu2: update_powers(cell, directions, eta, s, mu2))
    return paper.station(node, itertools.repeat(start), wmmse)


_TRIES = partial(tuning_grids.of_algorithm_2, epsilon=tuning_grids.EPSILONS)
DINKELBACH = Scheme(
    "dinkelbach",
    replace(PROGRAMS, controller=dinkelbach, needs_bracket=False),
    Accepts(ALGORITHM_2_HONOURS | paper.DEMANDS | {"epsilon", "init"}, tries=_TRIES),
    about=About(
        "Algorithm 2, never restarted, with η set to the efficiency reached",
        SENDS,
        title="Dinkelbach WMMSE",
        runs_algorithm_2=True,
    ),
)
WMMSE = Scheme(
    "wmmse",
    replace(PROGRAMS, controller=wmmse, needs_bracket=False),
    Accepts(ALGORITHM_2_HONOURS | {"init", "user_antennas"}, tries=tuning_grids.of_algorithm_2),
    about=About(
        "Maximises the weighted sum rate, regardless of the power consumed",
        SENDS,
        title="Sum-rate WMMSE",
        can_stall=False,
        runs_algorithm_2=True,
    ),
)
OPTIMUM = Scheme(
    "optimum",
    replace(PROGRAMS, station=lambda node: paper.station(node, paper.random_starts(node))),
    Accepts(ALGORITHM_2_HONOURS | {"epsilon", "starts"}, default_starts=20),
    about=About(
        "The paper's reference: its scheme from many random starts",
        SENDS,
        title="Multi-start WMMSE",
        runs_algorithm_2=True,
    ),
)
POWER_MRT = Scheme(
    "power-mrt",
    replace(PROGRAMS, station=lambda node: with_fixed_directions(node, node.cell.unmetered().mrt())),
    Accepts(ALGORITHM_2_HONOURS | {"epsilon"}, tries=_TRIES),
    about=About("Power control only, with maximum-ratio transmission", SENDS, title="MRT, optimised power"),
)
POWER_RANDOM = Scheme(
    "power-random",
    replace(PROGRAMS, station=lambda node: with_fixed_directions(node, next(paper.random_starts(node)))),
    # Its random directions lie outside the span of the channels.
    replace(POWER_MRT.accepts, settings=POWER_MRT.accepts.settings - {"subspace"}),
    about=About("Power control only, with random beamforming directions", SENDS, title="Random beams, optimised power"),
)
