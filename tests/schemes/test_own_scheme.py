import re
from types import SimpleNamespace

import numpy as np
import pytest

import coordee
from coordee import CONTROLLER
from tests.support import EXAMPLE, ROOT, assert_sound, case, cli, mpi_cli


def test_the_example_gets_every_backhaul_model_for_free():
    problem = case("ragged")
    plain = assert_sound(problem, coordee.solve(problem, EXAMPLE))
    assert plain["ee_nat_per_j_hz"] == pytest.approx(
        coordee.solve(problem, "power-mrt").summary()["ee_nat_per_j_hz"], rel=0.02
    )
    settings = {"bits": 8, "loss": 0.2, "delay_rounds": 1, "backhaul": "dsl", "max_rounds": 6}
    impaired = assert_sound(problem, coordee.solve(problem, EXAMPLE, dropout_bs=2, dropout_round=3, **settings))
    assert impaired["traffic"]["signalling"]["lost_messages"] > 0
    assert impaired["coordination_time_s"] > 0.08 * impaired["rounds"]
    assert coordee.solve(problem, EXAMPLE, bit_budget=9000).summary()["traffic"]["signalling"]["bits"] <= 9000


def test_stations_may_take_turns():
    def controller(node):
        for j in node.stations:
            yield node.send(j, go=None)
            yield node.receive(j)

    def station(node):
        yield node.receive(CONTROLLER, "go")
        node.update(node.cell.mrt())
        yield node.send(CONTROLLER, done=None)

    summary = coordee.solve("macro", SimpleNamespace(name="turns", controller=controller, station=station)).summary()
    assert (summary["scheme"], summary["rounds"]) == ("turns", 3)
    np.testing.assert_allclose(summary["tx_power_w"], 10**1.6)


MISTAKES = {
    "deadlock": (
        'yield node.receive(0, "power")',
        'yield node.receive(-1, "eta")',
        "deadlock: the controller waits for 'power' from BS 0; BS 0 waits for 'eta' from the controller; BS 1 waits",
    ),
    "a peer that has finished": ("pass", 'yield node.receive(-1, "eta")', "from the controller, which has finished"),
    "never received": ("pass", "yield node.send(-1, power=1.0)", "BS 0 sent the controller 'power'.*never received"),
    "wrong length": (
        "yield node.receive(1, s=3)",
        "yield node.send(-1, s=np.ones(2))",
        "the controller expected 's' from BS 1, but its length is 2, not 3",
    ),
    "power limit": (
        "pass",
        "node.update(node.cell.mrt() * (1 + (node.address == 2)))",
        "BS 2's .* break its power limit",
    ),
    "wrong kind": (
        'yield node.receive(0, "s")',
        "yield node.send(-1, t=1.0)",
        "expected 's' from BS 0, but it holds 't'",
    ),
    "missing kind": ('(yield node.receive(0))["s"]', "yield node.send(-1, t=1.0)", r"has no 's'; it holds t .*line 3"),
    "wrong shape": ("pass", "return np.ones(4)", r"shape \(4,\), not \(2, 4\)"),
    "no yield": ("node.send(0, eta=1.0)", "pass", "without `yield`"),
    "wrong yield": ("yield 3", "pass", "yielded int"),
    "wrong address": ("yield node.send(3, eta=1.0)", "pass", "addressed 3"),
    "text": ('yield node.send(0, eta="high")', "pass", "a message holds numbers"),
    "nan": ("yield node.send(0, eta=np.nan)", "pass", "'eta' with NaN"),
    "exception": ("pass", "1 / (node.address - 1); return", r"BS 1 raised ZeroDivisionError.*mistake.py, line 5"),
    "endless": ("while True: yield node.send(0, x=1.0)", "pass", "loop for ever"),
    "endless rounds": ("pass", "while True: node.update(node.precoders)", "went past max_rounds"),
}


def scheme_file(folder, controller, station):
    path = folder / "mistake.py"
    path.write_text(f"import numpy as np\ndef controller(node):\n    {controller}\ndef station(node):\n    {station}\n")
    return path


@pytest.mark.parametrize("name", MISTAKES)
def test_a_students_mistake_is_named(tmp_path, name):
    *code, words = MISTAKES[name]
    assert re.search(words, cli("solve", "--scheme", scheme_file(tmp_path, *code), "--set", "max_rounds=50").error(1))


@pytest.mark.parametrize("name", list(MISTAKES)[:5])
@pytest.mark.slow_after(1)
def test_it_is_named_under_mpi_too(tmp_path, name):
    *code, words = MISTAKES[name]
    assert re.search(words, mpi_cli(4, "solve", "--scheme", scheme_file(tmp_path, *code), timeout_s=30).error(1))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("def controller(:", "line 1"),
        ("import nowhere", "ModuleNotFoundError"),
        ("def controller(node): ...", "station(node)"),
    ],
)
def test_a_file_that_is_no_scheme_is_bad_input(tmp_path, text, words):
    (tmp_path / "s.py").write_text(text)
    assert words in cli("solve", "--scheme", tmp_path / "s.py").error()


def test_a_budget_that_the_scheme_never_asks_about_is_refused(tmp_path):
    ran = cli("solve", "--scheme", scheme_file(tmp_path, "pass", "pass"), "--set", "bit_budget=10")
    assert "cannot honour bit_budget" in ran.error()


def test_a_file_is_executed_once_for_each_run(tmp_path):
    tally = tmp_path / "tally"
    (tmp_path / "mine.py").write_text(f"open({str(tally)!r}, 'a').write('x')\ndef station(node): pass")
    for runs, command in enumerate(["solve", "compare"], start=1):
        assert cli(command, "--scheme", tmp_path / "mine.py").status == 0
        assert tally.read_text() == "x" * runs


def test_own_settings_have_ranges_and_meanings(tmp_path):
    declared = "own_settings = {'steps': coordee.OwnSetting(3, 'How many', least=1, most=9), 'plain': -1.5}"
    (tmp_path / "mine.py").write_text(f"import coordee\n{declared}\ndef station(node): pass")
    assert "mine: How many; at least 1 and at most 9" in cli("settings", "--scheme", tmp_path / "mine.py").out
    assert "steps must be a whole number from 1" in cli("solve", "--scheme", f"{tmp_path}/mine.py:steps=10").error()
    for name in ("memory_s", "threshold"):
        with pytest.raises(coordee.InputError, match=f"{name} must be a finite number of at least 0"):
            coordee.solve("macro", "track", speed_kmh=3, **{name: -1})


def test_a_copy_of_a_released_admm_still_runs():
    ours, copy = (
        coordee.solve("macro", name, bits=5, penalty=2) for name in ("admm", ROOT / "tests/files/format-3/admm.py")
    )
    assert copy.summary()["traffic"]["signalling"] == ours.summary()["traffic"]["signalling"]
    assert np.array_equal(copy.precoders, ours.precoders)


def test_a_copy_of_a_released_track_names_the_file_to_copy_afresh():
    said = cli("solve", "hotspot", "--scheme", ROOT / "tests/files/format-3/track.py").error()
    assert "those may change" in said and f"copy {ROOT / 'coordee/schemes/track.py'} afresh" in said


@pytest.mark.slow
def test_a_copy_of_track_can_be_changed_and_is_not_taken_for_the_original(tmp_path, without_plots):
    text = (ROOT / "coordee/schemes/track.py").read_text(encoding="utf-8")
    (tmp_path / "track.py").write_text(text.replace("PERIOD_S = 0.01", "PERIOD_S = 0.002"), encoding="utf-8")
    (row,) = coordee.sweep(
        "hotspot", schemes=tmp_path / "track.py", duration_s=0.03, draws=1, jobs=1, out=tmp_path / "s"
    )
    truth = coordee.solve("hotspot", "track", duration_s=0.03, period_s=0.002).summary()
    assert row["ee_bit_per_j_mean"] == pytest.approx(truth["ee_bit_per_j"])
