"""`pilot_hold_s`: what a BS knows of another cell's user that sends no pilots."""

import numpy as np
import pytest
from scipy.special import j0

import coordee
from coordee.environment import fading
from coordee.environment.csi import CsiEstimator
from coordee.environment.timeline import Timeline
from tests.support import cli, solve

SLOTS = 30
BUSY = np.ones((SLOTS, 6), bool)
BUSY[5:20, [0, 2]] = False  # one user of BS 0, and one of BS 1


def estimates_at_bs0(problem, **settings):
    problem.busy = BUSY
    options = coordee.Options(**settings)
    estimator = CsiEstimator(problem, options, Timeline.of(problem, options), 0, BUSY)
    estimator.advance(truth := next(fading.blocks_of(problem, options, 0)))
    return truth[:SLOTS], *estimator.estimates(range(SLOTS)).robust()


@pytest.mark.parametrize(
    ("settings", "unknown"),
    [
        ({"pilot_hold_s": 0}, range(5, 20)),
        ({"pilot_hold_s": 0.003}, range(8, 20)),
        ({"pilot_hold_s": 1e300}, []),
        ({"pilot_hold_s": 0, "csi_period_s": 0.003, "csi_error_db": -10}, range(6, 21)),
        ({"pilot_hold_s": 0.002, "csi_period_s": 0.003, "csi_delay_s": 0.002, "predict": True}, range(11, 23)),
    ],
)
@pytest.mark.parametrize("is_series", [False, True])
def test_a_channel_reads_as_zero_from_the_first_estimate_without_pilots(settings, unknown, is_series):
    problem = coordee.load_problem()
    if is_series:
        series = problem.channels * np.exp(0.1j * np.arange(SLOTS)[:, None, None, None] * np.arange(4))
        problem = coordee.load_problem(
            series, axes="time,bs,user,antenna", serving=problem.serving, noise_w=1e-13, power_max_w=40
        )
    _, channels, variance = estimates_at_bs0(problem, **settings, **({} if is_series else {"speed_kmh": 10}))
    assert np.argwhere(~channels.any(axis=-1)).tolist() == [[slot, 2] for slot in unknown]
    assert not variance[list(unknown), 2].any()


def test_a_prediction_uses_only_the_estimates_since_the_pilots_resumed():
    problem = coordee.load_problem()
    settings = {"speed_kmh": 30, "csi_delay_s": 0.002, "predict": True}
    truth, channels, variance = estimates_at_bs0(problem, pilot_hold_s=0, **settings)
    correlation = j0(2 * np.pi * 30 / 3.6 * 2e9 / 299_792_458 * 0.002)
    assert channels[22, 2] == pytest.approx(correlation * truth[20, 2], rel=1e-5, abs=0)
    assert variance[22, 2] == pytest.approx(problem.mean_gains[0, 2] * (1 - correlation**2), rel=1e-5, abs=0)
    assert (channels[:, 3] == estimates_at_bs0(problem, **settings)[1][:, 3]).all()


def test_central_reports_only_the_channels_that_were_measured():
    always, paused = (solve("macro", "central:solver=fast", busy=BUSY, pilot_hold_s=each) for each in (None, 0))
    saved = np.subtract(*(each.summary()["traffic"]["signalling"]["bits"] for each in (always, paused)))
    assert saved == 15 * (4 * 4 * 128 - (3 + 3 + 2) * 8)
    assert paused.summary()["format_version"] == 5


def test_track_protects_a_user_as_soon_as_its_pilots_resume():
    by_report, by_pilots = (
        solve("small-cell", "track", busy=BUSY, draw=2, latency_s=0.002, pilot_hold_s=each) for each in (None, 0)
    )
    channel = coordee.load_problem("small-cell", draw=2).channels[0, 2]
    late, prompt = (np.linalg.norm(each.precoders_by_slot[20, :2] @ channel) for each in (by_report, by_pilots))
    assert prompt < late / 2


@pytest.mark.parametrize("scheme", ["paper:max_rounds=2", "fast", "admm", "zf", "uncoordinated"])
def test_every_scheme_takes_it(scheme):
    user_antennas = 1 + (scheme in ("fast", "uncoordinated"))
    result = solve("hotspot", scheme, pilot_hold_s=0, duration_s=0.004, warmup_s=0.002, user_antennas=user_antennas)
    assert result.summary()["ee_bit_per_j"] > 0


def test_it_says_where_it_cannot_apply():
    assert "time-varying" in cli("solve", "--set", "pilot_hold_s=0").error()
    short = ("--set", "duration_s=0.002", "--scheme", "zf:pilot_hold_s=0.0004")
    said = cli("solve", "--set", "speed_kmh=3", *short).err
    assert "pilot_hold_s has no effect" in said and "is used as 0.001 s" in said
    assert "together with" in cli("solve", "hotspot", "--scheme", "track:pilot_hold_s=0:report_users=2").error()


@pytest.mark.slow
def test_leakage_reaches_over_90_percent_of_the_genie_with_no_message(tmp_path):
    _, leakage = coordee.sweep("hotspot", schemes="genie,leakage", pilot_hold_s=0, draws=10, jobs=1, out=tmp_path / "s")
    assert leakage["ee_ratio"] > 0.9 and leakage["signalling_messages_mean"] == 0
