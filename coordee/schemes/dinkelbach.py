"""`dinkelbach`: the paper's inner loop, never restarted, with η set to the efficiency reached."""

from dataclasses import replace

from coordee.engine.lanes.jobs import DINKELBACH
from coordee.runtime.node import Controller, Program
from coordee.runtime.scheme import About, Accepts, Scheme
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
        if referee.has_reached(eta) or node.must_stop():
            break
        node.next_outer_step()
    yield from referee.stop()


SCHEME = Scheme(
    "dinkelbach",
    replace(paper.PROGRAMS, controller=controller, needs_bracket=False),
    Accepts(paper.ALGORITHM_2_HONOURS | paper.DEMANDS | {"epsilon", "init"}),
    compiled=replace(paper.LANES, outer_loop=DINKELBACH).compiled(),
    about=About(
        "Algorithm 2, never restarted, with η set to the efficiency reached", paper.SENDS, runs_algorithm_2=True
    ),
)
