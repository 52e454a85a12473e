"""The users' data on the links under joint transmission, against loads worked out by hand."""

import numpy as np
import pytest

import coordee

# With 1 Hz, the three users get 1, 2 and 3 bit/s, and cause one another no interference.
PROBLEM = coordee.Problem(
    np.broadcast_to(np.eye(3), (3, 3, 3)), [0, 1, 2], noise_w=1, power_max_w=100, bandwidth_hz=1, weights=[1, 1, 5]
)


def precoders_for(*clusters):
    precoders = np.zeros((3, 3, 3))
    for user, cluster in enumerate(clusters):
        precoders[user, cluster, user] = np.sqrt(2 ** (user + 1) - 1) / len(cluster)
    return precoders.reshape(3, 9)


def scored(precoders, **settings):
    summary = coordee.evaluate(PROBLEM, precoders, **settings)
    return summary, np.array(summary["user_rate_nat_per_s_hz"]) / np.log(2)


def test_each_further_bs_gets_its_own_copy_along_the_routes():
    summary, rates = scored(precoders_for([0, 1, 2], [1], [0, 2]), wiring="hub")
    assert rates == pytest.approx([1, 2, 3])
    assert summary["serving_stations"] == [[0, 1, 2], [1], [0, 2]]
    assert summary["shared_data_bit_per_s"] == pytest.approx(2 * 1 + 3)
    up, down = {"bs0->controller": 2, "bs2->controller": 3}, {"controller->bs0": 3, "controller->bs1": 1}
    assert summary["shared_data_by_link"] == pytest.approx(up | down | {"controller->bs2": 1})


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"wiring": "hub", "rate_bit_per_s": 1.5}, [0.75, 2, 1.5]),
        ({"rate_bit_per_s": 1.5}, [1, 2, 1.5]),
        ({"wiring": "chain", "rate_bit_per_s": 1}, [0.5, 2, 1]),
        ({"wiring": "chain", "links.bs1-bs2.rate_bit_per_s": 0.25}, [0.25, 2, 0.25]),
    ],
)
def test_a_rate_is_divided_by_the_largest_overload_on_its_routes(settings, expected):
    summary, rates = scored(precoders_for([0, 1, 2], [1], [0, 2]), **settings)
    assert rates == pytest.approx(expected)
    assert summary["shared_data_bit_per_s"] == pytest.approx(2 * expected[0] + expected[2])
    consumed_w = sum(summary["tx_power_w"]) + PROBLEM.idle_power_w
    assert summary["ee_bit_per_j"] == pytest.approx(PROBLEM.weights @ expected / consumed_w)
    assert summary["ee_without_overload_bit_per_j"] == pytest.approx(18 / consumed_w)


def test_data_reaches_a_user_that_only_another_bs_transmits_to():
    summary, _ = scored(precoders_for([1], [1], [2]))
    assert summary["shared_data_by_link"] == pytest.approx({"bs0->bs1": 1})


def test_over_time_only_the_slots_with_a_copy_are_slowed_and_an_outage_carries_nothing():
    by_slot = np.array([precoders_for([0], [1], [0, 2]), precoders_for([0], [1], [2])] * 5)
    time = {"speed_kmh": 0, "duration_s": 0.01, "rate_bit_per_s": 1}
    summary, rates = scored(by_slot, **time)
    assert summary["shared_data_by_link"] == pytest.approx({"bs2->bs0": 1.5})
    assert (rates[2], summary["shared_data_bit_per_s"]) == pytest.approx(((2 + 3) / 2, 1))
    summary, _ = scored(by_slot, **time, **{"links.bs0-bs2.down_s": [0.001, 0.004]})  # 2 of the 8 scored slots
    assert summary["shared_data_bit_per_s"] == pytest.approx(0.75)


def test_links_change_no_score_of_coordinated_beamforming():
    with pytest.raises(coordee.InputError, match="rate_bit_per_s is a setting of a run"):
        coordee.evaluate(PROBLEM, np.eye(3), rate_bit_per_s=1)
