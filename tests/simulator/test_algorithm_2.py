"""Algorithm 2 in SIMD lanes, against the message-passing run and the reference cases."""

import pytest

from tests.simulator.test_kernels import assert_same_as_messages, by_kernel, drawn
from tests.support import EXPECTED, case, ragged_problem


@pytest.mark.parametrize("scheme", ["paper", "wmmse", "power-random"])
@pytest.mark.slow
def test_also_when_everything_differs_by_cell(scheme):
    for seed in range(4):
        assert_same_as_messages(scheme, [ragged_problem(seed)])


@pytest.mark.slow
def test_also_with_many_antennas_and_with_other_settings():
    assert_same_as_messages("paper", drawn(1, antennas=16))
    assert_same_as_messages("paper", drawn(2), init="random", seed=3, delta=1e-2, epsilon=1e-3)
    assert_same_as_messages("paper", drawn(3), warm_start=True)
    assert_same_as_messages("paper", drawn(1), warm_start=True, bits=6, loss=0.1, epsilon=0.01)
    assert_same_as_messages("optimum", drawn(2), starts=3, epsilon=1e-2)


@pytest.mark.parametrize("name", ["macro-46dbm", "macro-30dbm", "small-cell", "ragged"])
def test_it_meets_the_reference_cases(name):
    for scheme in ("paper", "wmmse"):
        (row,), expected = by_kernel(scheme, [case(name)]), EXPECTED[name][scheme]
        assert {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-6)


def test_a_draw_does_not_depend_on_its_simd_lane_or_the_other_lanes():
    problems = drawn(30, power_max_dbm=36)
    assert by_kernel("paper", problems) == [by_kernel("paper", [problem])[0] for problem in problems]
