"""The compiled engine against the message-passing run, which is the truth."""

import numpy as np
import pytest

import coordee
from coordee.model.settings import Options
from coordee.results.result import SCALARS, scalars_of
from coordee.results.solving import options_for
from coordee.schemes import registry
from coordee.study import batches, drops
from tests.support import EXPECTED, case, ragged_problem


def by_engine(scheme, problems, **settings):
    assert batches.can_run(scheme, problems[0], Options.among(settings))
    options = options_for(registry.find(scheme), settings, problems[0])
    batch = batches.Batch(problems[0], options, np.stack([p.channels for p in problems]), range(len(problems)))
    return [row and {name: row[name] for name in SCALARS} for row in batches.solve(scheme, batch)]


def assert_same_as_messages(scheme, problems, **settings):
    for draw, (problem, row) in enumerate(zip(problems, by_engine(scheme, problems, **settings), strict=True)):
        assert_same(row, coordee.solve(problem, scheme, draw=draw, **settings), settings)


def assert_same(row, result, settings):
    truth = scalars_of(result.summary())
    assert {name: row[name] for name in truth} == {
        k: pytest.approx(v, rel=1e-6, abs=1e-2 if k.startswith("least") else 1e-12) if isinstance(v, float) else v
        for k, v in truth.items()
    }, settings


def drawn(count, preset="macro", **settings):
    return [coordee.load_problem(preset, draw=draw, **settings) for draw in range(count)]


@pytest.mark.parametrize("power_dbm", [30, 46])
@pytest.mark.parametrize("scheme", [name for name in batches.SCHEMES if name != "optimum"])
def test_it_gives_the_same_efficiency_rounds_and_counters(scheme, power_dbm):
    assert_same_as_messages(scheme, drawn(3, power_max_dbm=power_dbm))


@pytest.mark.parametrize("scheme", ["paper", "wmmse", "power-random"])
def test_also_when_everything_differs_by_cell(scheme):
    for seed in range(4):
        assert_same_as_messages(scheme, [ragged_problem(seed)])


LINKS = {
    "backhaul": [None, "dsl"],
    "header_bytes": [None, 8],
    "links": [None, {"controller-bs0": {"latency_s": 0.0123}}],
}
WIRE = {"bits": [None, 2, 4, 9], "topology": ["star", "mesh"], "loss": [0.0, 0.2]}
CHOICES = dict.fromkeys(("paper", "dinkelbach", "power-mrt"), WIRE | {"epsilon": [0.05], "delta": [0.02]}) | {
    "wmmse": WIRE,
    "fast": WIRE | {"max_rounds": [None, None, 2]},
    "central": {"bits": [None, 3, 6], "solver": ["fast", "paper"]},
    "track": WIRE | {"period_s": [None, 0.003], "own": [None, {"threshold": 0.05, "memory_s": 0.01}]},
}


def random_cases(count, choices):
    for seed in range(count):
        random = np.random.default_rng(seed)
        problem = ragged_problem(seed) if seed % 2 else coordee.load_problem("small-cell", seed=seed)
        yield problem, {name: each[random.integers(len(each))] for name, each in choices.items()}


@pytest.mark.parametrize("scheme", sorted({*CHOICES, "uncoordinated", "leakage"} - {"track"}))
@pytest.mark.slow
def test_also_over_random_settings(scheme):
    for problem, settings in random_cases(10, LINKS | CHOICES.get(scheme, {})):
        assert_same_as_messages(scheme, [problem], **settings)


def test_also_where_rounded_values_make_two_answers_look_alike():
    assert_same_as_messages("dinkelbach", drawn(12, power_max_dbm=26), bits=4)


@pytest.mark.parametrize("scheme", ["track", "central", "genie", "leakage", "uncoordinated"])
@pytest.mark.slow
def test_also_in_time(scheme):
    choices = LINKS | {"backhaul": [None, "fibre"], "speed_kmh": [3, 60], "duration_s": [0.02, 0.02, 0.14]}
    choices |= CHOICES.get(scheme, {}) | ({"period_s": [None, 0.007]} if scheme == "central" else {})
    for problem, settings in random_cases(10 if scheme in CHOICES else 2, choices):
        assert batches.can_run(scheme, problem, Options(**settings))
        row = drops.solve(scheme, problem, Options(**settings))
        assert_same(row, coordee.solve(problem, scheme, **settings), settings)


def test_also_with_many_antennas_and_with_other_settings():
    assert_same_as_messages("paper", drawn(1, antennas=16))
    assert_same_as_messages("paper", drawn(2), init="random", seed=3, delta=1e-2, epsilon=1e-3)
    assert_same_as_messages("optimum", drawn(2), starts=3, epsilon=1e-2)


@pytest.mark.parametrize("name", ["macro-46dbm", "macro-30dbm", "small-cell", "ragged"])
def test_it_meets_the_reference_cases(name):
    for scheme in ("paper", "wmmse"):
        (row,), expected = by_engine(scheme, [case(name)]), EXPECTED[name][scheme]
        assert {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-6)


def test_a_draw_does_not_depend_on_its_lane_or_its_neighbours():
    problems = drawn(30, power_max_dbm=36)
    assert by_engine("paper", problems) == [by_engine("paper", [problem])[0] for problem in problems]


def test_it_declines_what_it_cannot_follow():
    problem = coordee.load_problem()
    assert "delay_rounds" in batches.obstacle("fast", problem, Options(delay_rounds=1))
    for name, value in {"report_users": 2, "speed_kmh": 3, "jitter_s": 0.1, "warm_start": True}.items():
        assert not batches.can_run("paper", problem, Options(**{name: value}))
    assert by_engine("paper", [problem.replace(noise_w=1e-25)]) == [None]
