"""`admm`, and the parts of the node interface that it uses."""

import numpy as np
import pytest
from scipy.optimize import minimize

import coordee
from coordee.schemes import admm
from tests.support import assert_sound, cell_of, ragged_problem


def test_it_comes_within_two_per_cent_of_fast_with_no_controller():
    ours, theirs = (
        [coordee.solve("macro", name, draw=draw).summary() for draw in range(6)] for name in ("admm", "fast")
    )
    assert sum(each["ee_nat_per_j_hz"] for each in ours) > 0.98 * sum(each["ee_nat_per_j_hz"] for each in theirs)
    assert all(
        each["converged"] and "controller" not in "".join(each["traffic"]["signalling"]["by_link"]) for each in ours
    )


@pytest.mark.parametrize("seed", range(8))
def test_it_is_sound_on_any_network_and_backhaul(seed):
    problem, settings = ragged_problem(seed), [{}, {"bits": 4}, {"loss": 0.3}, {"delay_rounds": 1}][seed % 4]
    assert assert_sound(problem, coordee.solve(problem, "admm", **settings))["converged"]


def test_it_needs_nothing_that_a_users_scheme_lacks():
    assert np.array_equal(
        *(coordee.solve("macro", name, bits=5, penalty=2).precoders for name in ("admm", admm.__file__))
    )


@pytest.mark.parametrize("scheme", ["admm", "fast", "paper", "fast:topology=mesh", "central"])
@pytest.mark.parametrize("budget", [1000, 9000, 14_208, 30_000])
def test_a_budget_with_headers_holds(scheme, budget):
    (summary,) = coordee.compare("macro", scheme, bit_budget_with_headers=budget).summary()
    assert summary["traffic"]["signalling"]["bits_with_headers"] <= budget
    assert budget < 30_000 or summary["rounds"]


@pytest.mark.parametrize("restraint", ["caps_w", "penalties"])
def test_a_restrained_response_is_as_good_as_a_general_optimisers(restraint):
    cell = cell_of(coordee.load_problem(), 0)
    cell = cell.renewed({"all_noise_w": np.full(6, cell.noise_w[0])}).relative_to_noise()
    caps = 0.2 * cell.radiate(cell.respond(1.0, 0.0, 0.1))[1][2:]

    def value(w):
        amplitude, caused = cell.radiate(w)
        penalty = 3 * ((caused[2:] - caps).clip(0) ** 2).sum() / 2 if restraint == "penalties" else 0
        return np.log1p(abs(amplitude) ** 2 / (1 + caused[:2])).sum() - 0.1 * (abs(w) ** 2).sum() - penalty

    def beams(x):
        return x.view(complex).reshape(2, 4)

    given = (
        {"caps_w": np.r_[0, 0, caps]} if restraint == "caps_w" else {"penalties": 3.0, "targets_w": np.r_[0, 0, caps]}
    )
    ours = cell.respond(1.0, 0.0, 0.1, **given)
    limits = [{"type": "ineq", "fun": lambda x: 1 - cell.radiate(beams(x))[1][2:] / caps}] * (restraint == "caps_w")
    starts = np.random.default_rng(0).standard_normal((4, 16)) / 4
    best = max(-minimize(lambda x: -value(beams(x)), x, method="SLSQP", constraints=limits).fun for x in starts)
    assert value(ours) > 0.99 * best
    assert restraint != "caps_w" or (cell.radiate(ours)[1][2:] <= caps * (1 + 1e-9)).all()


def test_a_scalar_can_be_quantised_and_is_counted_as_sent():
    received = []

    class Sending:
        def station(self, node):
            if node.address == 0:
                yield node.send(1, rough=node.quantised(-np.pi), fine=node.quantised(np.pi, 6), exact=np.pi)
            elif node.address == 1:
                received.append(dict((yield node.receive(0))))

    signalling = coordee.solve("macro", Sending(), bits=4).summary()["traffic"]["signalling"]
    assert signalling["bits_by_kind"] == {"rough": 16, "fine": 22, "exact": 64}
    assert received == [{"rough": -3.125, "fine": round(np.pi * 512) / 512, "exact": np.pi}]
