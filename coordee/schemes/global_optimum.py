"""`global`: the controller gathers every channel, and returns the optimal precoders with a proof."""

from coordee.model.problem import Problem
from coordee.model.units import Complexes
from coordee.runtime.node import Controller, Program
from coordee.runtime.scheme import Scheme
from coordee.schemes.protocol import gather


def controller(node: Controller) -> Program[None]:
    return gather.controller(node, _proven)


def _proven(node: Controller, problem: Problem) -> Complexes:
    from coordee.engine.proof import prove

    proof = prove(
        problem, node.options.gap, node.options.max_work, lambda best, bound: node.note(eta=best, bound=bound)
    )
    node.note(eta=proof.ee_nat_per_j_hz, bound=proof.bound_nat_per_j_hz)
    left = proof.bound_nat_per_j_hz / proof.ee_nat_per_j_hz - 1 if proof.ee_nat_per_j_hz else 0.0
    node.extras |= {"ee_bound_nat_per_j_hz": proof.bound_nat_per_j_hz, "gap": left, "work": proof.steps}
    node.stop_reason = None if proof.closed else "max_work"
    return proof.precoders


SCHEME = Scheme(
    "global",
    controller,
    gather.station,
    honours=frozenset({"gap", "max_work", "loss", "controller_host"}),
    # The proof is about the true channels, so it covers no estimate of them.
    refuses=lambda options, demands: ["csi_error_db"] * (options.csi_error_db is not None),
    round_cost=gather.round_cost,
    still_only=True,
)
