"""Minimum-rate (QoS) constraints, against limits from cone programs and optima from SLSQP."""

import json
import math

import numpy as np
import pytest

import coordee
from tests.support import CASES, assert_sound, case, cli, mpi_cli, rates_of

KNOWN = json.loads((CASES / "expected-floors.json").read_text())


def solved(name, scheme, min_rate, **settings):
    problem = case(name).replace(min_rate_bit_per_s=min_rate)
    result = coordee.solve(problem, scheme, **settings)
    summary = assert_sound(problem, result)
    short = rates_of(problem, result.precoders) * problem.bandwidth_hz / math.log(2) < 0.999 * np.array(min_rate)
    assert (summary["floors_met"], summary["users_below_floor"]) == (not short.any(), np.flatnonzero(short).tolist())
    return summary


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize(("scheme", "share"), [("fast", 0.98), ("dinkelbach", 0.95)])
def test_min_rates_are_met_near_the_best_known_efficiency(name, scheme, share):
    summary = solved(name, scheme, KNOWN[name]["min_rate_bit_per_s"])
    assert summary["floors_met"] and summary["ee_nat_per_j_hz"] >= share * KNOWN[name]["best_known_ee_nat_per_j_hz"]


@pytest.mark.parametrize("scheme", ["paper", "central"])
@pytest.mark.slow
def test_the_bisection_meets_them_too(scheme):
    known = KNOWN["macro-46dbm"]
    summary = solved("macro-46dbm", scheme, known["min_rate_bit_per_s"], epsilon=1e-3)
    assert summary["floors_met"] and summary["ee_nat_per_j_hz"] >= 0.97 * known["best_known_ee_nat_per_j_hz"]


@pytest.mark.parametrize("name", KNOWN)
def test_both_sides_of_the_exact_limit(name):
    limit = KNOWN[name]["highest_common_floor_bit_per_s"]
    assert solved(name, "fast", 0.98 * limit)["floors_met"]
    beyond = solved(name, "fast", 1.02 * limit)
    assert not beyond["floors_met"] and beyond["stopped_by"] == "min_rate_bit_per_s" and beyond["rounds"] < 300
    assert beyond["least_rate_bit_per_s"] > 0.8 * limit


def test_min_rates_out_of_reach_name_the_users_and_claim_no_proof():
    ran = cli("solve", "--scheme", "dinkelbach", "--set", "min_rate_bit_per_s=0,0,0,1e9,0,0")
    assert ran.status == 0 and "left user 3 below the minimum rate" in ran.err and "no proof" in ran.err


def test_min_rates_hold_over_mpi_on_an_impaired_backhaul():
    settings = {"min_rate_bit_per_s": 2e6, "bits": 8, "loss": 0.2, "topology": "mesh"}
    summary = mpi_cli(4, "solve", "--scheme", "fast", *(f"--set={k}={v}" for k, v in settings.items()), "--json").json()
    assert summary["floors_met"] and summary == coordee.solve("macro", "fast", **settings).summary()
    assert summary["traffic"]["signalling"]["by_kind"].keys() <= {
        "interference",
        "price",
        "rate",
        "power",
        "eta",
        "range",
        "floor_share",
        "keep",
        "damp",
        "trapped",
        "stop",
    }


@pytest.mark.slow
def test_track_holds_a_min_rate_on_the_mean():
    free, held = (
        coordee.solve(
            "macro", "track", speed_kmh=30, backhaul="fibre", duration_s=0.6, min_rate_bit_per_s=min_rate
        ).summary()
        for min_rate in (None, 2e6)
    )
    assert free["least_rate_bit_per_s"] < 1e6 and held["floors_met"]


def test_unfairness_is_shown_with_its_remedy():
    ran, summary = cli("solve", "--scheme", "fast"), coordee.solve("macro", "fast").summary()
    rates = np.array(summary["user_rate_nat_per_s_hz"])
    assert f"{(rates == 0).sum()} of the 6 users are unserved" in ran.out and "min_rate_bit_per_s" in ran.out
    assert summary["jain_index"] == pytest.approx(rates.sum() ** 2 / (6 * (rates**2).sum()))


def test_fast_sends_only_what_its_controller_reads():
    kinds = coordee.solve("macro", "fast", min_rate_bit_per_s=1e6).summary()["traffic"]["signalling"]["by_kind"]
    assert set(kinds) == {"interference", "power", "price", "rate", "floor_share", "eta", "keep", "damp", "stop"}
