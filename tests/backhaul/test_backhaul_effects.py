from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coordee
from coordee import CONTROLLER
from coordee.results.result import record_of
from tests.support import assert_sound, case, ragged_problem


def signalling_of(result):
    return result.summary()["traffic"]["signalling"]


@pytest.mark.parametrize("scheme", ["paper", "dinkelbach", "fast"])
def test_topology_changes_the_traffic_and_not_the_answer(scheme):
    problem = case("ragged")
    star, mesh, hosted = (
        coordee.solve(problem, scheme, **s) for s in ({}, {"topology": "mesh"}, {"controller_host": 1})
    )
    assert np.array_equal(mesh.precoders, star.precoders)
    assert np.array_equal(hosted.precoders, star.precoders)
    assert "bs0->bs2" in signalling_of(mesh)["by_link"]
    paid = {link: totals for link, totals in signalling_of(star)["by_link"].items() if "bs1" not in link}
    assert signalling_of(hosted)["by_link"] == paid
    assert signalling_of(hosted)["free_messages"] == signalling_of(star)["messages"] / 3


def test_bits_are_counted_as_encoded_and_change_what_is_computed():
    problem = case("macro-46dbm")
    exact, fine, coarse = (coordee.solve(problem, "wmmse", bits=bits) for bits in (None, 40, 3))
    counts = signalling_of(coarse)
    for kind, width in {"interference": 3, "s": 3, "mu2": 3, "power": 64, "eta": 64}.items():
        assert counts["bits_by_kind"][kind] == width * counts["by_kind"][kind]
    np.testing.assert_allclose(fine.precoders, exact.precoders, atol=1e-4)
    assert abs(coarse.precoders - exact.precoders).max() > 0.1


def received_by_bs0(**settings):
    """Send the numbers 1 to 200 as a per-user value and as a control value, and return what arrived."""
    received = []

    def controller(node):
        for number in range(1, 201):
            yield node.send(0, per_user=np.array([float(number)]), control=number)

    def station(node):
        for _ in range(200 * (node.address == 0)):
            message = yield node.receive(CONTROLLER)
            received.append((message["per_user"][0], message["control"]))

    result = coordee.solve("macro", SimpleNamespace(controller=controller, station=station), **settings)
    return *np.array(received).T, signalling_of(result)


def test_a_lost_value_is_replaced_by_the_last_and_control_is_resent():
    values, controls, counts = received_by_bs0(loss=0.3)
    assert controls.tolist() == list(range(1, 201))
    stale = values != controls
    assert values[0] == 1
    assert np.array_equal(values[stale], values[np.flatnonzero(stale) - 1])
    assert stale.mean() == pytest.approx(0.3, abs=0.1)
    assert counts["messages"] == counts["by_kind"]["control"] == 200 + counts["lost_messages"]
    assert np.array_equal(received_by_bs0(loss=0.3)[0], values)
    assert not np.array_equal(received_by_bs0(loss=0.3, seed=1)[0], values)


def test_late_values_are_late_by_the_delay():
    values, controls, _ = received_by_bs0(delay_rounds=3)
    assert values.tolist() == np.maximum(controls - 3, 1).tolist()


def test_the_receiver_gets_the_decoded_value():
    values, controls, _ = received_by_bs0(bits=2)
    assert len(set(values)) < 20
    assert len(set(controls)) == 200


def test_a_bs_that_drops_out_falls_silent_and_keeps_its_precoders():
    result = coordee.solve(case("macro-46dbm"), "dinkelbach", dropout_bs=1, dropout_round=4)
    record = record_of(result)
    assert record.ledger["round"][record.ledger.counted() & (record.ledger["sender"] == 1)].max() == 3
    powers_w = record.progress.tx_power_w
    assert set(powers_w[3:, 1]) == {powers_w[3, 1]} != {powers_w[2, 1]}
    assert result.summary()["tx_power_w"][1] == pytest.approx(powers_w[3, 1])
    assert len(set(powers_w[3:, 0])) > 5


@given(
    st.integers(0, 10**6),
    st.sampled_from(["paper", "dinkelbach", "fast", "power-mrt"]),
    st.fixed_dictionaries(
        {},
        optional={
            "topology": st.just("mesh"),
            "bits": st.sampled_from([1, 3, 8]),
            "loss": st.sampled_from([0.2, 0.9]),
            "delay_rounds": st.just(2),
            "report_users": st.integers(0, 2),
            "dropout_round": st.integers(1, 3),
        },
    ),
)
def test_impaired_runs_end_by_themselves_and_report_the_truth(seed, scheme, settings):
    problem = ragged_problem(seed, snr_db=0)
    settings |= {"dropout_bs": 0} if "dropout_round" in settings else {}
    settings |= {} if scheme == "fast" else {"epsilon": 0.02, "delta": 0.01}
    assert assert_sound(problem, coordee.solve(problem, scheme, **settings))["converged"]


@pytest.mark.parametrize("topology", ["star", "mesh"])
@pytest.mark.parametrize("scheme", ["paper", "dinkelbach", "fast"])
def test_budgets_hold_and_more_never_buys_less(scheme, topology):
    problem, common = case("macro-46dbm"), {"topology": topology, "backhaul": "fibre"}
    for name, limits in {"bit_budget": [0, 3000, 4000, 9000, 60_000], "deadline_s": [0.001, 0.03, 0.05, 0.4]}.items():
        efficiencies = []
        for limit in limits:
            summary = assert_sound(problem, coordee.solve(problem, scheme, **common, **{name: limit}))
            spent = {
                "bit_budget": summary["traffic"]["signalling"]["bits"],
                "deadline_s": summary["coordination_time_s"],
            }
            assert spent[name] <= limit
            assert summary["converged"] or (summary["stopped_by"] == name and spent[name] >= limit - limits[2])
            efficiencies.append(summary["ee_nat_per_j_hz"])
        assert 0 < efficiencies[0] < efficiencies[-1]
        assert all(less <= more for less, more in pairwise(efficiencies))


def test_a_generous_budget_changes_nothing():
    plain, budgeted = (coordee.solve(case("ragged"), **s) for s in ({}, {"bit_budget": 10**9}))
    assert np.array_equal(plain.precoders, budgeted.precoders)
    assert signalling_of(plain) == signalling_of(budgeted)


def test_central_sends_nothing_if_its_one_round_does_not_fit():
    short, enough = (coordee.solve(case("macro-30dbm"), "central", bit_budget=b).summary() for b in (12_287, 12_288))
    assert (short["traffic"]["signalling"]["bits"], short["converged"], enough["converged"]) == (0, False, True)


def test_limited_reports_keep_the_bits_of_a_bs_level():
    def bits_per_bs_and_exchange(cells, **settings):
        result = coordee.solve("macro", "fast", cells=cells, max_rounds=1, **settings)
        return sum(signalling_of(result)["bits_by_kind"][kind] for kind in ("interference", "price")) / cells

    assert len({bits_per_bs_and_exchange(cells, report_users=6) for cells in (7, 19, 57)}) == 1
    assert bits_per_bs_and_exchange(19) > 2.5 * bits_per_bs_and_exchange(7)


def test_a_bs_reports_on_the_users_that_it_disturbs_most():
    problem = case("macro-46dbm")
    ledger = record_of(coordee.solve(problem, "fast", report_users=2)).ledger
    first = np.flatnonzero(ledger.counted() & (ledger["sender"] == 0))[0]
    strongest = 2 + np.argsort(-np.linalg.norm(problem.channels[0, 2:], axis=1))[:2]
    assert ledger.values_of(first)["users"].ravel().tolist() == sorted(strongest)
    for topology in ("star", "mesh"):
        everyone = coordee.solve(problem, "fast", report_users=4, topology=topology)
        assert np.array_equal(everyone.precoders, coordee.solve(problem, "fast").precoders)
