"""The schemes that change one thing in the paper's: the search for η, the start, or what a round may change.

As in paper.py, a sweep follows an edit to a rule. The order of the programs' steps and the fixed beams are written
again in compiled/lanes/, and tests/simulator/test_engine.py holds the two equal.
"""

import itertools
from dataclasses import replace
from functools import partial

from coordee.compiling.marks import compilable_in_place
from coordee.model.cell import unit, update_powers
from coordee.model.units import Complexes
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
    """Sum-rate maximisation is Algorithm 2 with η = 0."""
    monitor = ConvergenceMonitor(node)
    node.next_outer_step()
    yield from monitor.restart(WMMSE_ETA)
    yield from paper.algorithm_2(node, monitor, WMMSE_ETA)
    yield from monitor.stop()


def with_fixed_directions(node: Station, start: Complexes) -> Program[Complexes]:
    """Each round is one step of successive convex approximation on the powers, which needs the same s and |μ|²."""
    directions = unit(start)
    wmmse = WmmseUpdate(node, lambda cell, eta, mu, s, mu2: update_powers(cell, directions, eta, s, mu2))
    return paper.station(node, itertools.repeat(start), wmmse)


_TRIES = partial(tuning_grids.of_algorithm_2, epsilon=tuning_grids.EPSILONS)
DINKELBACH = Scheme(
    "dinkelbach",
    replace(PROGRAMS, controller=dinkelbach, needs_bracket=False),
    Accepts(ALGORITHM_2_HONOURS | paper.DEMANDS | {"epsilon", "init"}, tries=_TRIES),
    about=About("Algorithm 2, never restarted, with η set to the efficiency reached", SENDS, runs_algorithm_2=True),
)
WMMSE = Scheme(
    "wmmse",
    replace(PROGRAMS, controller=wmmse, needs_bracket=False),
    Accepts(ALGORITHM_2_HONOURS | {"init", "user_antennas"}, tries=tuning_grids.of_algorithm_2),
    about=About("Maximises the sum rate, whatever the power costs", SENDS, can_stall=False, runs_algorithm_2=True),
)
OPTIMUM = Scheme(
    "optimum",
    replace(PROGRAMS, station=lambda node: paper.station(node, paper.random_starts(node))),
    Accepts(ALGORITHM_2_HONOURS | {"epsilon", "starts"}, default_starts=20),
    about=About("The paper's yardstick: its scheme from many random starts", SENDS, runs_algorithm_2=True),
)
POWER_MRT = Scheme(
    "power-mrt",
    replace(PROGRAMS, station=lambda node: with_fixed_directions(node, node.cell.unmetered().mrt())),
    Accepts(ALGORITHM_2_HONOURS | {"epsilon"}, tries=_TRIES),
    about=About("Each beam points straight at its user, and only the powers are chosen", SENDS),
)
POWER_RANDOM = Scheme(
    "power-random",
    replace(PROGRAMS, station=lambda node: with_fixed_directions(node, next(paper.random_starts(node)))),
    POWER_MRT.accepts,
    about=About("Each beam points at random, and only the powers are chosen", SENDS),
)
