import tracemalloc

import numpy as np
import pytest
from scipy.special import j0

import coordee
from coordee.environment import fading
from coordee.environment.csi import CsiEstimator
from coordee.environment.timeline import Timeline
from coordee.settings.options import Options

DOPPLER_HZ = 30 / 3.6 * 2e9 / 299_792_458


def series(problem, **settings):
    options = Options(**settings)
    return np.concatenate([block for _, block in fading.true_blocks(problem, options, Timeline.of(problem, options))])


def known_to_bs_0(problem, options):
    """Return the channels, their correlation if it has one, and the error's power, for every slot."""
    timeline = Timeline.of(problem, options)
    estimator, blocks = CsiEstimator(problem, options, timeline, 0, np.ones((1, problem.users), bool)), []
    for _, truth in fading.true_blocks(problem, options, timeline):
        estimator.advance(truth[:, 0])
        blocks.append([part for part in estimator.estimates(estimator.block) if part is not None])
    return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]


def normalised(draw, **settings):
    problem = coordee.load_problem(antennas=16, draw=draw)
    return series(problem, draw=draw, **settings) / np.sqrt(problem.mean_gains)[..., None]


def test_fading_is_rayleigh_with_clarkes_correlation():
    h = np.stack([normalised(draw, speed_kmh=30, duration_s=0.2) for draw in range(20)])
    for first in (0, 100):  # slot 0 is the static problem, and must be no different from the rest
        correlation = (h[:, first : first + 60] * h[:, first, None].conj()).mean(axis=(0, 2, 3, 4))
        np.testing.assert_allclose(correlation, j0(2 * np.pi * DOPPLER_HZ * 1e-3 * np.arange(60)), atol=0.05)
    assert np.mean(abs(h) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), rel=0.05)
    assert abs((h[..., 0] * h[..., 1].conj()).mean()) < 0.02


def test_each_user_has_its_own_speed_and_a_longer_run_extends_a_shorter():
    problem, speeds = coordee.load_problem(), [0, 30, 0, 0, 0, 0]
    h = series(problem, speed_kmh=speeds, duration_s=0.3)
    moved = ~np.isclose(h, problem.channels, rtol=1e-9, atol=0).all(axis=(0, 1, 3))
    assert moved.tolist() == [bool(speed) for speed in speeds]
    assert np.array_equal(h[:50], series(problem, speed_kmh=speeds, duration_s=0.05))


@pytest.mark.parametrize("from_file", [False, True])
def test_an_estimate_has_the_stated_error_and_knows_it(from_file):
    problem, settings = coordee.load_problem(antennas=16), {"speed_kmh": 30, "duration_s": 0.6}
    truth, gains = series(problem, **settings)[:, 0], problem.mean_gains[0][:, None]
    if from_file:
        problem, settings = coordee.load_problem(series(problem, **settings), axes="time,bs,user,antenna"), {}
    options = Options(csi_delay_s=0.003, csi_error_db=-10, **settings)
    seen, correlation, error = (each[200:] for each in known_to_bs_0(problem, options))
    assert np.mean(abs(seen - truth[197:-3]) ** 2 / gains) == pytest.approx(0.1, rel=0.1)
    expected = correlation[..., None] * seen
    if from_file:  # a link's common phase is unknown, and of no use
        expected *= np.exp(1j * np.angle(np.vecdot(expected, truth[200:])))[..., None]
    left = abs(truth[200:] - expected) ** 2
    assert np.mean(left / error[..., None]) == pytest.approx(1, rel=0.1)
    assert np.mean(error / gains.T) == pytest.approx(1 - j0(2 * np.pi * DOPPLER_HZ * 0.003) ** 2 / 1.1, rel=0.1)


def test_memory_for_channels_does_not_grow_with_the_duration():
    def peak(duration_s):
        problem, options = coordee.load_problem(), Options(speed_kmh=30, duration_s=duration_s)
        tracemalloc.start()
        assert sum(len(block) for _, block in fading.true_blocks(problem, options, Timeline.of(problem, options)))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(3.0) < 1.2 * peak(0.3)
