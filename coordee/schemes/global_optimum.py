"""`global`: the controller gathers all CSI, and returns the optimal precoders with a proof.

It has no update equation. It starts from the result of `fast`, and searches until an upper bound on the paper's problem
(5) lies within `gap` of the best efficiency found, or `max_work` is spent. The search is in coordee/proof/, and
docs/background/algorithms.md describes it.

Messages. Each BS sends its channels to all users once, and receives its own users' precoders.
"""

from collections.abc import Sequence

from coordee.environment.problem import Problem
from coordee.model.units import Complexes
from coordee.proof.prover import prove
from coordee.runtime.node import Controller, Program
from coordee.runtime.plan import InTime
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes.compiled import fast
from coordee.schemes.protocol import gather
from coordee.settings.options import PROCESSORS, Options
from coordee.simulator.cells import Known


def controller(node: Controller) -> Program[None]:
    return gather.controller(node, _proven)


def _proven(node: Controller, problem: Problem) -> Complexes:
    (start,) = fast.precoders_for(node.network.compiled, Known.exactly(problem.channels[None]), Options.tolerance)
    options = node.options
    proof = prove(problem, start, options.gap, options.max_work, lambda best, bound: node.note(eta=best, bound=bound))
    node.note(eta=proof.ee_nat_per_j_hz, bound=proof.bound_nat_per_j_hz)
    left = proof.bound_nat_per_j_hz / proof.ee_nat_per_j_hz - 1 if proof.ee_nat_per_j_hz else 0.0
    node.extras |= {"ee_bound_nat_per_j_hz": proof.bound_nat_per_j_hz, "gap": left, "work": proof.steps}
    node.stop_reason = None if proof.closed else "max_work"
    return proof.precoders


def _refuses(options: Options, demands: Sequence[str]) -> list[str]:
    """Return the settings that it cannot take. The proof covers no CSI estimate, and a reference counts no flops."""
    return [name for name in ("csi_error_db", *PROCESSORS) if getattr(options, name) is not None]


SCHEME = Scheme(
    "global",
    Programs(gather.station, controller, round_cost=gather.round_cost, sends_coordinates=True),
    Accepts(frozenset({"gap", "max_work", "loss", "controller_host", "subspace"}), refuses=_refuses),
    InTime.NEVER,
    about=About(
        "The controller gathers all CSI, and finds the globally optimal precoders with a proof",
        title="Global optimum",
        sends="channels up, and precoders down",
        columns=("ee_bound_nat_per_j_hz",),
    ),
)
