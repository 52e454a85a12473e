"""The genie maximises the run's own score."""

import numpy as np
import pytest
from scipy.optimize import brentq

import coordee
from tests.environment.test_fading import series


def efficiency(source, scheme, **settings):
    return coordee.solve(source, scheme, **settings).summary()["ee_nat_per_j_hz"]


def test_on_one_link_it_is_water_filling_over_time():
    problem, moving = coordee.load_problem(cells=1, users_per_cell=1, antennas=1), {"speed_kmh": 30, "duration_s": 0.09}
    gains = abs(series(problem, **moving).ravel()[18:]) ** 2 / problem.noise_w

    def surplus(eta):
        powers_w = np.clip(1 / eta - 1 / gains, 0, problem.power_max_w)
        return np.log1p(gains * powers_w).mean() - eta * (powers_w.mean() + problem.idle_power_w)

    best = brentq(surplus, 1e-6, 10)
    assert efficiency(problem, "genie", **moving) == pytest.approx(best, rel=1e-4)
    assert efficiency(problem, "track", **moving) < best


@pytest.mark.parametrize("preset", ["macro", "small-cell"])
def test_it_beats_the_best_ratio_of_each_slot(preset):
    problem, moving = coordee.load_problem(preset), {"speed_kmh": 200, "duration_s": 0.008}
    each_alone = [coordee.solve(problem.replace(channels=h), "fast").precoders for h in series(problem, **moving)]
    assert efficiency(problem, "genie", **moving) > coordee.evaluate(problem, each_alone, **moving)["ee_nat_per_j_hz"]


@pytest.mark.slow
@pytest.mark.parametrize("draw", range(3))
def test_no_scheme_beats_it_by_half_a_per_cent_even_over_an_ideal_backhaul(draw):
    world = {"duration_s": 0.06, "draw": draw, "burst_s": 0.01}
    compared = coordee.compare(
        "hotspot", "genie,track:topology=mesh,central:solver=fast:predict=true,leakage", backhaul="ideal", **world
    )
    genie, *others = (row["ee_nat_per_j_hz"] for row in compared.summary())
    assert 0.7 * genie < max(others) < 1.005 * genie
