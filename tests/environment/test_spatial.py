"""Rician fading and antenna correlation, against their closed forms."""

import numpy as np
import pytest
from scipy.special import j0

import coordee
from coordee.environment import fading
from coordee.environment.timeline import Timeline
from tests.support import ROOT, cli

MODELS = [(5.0, 0.0), (None, 0.7), (0.0, 0.5), (10.0, 1.0)]


def aligned(problem, channels):
    """Return channels [..., K, N, M] of unit mean power, as if every user stood broadside to its array."""
    gaps = problem.user_positions_m - problem.bs_positions_m[:, None]
    sines = gaps[..., 1] / np.linalg.norm(gaps, axis=-1)
    return channels * np.exp(-1j * np.pi * sines[..., None] * np.arange(4)) / np.sqrt(problem.mean_gains)[..., None]


def assert_moments(samples, k_db, rho, error):
    factor = 0 if k_db is None else 10 ** (k_db / 10)
    samples, lags = samples.reshape(-1, 4), abs(np.subtract.outer(range(4), range(4)))
    assert samples.T @ samples.conj() / len(samples) == pytest.approx((factor + rho**lags) / (factor + 1), abs=error)
    fourth = (factor**2 + 4 * factor + 2) / (factor + 1) ** 2
    assert np.mean(abs(samples) ** 4) == pytest.approx(fourth, rel=2 * error)


def series_of(problem, **settings):
    options = coordee.Options(**settings)
    return np.concatenate([block for _, block in fading.true_blocks(problem, options, Timeline.of(problem, options))])


@pytest.mark.parametrize(("k_db", "rho"), MODELS)
def test_static_draws_have_the_closed_forms_moments(k_db, rho):
    problem = coordee.load_problem(cells=30, users_per_cell=20, rician_k_db=k_db, antenna_correlation=rho)
    samples = aligned(problem, problem.channels)
    assert_moments(samples, k_db, rho, error=0.025)
    assert samples.mean() == pytest.approx(0 if k_db is None else (1 + 10 ** (-k_db / 10)) ** -0.5, abs=0.02)
    assert (problem.mean_gains == coordee.load_problem(cells=30, users_per_cell=20).mean_gains).all()


@pytest.mark.parametrize(("k_db", "rho"), MODELS)
def test_they_keep_them_while_they_fade(k_db, rho):
    problem = coordee.load_problem(cells=2, users_per_cell=60, rician_k_db=k_db, antenna_correlation=rho)
    series = series_of(problem, speed_kmh=54, duration_s=0.3)
    assert (series[0] == problem.channels).all()
    samples = aligned(problem, series)
    assert_moments(samples[20:], k_db, rho, error=0.025)
    # Over the users' headings, the line-of-sight path has Clarke's autocorrelation too. The Doppler shift is 100 Hz.
    assert np.mean(samples[1:] * samples[:-1].conj()).real == pytest.approx(j0(0.2 * np.pi), abs=0.025)


def test_the_line_of_sight_path_turns_evenly_across_blocks_and_users_at_rest_keep_their_channels():
    problem = coordee.load_problem(rician_k_db=60, antenna_correlation=0.3, antennas=[4, 2, 3], user_antennas=2)
    entries = series_of(problem, speed_kmh=54, duration_s=0.3)[..., :2]
    turns = np.angle(entries[1:] / entries[:-1])
    assert np.ptp(turns, axis=0).max() < 0.01 and 0.1 < abs(turns).max() < 0.2 * np.pi + 0.01
    at_rest = series_of(problem, speed_kmh=0, duration_s=0.003)
    assert at_rest[-1] == pytest.approx(problem.channels, rel=1e-9, abs=0)


def test_under_wrap_around_the_path_comes_from_the_nearest_image():
    problem = coordee.load_problem(cells=7, wrap_around=True, rician_k_db=60)
    images = np.append(0, complex(*problem.wrap_shift_m) * np.exp(1j * np.pi / 3 * np.arange(6)))
    gaps = ((problem.user_positions_m - problem.bs_positions_m[:, None]) @ [1, 1j])[..., None] - images
    nearest = np.take_along_axis(gaps, abs(gaps).argmin(axis=-1)[..., None], axis=-1)[..., 0]
    step = problem.channels[..., 1] / problem.channels[..., 0]
    assert step == pytest.approx(np.exp(1j * np.pi * nearest.imag / abs(nearest)), abs=0.01)


def test_draws_without_them_are_unchanged():
    plain, zero = coordee.load_problem(), coordee.load_problem(rician_k_db=None, antenna_correlation=0)
    assert (plain.channels == zero.channels).all() and zero.fields().keys() == plain.fields().keys()
    stored = coordee.load_problem(ROOT / "tests/files/format-1/compare/central/problem.npz")
    assert coordee.load_problem(cells=2, users_per_cell=[1, 2], antennas=2, seed=5).channels == pytest.approx(
        stored.channels, rel=1e-12, abs=0
    )


def test_a_stored_time_varying_run_repeats(tmp_path):
    settings = {"rician_k_db": 0, "antenna_correlation": 0.6, "pilot_hold_s": 0.002, "duration_s": 0.01, "nulls": 0}
    result = coordee.solve("hotspot", "zf", **settings)
    result.save(tmp_path / "run")
    assert result.summary()["format_version"] == np.load(tmp_path / "run/problem.npz")["format_version"] == 5
    assert (coordee.solve(tmp_path / "run", "zf").precoders_by_slot == result.precoders_by_slot).all()


def test_they_are_refused_where_the_geometry_is_unknown(tmp_path):
    coordee.solve("macro", "zf").save(tmp_path / "run")
    assert "rician_k_db applies to a scenario" in cli("solve", tmp_path / "run", "--set", "rician_k_db=3").error()
    with pytest.raises(coordee.InputError, match="need bs_positions_m"):
        coordee.Problem(np.ones((1, 1, 2)), noise_w=1, power_max_w=1, rician_k_db=3)
    with pytest.raises(coordee.InputError, match="antenna_correlation must be"):
        coordee.load_problem().replace(antenna_correlation=1.5)


def test_an_older_problem_file_may_use_their_names_for_keys_of_its_own(tmp_path):
    np.savez(tmp_path / "p.npz", channels=np.ones((1, 1, 2)), noise_w=1, power_max_w=1, antenna_correlation=np.eye(2))
    assert "no part of a problem: antenna_correlation" in cli("solve", tmp_path / "p.npz", "--scheme", "zf").err
