"""`wmmse`: sum-rate maximisation, which is the paper's Algorithm 2 with η = 0."""

from dataclasses import replace

from coordee.runtime.node import Controller, Program
from coordee.schemes import paper
from coordee.schemes.protocol.referee import Referee


def controller(node: Controller) -> Program[None]:
    referee = Referee(node)
    node.next_outer_step()
    yield from referee.restart(eta=0.0)
    yield from paper.algorithm_2(node, referee, eta=0.0)
    yield from referee.stop()


SCHEME = replace(
    paper.SCHEME,
    name="wmmse",
    controller=controller,
    needs_bracket=False,
    seeks_efficiency=False,
    honours=paper.ALGORITHM_2_HONOURS | {"init", "user_antennas"},
)
