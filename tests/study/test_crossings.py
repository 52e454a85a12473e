"""When a crossing is certain, and how the table says it."""

import math

import pytest

from coordee.report.sweep_table import print_crossings
from coordee.study.crossings import crossing


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("mean", "count", "is_certain"),
    [
        ([5, -0.05, 5, 5], 2, False),
        ([0.05, -5, 5, 5], 2, False),
        ([5, 5, -0.05, -0.5], 1, False),
        ([5, -5, 5, 5], 2, True),
        ([5, -0.05, 5, -5], 3, True),
        ([5, 5, -5, -5], 1, True),
    ],
)
def test_it_is_certain_only_between_significant_values_on_both_sides(mean, count, is_certain, sign):
    found = crossing([1, 2, 3, 4], mean=[sign * each for each in mean], half=1, step_half=1)
    assert (found["crossings"], found["is_certain"]) == (count, is_certain)


def test_the_interval_ends_only_where_the_curve_is_significantly_across():
    """With the same half-width of 1 throughout, that is where the mean reaches ±1."""
    assert crossing([1, 2, 3, 4], [5, -0.05, 5, 5], half=1, step_half=0)["high"] == math.inf
    found = crossing([1, 2, 3, 4], [5, -0.05, 5, -5], half=1, step_half=0)
    assert (found["low"], found["high"]) == pytest.approx((1 + 4 / 5.05, 3.6))
    exact = crossing([1, 2], [3, -1], half=0, step_half=0)
    assert (exact["low"], exact["high"]) == pytest.approx((1.75, 1.75)) and exact["is_certain"]


@pytest.mark.parametrize(("mean", "is_doubtful"), [([5, -0.05, 5, 5], True), ([5, 5, -5, -5], False)])
def test_the_table_says_how_many_there_are_and_whether_they_are_certain(mean, is_doubtful, capsys):
    row = {"scheme": "fast", "setting": "bits", "level": 0.9} | crossing([1, 2, 3, 4], mean, 1, 1)
    print_crossings([row], "paper")
    table = capsys.readouterr().out
    assert ("crosses again (2 crossings)" in table, "not certain" in table) == (is_doubtful, is_doubtful)
