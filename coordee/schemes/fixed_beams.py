"""`power-mrt` and `power-random`: beams stay fixed, and only their powers are chosen.

The controller is the paper's fractional programming, Algorithm 1. Each round is one step of successive
convex approximation, which needs the same s and |μ|² as Algorithm 2.
"""

import itertools
from dataclasses import replace

from coordee.model.cell import unit, update_powers
from coordee.model.units import Complexes
from coordee.runtime.node import Program, Station
from coordee.schemes import paper
from coordee.schemes.protocol.algebra import Algebra


def _station(node: Station, start: Complexes) -> Program[Complexes]:
    beams = unit(start)
    algebra = Algebra(node, lambda cell, eta, mu, s, mu2: update_powers(cell, beams, eta, s, mu2))
    return paper.station(node, itertools.repeat(start), algebra)


def mrt_station(node: Station) -> Program[Complexes]:
    return _station(node, node.cell.mrt())


def random_station(node: Station) -> Program[Complexes]:
    return _station(node, next(paper.random_starts(node)))


MRT = replace(
    paper.SCHEME,
    name="power-mrt",
    station=mrt_station,
    honours=paper.ALGORITHM_2_HONOURS | {"epsilon"},
    runs_algorithm_2=False,
)
RANDOM = replace(MRT, name="power-random", station=random_station)
