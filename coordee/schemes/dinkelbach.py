"""`dinkelbach`: the paper's inner loop, never restarted, with η set to the efficiency reached."""

from dataclasses import replace

from coordee.runtime.node import Controller, Program
from coordee.schemes import paper
from coordee.schemes.protocol.referee import referee_for


def controller(node: Controller) -> Program[None]:
    referee = referee_for(node)
    node.next_outer_step()
    yield from referee.restart(eta=0.0)  # only to learn the start's efficiency
    referee.consider_keeping()
    while True:
        eta = referee.efficiency
        yield from paper.algorithm_2(node, referee, eta)
        # Under floors the first η is that of a start which misses them, and may be too high.
        if referee.progress_from(eta) <= node.options.epsilon or node.must_stop():
            break
        node.next_outer_step()
    yield from referee.stop()


SCHEME = replace(
    paper.SCHEME,
    name="dinkelbach",
    controller=controller,
    needs_bracket=False,
    honours=paper.ALGORITHM_2_HONOURS | paper.DEMANDS | {"epsilon", "init"},
)
