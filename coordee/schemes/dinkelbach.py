"""`dinkelbach`: the paper's inner loop, never restarted, with η set to the efficiency reached."""

from dataclasses import replace

from coordee.runtime.node import Controller, Program
from coordee.schemes import paper
from coordee.schemes.protocol.referee import Referee


def controller(node: Controller) -> Program[None]:
    referee = Referee(node)
    node.next_outer_step()
    yield from referee.restart(eta=0.0)  # only to learn the start's efficiency
    referee.consider_keeping()
    while True:
        eta = referee.efficiency
        yield from paper.algorithm_2(node, referee, eta)
        if referee.efficiency - eta <= node.options.epsilon or node.must_stop():
            break
        node.next_outer_step()
    yield from referee.stop()


SCHEME = replace(
    paper.SCHEME,
    name="dinkelbach",
    controller=controller,
    needs_bracket=False,
    honours=paper.ALGORITHM_2_HONOURS | {"epsilon", "init"},
)
