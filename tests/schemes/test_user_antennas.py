"""Users with several antennas."""

import json

import numpy as np
import pytest

import coordee
from coordee.backhaul.payload import Coder, Hermitian
from coordee.backhaul.quantiser import LogScale
from tests.support import CASES, cli, gaussian, mpi_cli

KNOWN = json.loads((CASES / "expected-user-antennas.json").read_text())


def log_det_rates(problem, precoders):
    rates = []
    for user in range(problem.users):
        received = [problem.channels[j, user] @ w.T for j, w in zip(problem.serving, precoders, strict=True)]
        covariances = [y @ y.conj().T for y in received]
        total = sum(covariances) + problem.noise_w[user] * np.eye(problem.user_antennas)
        rates.append(np.linalg.slogdet(total)[1] - np.linalg.slogdet(total - covariances[user])[1])
    return rates


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.slow
def test_the_reference_cases_are_met_over_mpi(name):
    given = [CASES / f"user-antennas/{name}.npz", "--set", f"streams={KNOWN[name]['streams']}"]
    for summary in mpi_cli(3, "compare", *given, "--scheme", "paper,wmmse", "--json").json():
        expected = KNOWN[name][summary["scheme"]]
        assert {key: summary[key] for key in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "scheme",
    ["fast", "dinkelbach", "uncoordinated", "central:solver=fast:bits=8", "fast:bits=5:loss=0.1:topology=mesh"],
)
def test_rates_are_log_determinants_within_the_power_limits(scheme):
    problem = coordee.load_problem(
        user_antennas=3, streams=2, antennas=[4, 2, 3], users_per_cell=[1, 2, 1], power_max_dbm=36
    )
    (result,) = coordee.compare(problem, scheme)
    assert result.precoders.shape == (4, 2, 4)
    assert result.summary()["user_rate_nat_per_s_hz"] == pytest.approx(
        log_det_rates(problem, result.precoders), abs=1e-9
    )
    assert (
        np.bincount(problem.serving, (abs(result.precoders) ** 2).sum(axis=(1, 2))) <= problem.power_max_w * (1 + 1e-9)
    ).all()


def test_a_round_carries_what_hermitian_matrices_need():
    one, two = (coordee.solve("macro", "wmmse", user_antennas=2, max_rounds=n).summary() for n in (1, 2))
    cells, users = 3, 6
    assert (
        two["traffic"]["signalling"]["reals"] - one["traffic"]["signalling"]["reals"]
        == 2 * cells * users * 2**2 + users + cells
    )


@pytest.mark.parametrize("bits", [1, 3, 8])
def test_quantised_matrices_stay_positive_semi_definite(bits):
    factors, coder = gaussian(np.random.default_rng(bits), 200, 3, 2), Coder(bits)
    coder.scales = {"m": LogScale(bits, 0.0, 0.1, 30.0)}
    matrices = factors @ factors.conj().swapaxes(1, 2)
    part, buffer = coder.encode("m", matrices.view(Hermitian))
    decoded = coder.decode(part, buffer)
    assert part.bits == 200 * 9 * bits and np.linalg.eigvalsh(decoded).min() > -1e-12
    assert bits < 8 or np.linalg.norm(decoded - matrices) < 0.05 * np.linalg.norm(matrices)


def test_a_second_antenna_that_receives_nothing_changes_nothing():
    problem = coordee.load_problem()
    deaf = problem.replace(channels=np.stack([problem.channels, 0 * problem.channels], axis=2), streams=1)
    one, two = (coordee.solve(each, "dinkelbach").summary() for each in (problem, deaf))
    assert (two["rounds"], two["ee_nat_per_j_hz"]) == (one["rounds"], pytest.approx(one["ee_nat_per_j_hz"]))


def test_a_flattened_receive_axis_is_read(tmp_path):
    problem = coordee.load_problem(user_antennas=2)
    np.save(tmp_path / "h.npy", problem.channels.reshape(3, 12, 4))
    read = coordee.load_problem(tmp_path / "h.npy", axes="bs,user+rx_ant,antenna", user_antennas=2, noise_w=1e-12)
    np.testing.assert_array_equal(read.channels, problem.channels)
    assert (
        cli(
            "sweep",
            "--vary",
            "user_antennas=1,2",
            "--scheme",
            "fast",
            "--draws",
            2,
            "--jobs",
            1,
            "--out",
            tmp_path / "s",
        ).status
        == 0
    )
