"""`power-mrt` and `power-random`: beams stay fixed, and only their powers are chosen.

The controller is the paper's fractional programming, Algorithm 1. Each round is one step of successive
convex approximation, which needs the same s and |μ|² as Algorithm 2.
"""

import itertools
from dataclasses import replace

from coordee.model.cell import unit, update_powers
from coordee.model.units import Complexes
from coordee.runtime.node import Program, Station
from coordee.runtime.scheme import About, Accepts, Scheme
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


_ACCEPTS = Accepts(paper.ALGORITHM_2_HONOURS | {"epsilon"})
MRT = Scheme(
    "power-mrt",
    replace(paper.PROGRAMS, station=mrt_station),
    _ACCEPTS,
    compiled=replace(paper.LANES, has_fixed_beams=True).compiled(),
    about=About("Each beam points straight at its user, and only the powers are chosen", paper.SENDS),
)
RANDOM = Scheme(
    "power-random",
    replace(paper.PROGRAMS, station=random_station),
    _ACCEPTS,
    compiled=replace(paper.LANES, has_fixed_beams=True, starts_at_random=True).compiled(),
    about=About("Each beam points at random, and only the powers are chosen", paper.SENDS),
)
