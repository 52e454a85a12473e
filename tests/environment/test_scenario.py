import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import coordee
from coordee.environment import hexagons
from coordee.environment.randomness import Purpose, stream
from coordee.environment.scenario import PRESETS, Scenario

NORMALS = np.stack([np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)])


def allowed(points, radius_m, least_m):
    inside = (points @ NORMALS).max(axis=-1) <= radius_m * np.sqrt(3) / 2 + 1e-9
    return inside & (np.linalg.norm(points, axis=-1) >= least_m - 1e-9)


@pytest.mark.parametrize(("cells", "shared_edges"), [(2, 1), (3, 3), (7, 12), (19, 42), (37, 90)])
def test_cells_tile_the_plane_compactly(cells, shared_edges):
    distances = pdist(hexagons.centres_m(cells, 500)) / (500 * np.sqrt(3))
    assert distances.min() == pytest.approx(1)
    assert np.isclose(distances, 1).sum() == shared_edges


@pytest.mark.parametrize("least_m", [0, 400, 460])
def test_users_fall_as_rejection_sampling_would_put_them(least_m):
    random = np.random.default_rng(1)
    ours = hexagons.offsets_m(random.random((20_000, 3)), 500, least_m)
    square = random.uniform(-500, 500, (600_000, 2))
    theirs = square[allowed(square, 500, least_m)]
    assert allowed(ours, 500, least_m).all()
    for measure in (np.hypot, np.arctan2, lambda x, y: np.arctan2(y, x) % (np.pi / 3)):
        assert stats.ks_2samp(measure(*ours.T), measure(*theirs.T)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("preset", "slope", "intercept", "least_m"),
    [("macro", 38, 34.5, 400), ("macro-edge", 38, 34.5, 415), ("small-cell", 30, 38, 70)],
)
def test_gains_follow_the_papers_section_v(preset, slope, intercept, least_m):
    problem = coordee.load_problem(preset, users_per_cell=1000, antennas=200)
    distance_m = np.linalg.norm(problem.user_positions_m - problem.bs_positions_m[:, None], axis=-1)
    shadowing_db = 10 * np.log10((abs(problem.channels) ** 2).mean(axis=-1)) + slope * np.log10(distance_m) + intercept
    assert shadowing_db.mean() == pytest.approx(0, abs=0.3)
    assert shadowing_db.std() == pytest.approx(8, abs=0.2)
    assert distance_m[problem.serving, range(3000)].min() == pytest.approx(least_m, rel=0.002)
    np.testing.assert_allclose(problem.noise_w, 10 ** (-12.5))


def test_a_draw_depends_only_on_its_seed_and_index():
    one = coordee.load_problem(seed=3, draw=5).channels
    assert np.array_equal(Scenario("").batch(PRESETS["macro"] | {"seed": 3}, range(2, 40))[0][3], one)
    assert np.array_equal(coordee.load_problem(seed=3, draw=5, power_max_dbm=20, antennas=6).channels[..., :4], one)
    assert not np.isin(coordee.load_problem(seed=5, draw=3).channels, one).any()


def test_lists_give_each_cell_its_own():
    problem = coordee.load_problem(users_per_cell=[1, 0, 3], antennas="2,4,1", power_max_dbm=[30, 40, 20])
    assert problem.serving.tolist() == [0, 2, 2, 2]
    assert (problem.channels != 0).any(axis=1).sum(axis=1).tolist() == [2, 4, 1]
    np.testing.assert_allclose(problem.power_max_w, [1, 10, 0.1])


@pytest.mark.parametrize(
    ("seed", "draw"), [(0, 0), (7, 3), (2**32 - 1, 2**32 - 1), (2**32, 1), (1, 2**32), (2**130, 0)]
)
def test_a_stream_is_numpys_own_for_its_seed_and_key(seed, draw):
    numpys = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2, 5, draw)))
    assert stream(seed, draw, Purpose.LOSS, 5).bytes(32) == numpys.bytes(32)
