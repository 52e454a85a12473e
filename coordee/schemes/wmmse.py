"""`wmmse`: sum-rate maximisation, which is the paper's Algorithm 2 with η = 0."""

from dataclasses import replace

from coordee.engine.lanes.jobs import ONE_ETA
from coordee.runtime.node import Controller, Program
from coordee.runtime.scheme import About, Accepts, Scheme
from coordee.schemes import paper
from coordee.schemes.protocol.referee import Referee


def controller(node: Controller) -> Program[None]:
    referee = Referee(node)
    node.next_outer_step()
    yield from referee.restart(eta=0.0)
    yield from paper.algorithm_2(node, referee, eta=0.0)
    yield from referee.stop()


SCHEME = Scheme(
    "wmmse",
    replace(paper.PROGRAMS, controller=controller, needs_bracket=False),
    Accepts(paper.ALGORITHM_2_HONOURS | {"init", "user_antennas"}),
    compiled=replace(paper.LANES, outer_loop=ONE_ETA).compiled(),
    about=About(
        "Maximises the sum rate, whatever the power costs", paper.SENDS, can_stall=False, runs_algorithm_2=True
    ),
)
