"""What a script or a notebook gets."""

import html

import numpy as np
import pytest
from matplotlib.figure import Figure

import coordee
from tests.support import EXAMPLE, cli, efficiency_of, gaussian, ragged_problem, rows_of


def test_a_saved_result_is_the_command_lines_run_folder(tmp_path):
    result = coordee.solve("macro", "fast", bits=6, backhaul="dsl")
    result.save(tmp_path / "saved")
    assert cli("solve", "--scheme", "fast:bits=6:backhaul=dsl", "--out", tmp_path / "run").status == 0
    for name, rows in (("messages.csv", result.messages), ("history.csv", result.history)):
        written = rows_of(tmp_path / "run" / name)
        assert rows_of(tmp_path / "saved" / name) == written
        assert [list(row) for row in rows] == [list(row) for row in written]
    assert (
        sum(row["bits"] for row in result.messages if row["phase"] == "signalling")
        == result.summary()["traffic"]["signalling"]["bits"]
    )
    assert cli("solve", tmp_path / "saved", "--json").json() == result.summary()
    with pytest.raises(coordee.InputError, match="not empty"):
        result.save(tmp_path / "saved")
    result.save(tmp_path / "saved", overwrite=True)
    with pytest.raises(coordee.InputError, match="is the input"):
        coordee.load_run(tmp_path / "saved").save(tmp_path / "saved", overwrite=True)


def test_a_copy_of_a_run_keeps_its_scheme(tmp_path):
    coordee.solve("macro", EXAMPLE).save(tmp_path / "one")
    coordee.load_run(tmp_path / "one").save(tmp_path / "two")
    assert (tmp_path / "two/scheme.py").read_text(encoding="utf-8") == EXAMPLE.read_text(encoding="utf-8")


def test_compare_gives_each_run_and_survives_a_failure(tmp_path):
    (tmp_path / "<b>.py").write_text("def station(node):\n    1 / 0\n")
    with pytest.warns(UserWarning, match="<b> failed"):
        found = coordee.compare("macro", schemes=["fast:bits=4", tmp_path / "<b>.py", "leakage"], backhaul="dsl")
    assert (
        found.summary() == cli("compare", "--scheme", "fast:bits=4,leakage", "--set", "backhaul=dsl", "--json").json()
    )
    assert found["leakage"] is found[1] and isinstance(found[0], coordee.Result)
    assert "Mbit/J" in repr(found) and "Mbit/J" in repr(found[0]) and "array" not in repr(found[0])
    assert "&lt;b&gt; failed" in found._repr_html_() and "<td>leakage</td>" in found[1]._repr_html_()
    found.save(tmp_path / "out")
    assert [list(row) for row in found.table] == [list(row) for row in rows_of(tmp_path / "out/compare.csv")]
    found.replay().save(tmp_path / "page.html")
    assert html.escape((tmp_path / "page.html").read_text(encoding="utf-8")) in found.replay()._repr_html_()


def test_plots_come_back_as_figures(tmp_path):
    rows = coordee.sweep(vary={"bits": [2, 8]}, schemes="fast,leakage", draws=4, jobs=1, out=tmp_path)
    figures = [
        rows.plot(),
        rows.plot_tradeoff(),
        rows.plot_rates(),
        coordee.solve("macro", "fast").plot(),
        rows.plot_ratio(),
    ]
    assert all(isinstance(figure, Figure) for figure in figures) and figures[1]._repr_png_().startswith(b"\x89PNG")
    points = figures[1].axes[0].lines[0].get_xydata()
    truth = [[row["signalling_bits_with_headers_mean"], row["ee_bit_per_j_mean"] / 1e6] for row in rows[::2]]
    np.testing.assert_allclose(points, truth)


@pytest.mark.parametrize(
    "settings", [{}, {"user_antennas": 2}, {"min_rate_bit_per_s": 1e6}, {"speed_kmh": 30, "duration_s": 0.01}]
)
def test_evaluate_gives_the_summarys_scores(settings):
    result = coordee.solve("macro", "fast", **settings)
    given = result.precoders if result.precoders_by_slot is None else result.precoders_by_slot
    found = coordee.evaluate("macro", given, **settings)
    assert found.pop("within_power_limits") and len(found) >= 10 and found.items() <= result.summary().items()


def test_evaluate_scores_anyones_precoders_and_names_their_faults():
    problem = ragged_problem(3)
    everywhere = 100 * gaussian(np.random.default_rng(0), problem.users, problem.channels.shape[-1])
    precoders = everywhere * (np.arange(everywhere.shape[1]) < problem.antennas[problem.serving][:, None])
    with pytest.warns(UserWarning, match="power limit"):
        found = coordee.evaluate(problem, precoders.tolist())
    assert found["ee_nat_per_j_hz"] == pytest.approx(efficiency_of(problem, precoders))
    assert not found["within_power_limits"]
    for wrong, words in [
        (precoders[1:], "shape"),
        (precoders * np.nan, "NaN"),
        (everywhere, "antennas"),
        ("w", "numbers"),
    ]:
        with pytest.raises(coordee.InputError, match=words):
            coordee.evaluate(problem, wrong)
