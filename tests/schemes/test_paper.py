import numpy as np
import pytest
from scipy.special import lambertw

import coordee
from coordee.backhaul.frames import SIGNALLING
from coordee.results.result import record_of
from coordee.schemes.registry import find
from tests.joint_slsqp import checked_efficiency
from tests.support import CASE_NAMES, EXPECTED, STILL_SCHEMES, assert_sound, case, cli, gaussian, ragged_problem


@pytest.mark.parametrize("name", CASE_NAMES)
@pytest.mark.slow_after(2)
def test_the_reference_cases_are_met(name):
    problem = case(name)
    summary, expected = assert_sound(problem, coordee.solve(problem)), EXPECTED[name]["paper"]
    assert summary["ee_nat_per_j_hz"] == pytest.approx(expected["ee_nat_per_j_hz"], rel=1e-9)
    assert (summary["outer_steps"], summary["rounds"]) == (expected["outer_steps"], expected["rounds"])
    assert summary["converged"]

    summary, expected = assert_sound(problem, coordee.solve(problem, "wmmse")), EXPECTED[name]["wmmse"]
    assert summary["sum_rate_nat_per_s_hz"] == pytest.approx(expected["sum_rate_nat_per_s_hz"], rel=1e-7)
    assert summary["rounds"] == expected["rounds"]


@pytest.mark.parametrize("limit_w", [0.5, 100])
@pytest.mark.parametrize("scheme", ["paper", "dinkelbach", "fast", "uncoordinated", "central", "power-mrt"])
def test_one_link_reaches_the_closed_form(scheme, limit_w):
    h = gaussian(np.random.default_rng(0), 1, 1, 3)
    gain, idle_w, xi = np.vdot(h, h).real / 0.5, 13.0, 2.0
    surplus = gain * idle_w / xi - 1
    power_w = min((surplus / lambertw(surplus / np.e).real - 1) / gain, limit_w)
    tight = {"fast": {"tolerance": 1e-12}, "uncoordinated": {}}.get(scheme, {"delta": 1e-11, "epsilon": 1e-8})
    problem = coordee.Problem(h, noise_w=0.5, power_max_w=limit_w, pa_inefficiency=xi)
    summary = coordee.solve(problem, scheme, **tight).summary()
    assert summary["ee_nat_per_j_hz"] == pytest.approx(np.log1p(gain * power_w) / (xi * power_w + idle_w), rel=1e-8)
    assert summary["tx_power_w"][0] == pytest.approx(power_w, rel=1e-3)


@pytest.mark.parametrize("scheme", ["paper", "power-random"])
@pytest.mark.parametrize("seed", range(4))
def test_g_never_falls_within_an_outer_step(scheme, seed):
    problem = ragged_problem(seed)
    progress = record_of(coordee.solve(problem, scheme, epsilon=1e-2)).progress
    g = progress.sum_rate_nat_per_s_hz - progress.notes["eta"] * problem.pa_inefficiency * progress.tx_power_w.sum(1)
    np.testing.assert_allclose(progress.notes["g"], g, atol=1e-9)
    assert np.diff(g)[np.diff(progress.round) > 0].min() > -1e-10


def test_only_the_papers_quantities_cross_and_all_are_counted():
    result = coordee.solve(case("ragged"))
    summary, ledger = result.summary(), record_of(result).ledger
    k, n, steps, rounds = 3, 6, summary["outer_steps"], summary["rounds"]
    exchanges, signalling = rounds + steps, summary["traffic"]["signalling"]
    assert signalling["by_kind"] == {
        "interference": exchanges * k * n,
        "power": exchanges * k,
        "s": exchanges * n + rounds * (k - 1) * n,
        "mu2": exchanges * n + rounds * (k - 1) * n,
        "eta": steps * k,
        "stop": 0,
    }
    assert signalling["messages"] == k * (4 * exchanges + 1)
    assert signalling["bits"] == 64 * signalling["reals"] == 64 * sum(signalling["by_kind"].values())
    assert signalling["paper_formula_reals"] == pytest.approx(steps * (3 * (rounds / steps) * n + k + 1))
    for groups in (signalling["by_link"].values(), signalling["by_outer_step"]):
        assert sum(group["reals"] for group in groups) == signalling["reals"]
    forms = [ledger.forms[form] for form in set(ledger["form"][ledger["phase"] == SIGNALLING])]
    assert {part.coding for form in forms for part in form.parts} == {"real", "signal"}


def awkward_problems():
    h = gaussian(np.random.default_rng(2), 3, 4, 2)
    base = coordee.Problem(h, [0, 1, 2, 2], noise_w=0.5, power_max_w=4)
    deaf = h.copy()
    deaf[:, 1] = 0
    return {
        "one cell": coordee.Problem(h[:1], noise_w=0.5, power_max_w=4),
        "one antenna": coordee.Problem(h[..., :1], base.serving, noise_w=0.5, power_max_w=4),
        "more users than antennas, and empty cells": base.replace(serving=1),
        "an all-zero channel": base.replace(channels=deaf),
        "only zero channels": base.replace(channels=0 * h),
        "equal channels": base.replace(channels=np.ones_like(h)),
        "a zero weight": base.replace(weights=[0, 1, 0, 2]),
        "only zero weights": base.replace(weights=0),
        "a zero limit": base.replace(power_max_w=[0, 4, 4]),
        "only zero limits": base.replace(power_max_w=0),
        "-60 dB": base.replace(noise_w=4e6),
        "+100 dB": base.replace(noise_w=4e-10),
    }


@pytest.mark.parametrize("name", awkward_problems())
@pytest.mark.slow_after(3)
def test_awkward_problems_give_sound_results_in_every_scheme(name):
    problem = awkward_problems()[name]
    for scheme in STILL_SCHEMES:
        known = find(scheme)
        if known.programs.transmits_jointly:
            checked_efficiency(problem, problem.cells)
            continue
        limit = {"max_rounds": 60} if "max_rounds" in known.accepts.settings else {}
        assert_sound(problem, coordee.solve(problem, scheme, **limit))
    for scheme in ("paper", "fast"):
        assert_sound(problem, coordee.solve(problem, scheme, bits=4, topology="mesh", report_users=1, max_rounds=30))


@pytest.mark.parametrize("scheme", ["paper", "fast", "wmmse", "power-mrt", "uncoordinated"])
@pytest.mark.slow_after(2)
def test_scaling_channels_and_noise_together_changes_nothing(scheme):
    problem = case("ragged")
    plain = coordee.solve(problem, scheme)
    for factor in (1e-12, 1e12):
        scaled = coordee.solve(
            problem.replace(channels=problem.channels * factor, noise_w=problem.noise_w * factor**2), scheme
        )
        np.testing.assert_allclose(scaled.precoders, plain.precoders, atol=1e-6)
        assert scaled.summary()["rounds"] == plain.summary()["rounds"]


def test_reaching_max_rounds_is_not_convergence():
    summary = coordee.solve(case("macro-30dbm"), max_rounds=38).summary()
    assert (summary["converged"], summary["stopped_by"], summary["rounds"]) == (False, "max_rounds", 38)
    assert coordee.solve(case("macro-30dbm"), max_rounds=39).summary()["converged"]
    assert "NOT converged: stopped by max_rounds" in cli("solve", "--set", "max_rounds=2").out


def test_random_starts_are_seeded():
    one, again, other = (
        coordee.solve(case("ragged"), init="random", seed=s, max_rounds=5).precoders for s in (1, 1, 2)
    )
    assert np.array_equal(one, again)
    assert not np.allclose(one, other)
