"""Joint transmission, against best known values, closed forms, and scores worked out apart from the package."""

import json
import types

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import minimize_scalar

import coordee
from coordee.results.result import record_of
from tests import joint_slsqp
from tests.joint_slsqp import checked_efficiency
from tests.support import CASES, ROOT, case, cli, efficiency_of, gaussian, mpi_cli, ragged_problem, rows_of

BEST_KNOWN = json.loads((CASES / "expected-joint.json").read_text())
EXAMPLE = ROOT / "docs/examples/joint_zf.py"
THIN_HUB = {"wiring": "hub", "rate_bit_per_s": 5e7}


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_it_reaches_the_best_known_values(name):
    for size in (1, 2, 3):
        assert checked_efficiency(case(name), size) >= 0.999 * BEST_KNOWN[name][f"cluster_size={size}"]


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("seed", range(30))
def test_it_is_as_good_as_slsqp_on_ragged_problems(seed):
    problem = ragged_problem(seed, snr_db=[-10, 10, 30][seed % 3])
    for size in {1, min(2, problem.cells), problem.cells}:
        assert checked_efficiency(problem, size) >= 0.99 * joint_slsqp.best_by_slsqp(problem, size, starts=3)


@pytest.mark.parametrize("power_max_w", [[0.01, 0.03, 0.0], [1e4, 1e4, 1e4]])
def test_one_user_gets_the_closed_form(power_max_w):
    """Under tight limits the BSs' amplitudes add. Under loose ones they act as one array."""
    channels = gaussian(np.random.default_rng(0), 3, 1, 4)
    problem = coordee.Problem(channels, [0], noise_w=1, power_max_w=power_max_w)
    lengths, idle_w = np.linalg.norm(channels[:, 0], axis=1), problem.idle_power_w
    best = np.log1p((lengths @ np.sqrt(power_max_w)) ** 2) / (sum(power_max_w) + idle_w)
    if power_max_w[2]:
        best = -minimize_scalar(lambda p: -np.log1p(p * lengths @ lengths) / (p + idle_w), bounds=(0, 100)).fun
    assert checked_efficiency(problem, 3) == pytest.approx(best, rel=1e-5)


def test_clusters_of_one_are_coordinated_beamforming_with_the_messages_of_central():
    problem = case("ragged")
    result = coordee.solve(problem, "joint", cluster_size=1, rate_bit_per_s=1e3)
    summary, own = result.summary(), (np.arange(problem.users), problem.serving)
    assert (summary["shared_data_bit_per_s"], summary["shared_data_by_link"]) == (0, {})
    assert summary["serving_stations"] == problem.serving[:, None].tolist()
    precoders = result.precoders.reshape(problem.users, problem.cells, -1)[own]
    assert summary["ee_nat_per_j_hz"] == pytest.approx(efficiency_of(problem, precoders))
    central = coordee.solve(problem, "central", solver="fast").summary()
    assert summary["traffic"]["signalling"]["by_link"] == central["traffic"]["signalling"]["by_link"]


@pytest.mark.parametrize(("size", "flags"), [(2, 12), (3, 0)])
def test_a_bs_is_sent_the_rows_of_the_users_that_it_serves(size, flags):
    signalling = coordee.solve("macro", "joint", cluster_size=size).summary()["traffic"]["signalling"]
    assert signalling["bits"] == (3 * 6 + 6 * size) * 4 * 2 * 64 + flags
    fits, too_few = (
        coordee.solve("macro", "joint", cluster_size=size, bit_budget=signalling["bits"] - less).summary()
        for less in (0, 1)
    )
    assert fits["converged"] and (too_few["stopped_by"], too_few["shared_data_bit_per_s"]) == ("bit_budget", 0)


def test_a_deadline_cuts_the_search_short_and_still_gets_an_answer():
    whole, cut = (
        coordee.solve("small-cell", "joint", flops_per_s=1e8, latency_s=1e-4, deadline_s=deadline_s).summary()
        for deadline_s in (1.0, 0.005)
    )
    assert cut["coordination_time_s"] <= 0.005 < whole["coordination_time_s"]
    assert cut["rounds"] == 1 and cut["ee_bit_per_j"] > 0.95 * whole["ee_bit_per_j"]


@pytest.mark.parametrize(
    "settings",
    [
        {"cluster_size": 2, "bits": 5, "report_users": 3, "flops_per_s": 1e9, **THIN_HUB},
        {"antennas": [8, 1, 2], "users_per_cell": [1, 0, 3], "wiring": "ring", "rate_bit_per_s": 1e7, "starts": 9},
    ],
)
def test_a_compiled_sweep_equals_one_that_passes_messages(tmp_path, settings):
    for name in ("compiled", "messages"):
        how = {"out": tmp_path / name, "messages": name == "messages", "precoders": True, "draws": 4, "jobs": 1}
        coordee.sweep("small-cell", schemes="joint", **how, **settings)
    for one, other in zip(*(rows_of(tmp_path / name / "draws.csv") for name in ("compiled", "messages")), strict=True):
        assert float(one["shared_data_bit_per_s"]) > 0
        for column, text in one.items():
            assert text == other[column] or float(text) == pytest.approx(float(other[column]), rel=1e-6), column
    compiled, messages = (np.load(tmp_path / name / "precoders-0-joint.npy") for name in ("compiled", "messages"))
    np.testing.assert_allclose(compiled, messages, atol=1e-6)


def test_a_stored_run_is_scored_again_on_another_backhaul(tmp_path):
    ran = cli("solve", "small-cell", "--scheme", "joint", "--set", "backhaul=dsl", "--out", tmp_path / "run", "--mat")
    assert ran.status == 0 and "shared data" in ran.out and "overloads" in ran.err
    stored = coordee.load_run(tmp_path / "run")
    offered = stored.summary()["shared_data_by_link"].values()
    assert max(record_of(stored).link_loads.values()) == pytest.approx(max(offered) / 20e6)  # what wiring.png shows
    assert stored.summary()["format_version"] == 5 and stored.precoders.shape == (6, 12)
    mat = loadmat(tmp_path / "run/result.mat")
    assert mat["serving_stations"].shape == (6, 3) and np.array_equal(mat["precoders"], stored.precoders)
    for links in ({"backhaul": "ideal"}, {"backhaul": "fibre", **THIN_HUB}):
        retimed, fresh = coordee.load_run(tmp_path / "run", **links), coordee.solve("small-cell", "joint", **links)
        assert retimed.summary() == fresh.summary() and retimed.history == fresh.history
        scores = coordee.evaluate("small-cell", stored.precoders, **links)
        assert scores["ee_bit_per_j"] == pytest.approx(fresh.summary()["ee_bit_per_j"])
        assert scores["ee_bit_per_j"] != pytest.approx(stored.summary()["ee_bit_per_j"], rel=0.01)
    (tmp_path / "run/checksums.json").unlink()  # its files must then prove one another
    (tmp_path / "run/result.mat").unlink()
    assert cli("solve", "--out", tmp_path / "run", "--overwrite").status == 0


def test_over_time_signalling_has_priority_on_a_link():
    settings = {"speed_kmh": 3, "duration_s": 0.03, "wiring": "hub", "rate_bit_per_s": 1e7}
    summary = coordee.solve("small-cell", "joint", **settings).summary()
    left_bit_per_s = 1e7 - (6 * 4 * 2 * 64 + 320) / 1e-3  # the same in both directions of each link
    rates = np.reshape(summary["user_rate_nat_per_s_hz"], (3, 2)).sum(axis=1) * 1e7 / np.log(2)
    carried = np.r_[2 * rates, rates.sum() - rates]
    assert carried.max() == pytest.approx(left_bit_per_s, rel=1e-6)
    assert summary["shared_data_bit_per_s"] == pytest.approx(2 * rates.sum())


def test_over_time_a_user_that_becomes_active_is_served_at_once_and_within_the_limits():
    active = np.ones((12, 6), bool)
    active[:8, 0] = active[10:, 3] = False
    problem = coordee.load_problem("small-cell")
    result = coordee.solve(problem, "joint", busy=active, latency_s=0.002)
    rates, powers_w = zip(*(joint_slsqp.rates_and_powers(problem, w) for w in result.precoders_by_slot), strict=True)
    assert rates[7][0] == 0 < rates[8][0] and rates[10][3] == 0
    assert (np.array(powers_w) <= problem.power_max_w * (1 + 1e-9)).all()
    assert result.summary()["user_rate_nat_per_s_hz"] == pytest.approx(np.mean(rates[2:], axis=0))


@pytest.mark.parametrize("time", [{}, {"speed_kmh": 3, "load": 0.5, "duration_s": 0.01, "latency_s": 0.001}])
def test_subspace_gives_the_same_precoders_from_fewer_bits(time):
    settings = {"antennas": [24, 4, 32], "cluster_size": 2, "tolerance": 1e-6, **time}
    whole, reduced = (coordee.solve("small-cell", "joint", subspace=each, **settings) for each in (False, True))
    np.testing.assert_allclose(reduced.precoders, whole.precoders, atol=1e-6)
    bits = [each.summary()["traffic"]["signalling"]["bits"] for each in (whole, reduced)]
    assert bits[1] < bits[0] / 3


def test_prediction_helps_moving_users():
    settings = {"speed_kmh": 15, "duration_s": 0.1, "latency_s": 0.002, "starts": 1}
    old, predicted = (coordee.solve("small-cell", "joint", predict=p, **settings).summary() for p in (False, True))
    assert predicted["ee_bit_per_j"] > 1.2 * old["ee_bit_per_j"]


@pytest.mark.parametrize(
    ("scheme", "setting"),
    [
        *(("joint", each) for each in ("min_rate_bit_per_s=1e6", "user_antennas=2", "topology=mesh", "neighbours=1")),
        ("fast", "cluster_size=2"),
        (EXAMPLE, "cluster_size=2"),
    ],
)
def test_what_it_cannot_serve_is_refused_by_name(scheme, setting):
    assert f"cannot honour {setting.partition('=')[0]}" in cli("solve", "--scheme", scheme, "--set", setting).error()


@pytest.mark.slow
def test_no_table_calls_the_genie_or_a_proof_a_bound_on_it():
    ran = cli("compare", CASES / "macro-one-user.npz", "--scheme", "genie,global,joint")
    assert ran.out.count("no upper bound for joint transmission") == 2 and "that the optimum is" not in ran.out


def test_tuning_chooses_the_clusters_that_the_links_can_afford(tmp_path):
    vary = {"rate_bit_per_s": [1e7, 1e10]}
    sweep = coordee.sweep(
        "small-cell", schemes="joint:bits=64:starts=1", vary=vary, tune=True, draws=2, jobs=1, out=tmp_path
    )
    assert sweep[0]["shared_data_bit_per_s_mean"] == 0 < sweep[1]["shared_data_bit_per_s_mean"]


def test_an_mpi_program_and_a_generator_can_transmit_jointly():
    problem = coordee.load_problem("small-cell")
    program = coordee.solve(problem, EXAMPLE, **THIN_HUB)
    received = abs(np.hstack(problem.channels) @ program.precoders.T)
    assert (received * (1 - np.eye(6))).max() < 1e-9 * received.max()

    def station(node):
        yield node.sleep(0)
        node.update(program.precoders[:, 4 * node.address :][:, :4])

    generator = coordee.solve(problem, types.SimpleNamespace(station=station, transmits_jointly=True), **THIN_HUB)
    for summary in (program.summary(), generator.summary()):
        assert summary["format_version"] == 5 and summary["serving_stations"] == [[0, 1, 2]] * 6
        assert summary["ee_bit_per_j"] < summary["ee_without_overload_bit_per_j"] / 2
        assert summary["ee_bit_per_j"] == coordee.evaluate(problem, program.precoders, **THIN_HUB)["ee_bit_per_j"]
    with pytest.raises(coordee.RunError, match="transmits_jointly"):
        coordee.solve(problem, types.SimpleNamespace(station=station))


@pytest.mark.slow
def test_real_ranks_give_the_same_results():
    for arguments in (["joint", "--set", "cluster_size=2"], ["joint", "--set", "load=0.5"], [EXAMPLE]):
        command = ["solve", "small-cell", "--json", "--set", "backhaul=wireless", "--scheme", *arguments]
        assert mpi_cli(4, *command).json() == cli(*command).json()
    native = mpi_cli(4, "solve", "--json", "--scheme", EXAMPLE, "--native").json()
    assert native["ee_bit_per_j"] == pytest.approx(coordee.solve(scheme=EXAMPLE).summary()["ee_bit_per_j"])
