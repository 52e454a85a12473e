"""The compiled kernels against the message-passing run, which is the reference."""

import itertools

import numpy as np
import pytest

import coordee
from coordee.backhaul.quantiser import rounded_rows
from coordee.environment.timeline import Timeline
from coordee.results.result import SCALARS, scalars_of
from coordee.results.solving import options_for
from coordee.schemes import registry
from coordee.settings.options import Options
from coordee.simulator.kernels import Batch, Drop
from coordee.study import rows
from tests.support import ragged_problem


def by_kernel(name, problems, **settings):
    scheme = registry.find(name)
    options = options_for(scheme, settings, problems[0])
    assert rows.obstacle(scheme, problems[0], Options.among(settings)) is None
    batch = Batch(problems[0], options, np.stack([p.channels for p in problems]), range(len(problems)))
    return [row and dict.fromkeys(SCALARS) | row.scalars for row in rows.of_batch(scheme, batch)]


def drop_by_kernel(name, problem, **settings):
    scheme, options = registry.find(name), Options(**settings)
    assert rows.obstacle(scheme, problem, options) is None
    row = rows.of_drop(scheme, Drop(problem, options, Timeline.of(problem, options)))
    return row and row.scalars


def assert_same_as_messages(scheme, problems, **settings):
    for draw, (problem, row) in enumerate(zip(problems, by_kernel(scheme, problems, **settings), strict=True)):
        assert_same(row, coordee.solve(problem, scheme, draw=draw, **settings), settings)


def assert_same(row, result, settings):
    truth = scalars_of(result.summary())
    assert {name: row.get(name) for name in truth} == {
        k: pytest.approx(v, rel=1e-6, abs=1e-2 if k.startswith("least") else 1e-12) if isinstance(v, float) else v
        for k, v in truth.items()
    }, settings


def drawn(count, preset="macro", **settings):
    return [coordee.load_problem(preset, draw=draw, **settings) for draw in range(count)]


@pytest.mark.parametrize("power_dbm", [30, pytest.param(46, marks=pytest.mark.lowest)])
@pytest.mark.parametrize(
    "scheme",
    ["paper", "dinkelbach", "fast", "central", "uncoordinated", "leakage", "zf", "wmmse", "power-mrt", "power-random"],
)
def test_it_gives_the_same_efficiency_rounds_and_counters(scheme, power_dbm):
    assert_same_as_messages(scheme, drawn(3, power_max_dbm=power_dbm))


LINKS = {
    "backhaul": [None, "dsl"],
    "header_bytes": [None, 8],
    "links": [None, {"controller-bs0": {"latency_s": 0.0123}}],
    "wiring": ["direct", "hub", "ring"],
    "rate_bit_per_s": [None, 3e5],
    "flops_per_s": [None, 2.1e8, 7.3e6],
}
WIRE = {"bits": [None, 2, 4, 9], "topology": ["star", "mesh"], "loss": [0.0, 0.2], "jitter_s": [None, 1e-3]}
WIRE["links"] = [*LINKS["links"], {"bs0": {"down_s": [0.004, 0.017]}}]
CHOICES = dict.fromkeys(("paper", "dinkelbach", "power-mrt"), WIRE | {"epsilon": [0.05], "delta": [0.02]}) | {
    "wmmse": WIRE,
    "zf": {"nulls": [None, 0, 1]},
    "fast": WIRE | {"max_rounds": [None, 2]},
    "central": {"bits": [None, 3, 6], "solver": ["fast", "paper"], "report_users": [None, 0, 2]},
    "track": WIRE
    | {"period_s": [None, 0.003], "own": [None, {"threshold": 0.05, "memory_s": 0.01}]}
    | {"neighbours": [None, 1]},
}


def pairs_in(picks):
    return set(itertools.combinations(enumerate(picks), 2))


def covering_cases(choices):
    """Yield problems and settings, among which every pair of values of any two settings is met."""
    random, sizes = np.random.default_rng(0), [2, *map(len, choices.values())]
    unmet = {
        pair
        for pair in itertools.combinations([(n, v) for n, size in enumerate(sizes) for v in range(size)], 2)
        if pair[0][0] != pair[1][0]
    }
    for seed in itertools.count():
        if not unmet:
            return
        candidates = random.integers(sizes, size=(300, len(sizes))).tolist()
        is_ragged, *picks = best = candidates[np.argmax([len(pairs_in(each) & unmet) for each in candidates])]
        unmet -= pairs_in(best)
        problem = ragged_problem(seed) if is_ragged else coordee.load_problem("small-cell", seed=seed)
        yield problem, {name: each[pick] for (name, each), pick in zip(choices.items(), picks, strict=True)}


@pytest.mark.parametrize("scheme", sorted({*CHOICES, "uncoordinated", "leakage"} - {"track"}))
@pytest.mark.slow
@pytest.mark.timeout(600)
def test_also_over_random_settings(scheme):
    for problem, settings in covering_cases(LINKS | CHOICES.get(scheme, {})):
        assert_same_as_messages(scheme, [problem], **settings)


@pytest.mark.parametrize(("scheme", "settings"), [("paper", {}), ("fast", {"topology": "mesh", "loss": 0.2})])
def test_also_on_shared_links(scheme, settings):
    assert_same_as_messages(scheme, drawn(2, cells=4, power_max_dbm=26), wiring="chain", rate_bit_per_s=1e5, **settings)


@pytest.mark.parametrize(
    ("scheme", "settings"),
    [
        ("paper", {"epsilon": 0.01, "flop_model": "cholesky"}),
        ("dinkelbach", {"wiring": "chain", "init": "random", "delta": 0.02}),
        ("fast", {"bits": 6, "wiring": "hub"}),
        ("central", {"solver": "fast", "bits": 6, "report_users": 1, "wiring": "chain"}),
        ("central", {"epsilon": 0.01, "flop_model": "cholesky"}),
        ("uncoordinated", {}),
        ("zf", {}),
    ],
)
def test_also_in_the_span_of_the_channels(scheme, settings):
    problems = drawn(2, antennas=[16, 3, 9], power_max_dbm=30)
    timing = {"flops_per_s": [1e7, 1e9, 1e8], "latency_s": 1e-4, "rate_bit_per_s": 1e7}
    assert_same_as_messages(scheme, problems, subspace=True, **timing, **settings)


@pytest.mark.slow
def test_also_where_rounded_values_make_two_answers_look_alike():
    assert_same_as_messages("dinkelbach", drawn(12, power_max_dbm=26), bits=4)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [1, 2, 3])
def test_also_where_a_precoder_lies_on_a_threshold_of_the_quantiser(bits):
    """At 1 W and along a coarsely quantised channel, its largest part is exactly 2^(-1/2)."""
    for draw in range(6):
        problem = coordee.load_problem("small-cell", cells=2, antennas=1, draw=draw)
        settings = {"solver": "fast", "bits": bits, "speed_kmh": 30, "duration_s": 0.04, "draw": draw}
        row = drop_by_kernel("central", problem, **settings)
        assert_same(row, coordee.solve(problem, "central", **settings), settings)


@pytest.mark.parametrize("bits", [1, 2, 3, 8])
def test_the_last_bits_of_a_row_do_not_choose_its_levels(bits):
    on_thresholds = np.array([[0.5**0.5 * (1 + 1j)], [1 + 0j], [2 - 1j], [0.25j]])
    for error in (1e-15, -1e-15, 1e-15j, -1e-15j):
        assert (rounded_rows(on_thresholds * (1 + error), bits) == rounded_rows(on_thresholds, bits)).all()
    assert rounded_rows(on_thresholds, bits)[1].real == 1 - 2.0**-bits  # the top level of a scale of exactly 1


@pytest.mark.parametrize("scheme", ["track", "central", "genie", "leakage", "uncoordinated", "zf"])
@pytest.mark.slow
def test_also_in_time_varying_runs(scheme):
    choices = LINKS | {"backhaul": [None, "fibre"], "speed_kmh": [3, 60], "duration_s": [0.02, 0.14]}
    choices |= {"load": [None, 0.4], "burst_s": [0.006], "predict": [False, True]}
    choices |= {"csi_period_s": [None, 0.003], "csi_delay_s": [0.0, 0.002], "csi_error_db": [None, -15]}
    choices |= {"pilot_hold_s": [None, 0, 0.004]}
    choices |= CHOICES.get(scheme, {}) | (
        {"period_s": [None, 0.007], "links": WIRE["links"]} if scheme == "central" else {}
    )
    for problem, settings in covering_cases(choices):
        row, result = drop_by_kernel(scheme, problem, **settings), coordee.solve(problem, scheme, **settings)
        if row is None:  # an uncoordinated BS that predicts and is too slow for a slot is left to its program
            assert scheme in ("leakage", "uncoordinated", "zf") and settings["predict"]
            assert result.summary()["answers"] < result.summary()["slots"]
        else:
            assert_same(row, result, settings)


@pytest.mark.slow
def test_also_under_minimum_rates():
    for problem, settings in covering_cases(WIRE):
        assert_same_as_messages("fast", [problem.replace(min_rate_bit_per_s=2e6)], **settings)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"bits": 1, "loss": 0.1}, {"bits": 2, "loss": 0.3, "topology": "mesh"}])
def test_also_where_rounded_values_make_two_minimum_rates_look_alike(settings):
    assert_same_as_messages("fast", drawn(20, min_rate_bit_per_s=1e6), **settings)


def test_it_declines_what_it_cannot_follow():
    problem = coordee.load_problem()
    assert "delay_rounds" in rows.obstacle(registry.find("fast"), problem, Options(delay_rounds=1))
    for name, value in {"report_users": 2, "speed_kmh": 3, "neighbours": 1}.items():
        assert rows.obstacle(registry.find("paper"), problem, Options(**{name: value}))
    assert by_kernel("paper", [problem.replace(noise_w=1e-25)]) == [None]
