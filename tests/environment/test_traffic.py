import numpy as np
import pytest

import coordee
from coordee.environment.timeline import Timeline
from coordee.environment.traffic import busy_by_slot
from coordee.settings.options import Options


def chain(**settings):
    problem, options = coordee.load_problem(), Options(**settings)
    return busy_by_slot(problem, options, Timeline.of(problem, options))


def test_the_chain_has_its_load_and_mean_burst():
    loads = [0.1, 0.3, 0.5, 0.7, 0.9, 1.0]
    busy = chain(load=loads, burst_s=0.02, duration_s=400)
    assert busy.mean(axis=0) == pytest.approx(loads, rel=0.07)
    bursts = (busy[1:] & ~busy[:-1]).sum(axis=0)[:5]
    assert busy.sum(axis=0)[:5] / bursts == pytest.approx(20, rel=0.07)
    assert abs(np.corrcoef(busy[:, 1], busy[:, 2])[0, 1]) < 0.03


def test_it_starts_in_its_steady_state_and_a_longer_run_extends_a_shorter():
    assert np.mean([chain(load=0.3, duration_s=0.002, draw=draw)[0] for draw in range(400)]) == pytest.approx(
        0.3, abs=0.03
    )
    assert np.array_equal(chain(load=0.3, duration_s=20)[:100], chain(load=0.3, duration_s=0.1))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"load": 0}, "load must be a finite number above 0 and at most 1"),
        ({"load": 1.1}, "load must be"),
        ({"load": [0.5, 0.5]}, "2 values for 6 users"),
        ({"load": 0.5, "burst_s": 1e-4}, "cannot be shorter than slot_s"),
        ({"predict": True}, "applies to a time-varying run"),
        ({"busy": np.ones((6, 9), bool)}, "transpose it"),
        ({"busy": np.ones(6, bool)}, r"shape \[slots, users\]"),
        ({"busy": np.full((9, 6), 0.5)}, "slot 0 has 0.5 for user 0"),
        ({"busy": np.ones((9, 6), bool), "duration_s": 0.1}, "busy has 9"),
    ],
)
def test_traffic_that_cannot_be_is_named(settings, said):
    with pytest.raises(coordee.InputError, match=said):
        coordee.solve("macro", "leakage", **settings)
