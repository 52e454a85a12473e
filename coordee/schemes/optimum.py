"""`optimum`: the paper's yardstick. At each η, Algorithm 2 runs from many random starts."""

from dataclasses import replace

from coordee.model.units import Complexes
from coordee.runtime.node import Program, Station
from coordee.schemes import paper


def station(node: Station) -> Program[Complexes]:
    return paper.station(node, paper.random_starts(node))


SCHEME = replace(
    paper.SCHEME,
    name="optimum",
    station=station,
    honours=paper.ALGORITHM_2_HONOURS | {"epsilon", "starts"},
    default_starts=20,
)
