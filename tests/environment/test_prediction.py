import numpy as np
import pytest
from scipy.special import j0

import coordee
from coordee.settings.options import Options
from tests.environment.test_fading import DOPPLER_HZ, known_to_bs_0, series
from tests.support import gaussian

AXES = {"axes": "time,bs,user,antenna", "serving": [0, 0, 1, 1, 2, 2]}
CENTRAL = pytest.param("central", marks=pytest.mark.slow)
LATE = {"csi_period_s": 0.002, "csi_delay_s": 0.003, "csi_error_db": -20}


def test_the_filters_error_is_that_of_its_closed_form():
    problem, options = coordee.load_problem(antennas=32), Options(speed_kmh=30, duration_s=1.0, predict=True, **LATE)
    expected, error = known_to_bs_0(problem, options)
    truth, gains = series(problem, speed_kmh=30)[:, 0], problem.mean_gains[0]
    for first, newest_age in ((101, 3), (102, 4)):
        ages_s = 1e-3 * (newest_age + 2 * np.arange(16))
        among, with_target = (j0(2 * np.pi * DOPPLER_HZ * lags) for lags in (ages_s[:, None] - ages_s, ages_s))
        unknown = 1 - with_target @ np.linalg.solve(among + 0.01 * np.eye(16), with_target)
        np.testing.assert_allclose(error[first::2] / gains, unknown, rtol=1e-6)
        assert np.mean(abs(truth - expected)[first::2] ** 2 / gains[:, None]) == pytest.approx(unknown, rel=0.1)


def other_fading(kind):
    """Return series whose correlation is not J₀: two plane waves, or no correlation at all."""
    random, gains = np.random.default_rng(1), coordee.load_problem("small-cell").mean_gains[..., None]
    if kind == "white":
        return np.sqrt(gains) * gaussian(random, 90, 3, 6, 4)
    turns = np.exp(2j * np.pi * np.arange(90)[:, None, None, None] * random.uniform(-0.06, 0.06, (2, 1, 3, 6, 1)))
    return np.sqrt(gains / 2) * (gaussian(random, 2, 1, 3, 6, 4) * turns).sum(axis=0)


def efficiency(channels, scheme, **settings):
    settings |= {"power_max_dbm": 30, "warmup_s": 0.05, "latency_s": 0.001} | (
        {"solver": "fast"} if scheme == "central" else {}
    )
    return coordee.solve(channels, scheme, **AXES, **settings).summary()["ee_nat_per_j_hz"]


@pytest.mark.parametrize("scheme", ["track", CENTRAL])
@pytest.mark.parametrize(("kind", "least_gain"), [("waves", 1.2), ("white", 0.9)])
def test_on_a_files_series_it_helps_where_it_can_and_never_does_much_harm(scheme, kind, least_gain):
    plain, predicting = (
        efficiency(other_fading(kind), scheme, csi_delay_s=0.003, predict=each) for each in (False, True)
    )
    assert predicting > least_gain * plain


@pytest.mark.parametrize("predict", [False, True])
@pytest.mark.parametrize("scheme", ["track", CENTRAL])
def test_a_common_phase_in_each_csi_estimate_changes_nothing(scheme, predict):
    channels = other_fading("waves")[:60]
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((*channels.shape[:3], 1)))
    plain, turned = (efficiency(each, scheme, predict=predict, **LATE) for each in (channels, channels * phases))
    assert turned == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("scheme", ["track", CENTRAL, pytest.param("fast", marks=pytest.mark.slow), "leakage"])
def test_it_uses_the_past_alone(scheme):
    channels = other_fading("waves")[:50]
    changed = np.concatenate([channels[:41], 3 * other_fading("white")[41:50]])
    usual, other = (
        coordee.solve(h, scheme, **AXES, **LATE, predict=True, latency_s=1e-5).precoders_by_slot
        for h in (channels, changed)
    )
    # The first CSI estimate that differs is that of slot 42, which a BS has in slot 45.
    assert np.array_equal(usual[:45], other[:45]) and not np.array_equal(usual, other)
