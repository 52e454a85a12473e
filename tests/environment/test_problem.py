import numpy as np
import pytest

import coordee
from coordee.environment.metrics import flops_per_round
from tests.support import case

GOOD = {"channels": np.ones((2, 3, 2)), "serving": [0, 1, 1], "noise_w": 1, "power_max_w": 2}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"channels": np.full((2, 3, 2), np.nan)}, r"channels\[0, 0, 0\] is \(nan"),
        ({"channels": np.full((2, 3, 2), np.inf)}, "channels.*finite"),
        ({"channels": np.ones((2, 3))}, "channels must have the shape"),
        ({"channels": np.ones((2, 0, 2))}, "no users"),
        ({"channels": [[["a"]]]}, "channels must hold numbers"),
        ({"channels": [[[1], [1, 2]]]}, "not a rectangular"),
        ({"channels": np.full((2, 3, 2), 1e20)}, "SNR above 300 dB"),
        ({"power_max_w": -1}, "power_max_w must be 0 or more"),
        ({"power_max_w": [1, 2, 3]}, "power_max_w must be one value or 2"),
        ({"noise_w": 0}, "noise_w must be above 0"),
        ({"noise_w": 1j}, "noise_w must hold real numbers"),
        ({"weights": [1, np.nan, 1]}, r"weights\[1\] is nan"),
        ({"serving": [0, 1, 2]}, "serving must hold whole numbers from 0 to 1"),
        ({"serving": [0, 0.5, 1]}, "serving must hold whole"),
        ({"antennas": [2, 1]}, r"antennas\[1\] is 1"),
        ({"circuit_power_w": 0, "base_power_w": 0}, "both 0"),
        ({"pa_inefficiency": [1, 2]}, "pa_inefficiency must be one value"),
    ],
)
def test_a_bad_problem_is_refused_by_name(change, words):
    with pytest.raises(coordee.InputError, match=words):
        coordee.Problem(**GOOD | change)


def test_defaults_are_the_papers_and_the_callers_array_is_left_alone():
    channels = np.array([[[1.0], [3.0]], [[2.0], [1.0]]], complex)
    problem = coordee.Problem(channels, noise_w=1, power_max_w=1)
    channels[0, 0, 0] = 9
    assert problem.channels[0, 0, 0] == 1
    assert problem.serving.tolist() == [1, 0]
    assert problem.idle_power_w == 2 * (1 + 10)


def test_flops_are_those_of_section_iv_a():
    # K = 3, N = 6, M = 4, N_j = 2, so L = 24.
    assert flops_per_round(case("macro-46dbm"), coordee.Options()) == (1296, 1554, 3 * (8256 + 496 + 32) + 264)
    summary = coordee.solve(case("macro-30dbm")).summary()
    assert summary["flops"]["total"] == 39 * (1296 + 1554 + 26616)
    assert "flops" not in coordee.solve(case("macro-30dbm"), "fast").summary()
