"""`optimum`: the paper's yardstick. At each η, Algorithm 2 runs from many random starts."""

from dataclasses import replace

from coordee.engine.lanes.form import SETTINGS
from coordee.model.units import Complexes
from coordee.runtime.node import Program, Station
from coordee.runtime.scheme import About, Accepts, Scheme
from coordee.schemes import paper


def station(node: Station) -> Program[Complexes]:
    return paper.station(node, paper.random_starts(node))


LANES = replace(paper.LANES, starts_at_random=True)
SCHEME = Scheme(
    "optimum",
    replace(paper.PROGRAMS, station=station),
    Accepts(paper.ALGORITHM_2_HONOURS | {"epsilon", "starts"}, default_starts=20),
    compiled=LANES.compiled(SETTINGS | {"starts"}),
    about=About("The paper's yardstick: its scheme from many random starts", paper.SENDS, runs_algorithm_2=True),
)
