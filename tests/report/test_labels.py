"""Schemes' names in legends, and the labels that users give them."""

import json

import pytest

import coordee
from coordee.report.names import legend_names, readable_name
from coordee.results.labels import display_name
from coordee.schemes.registry import BUILT_IN, find
from coordee.study.evaluation import Evaluator
from tests.support import cli, rows_of

AWKWARD = "=_Pricing, 1:2 <b>$\\nosuch$ & {0}"
OWN_LABEL = """
own_settings = {"label": "plain"}
def station(node):
    print("own label:", node.settings["label"])
"""


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("coordee.report.extras.draw_each", lambda plots: [])


def legend_of(figure):
    return [text.get_text().replace("\n", " ") for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("scheme", "name"),
    [
        ("paper", "Parallel WMMSE (He et al.)"),
        ("fast:bits=4", "Interference pricing, 4 bits"),
        ("fast:bits=1:loss=0.1", "Interference pricing, 1 bit, message loss probability 0.1"),
        ("track:period_s=0.005:predict=true", "Price tracking, signalling period 5 ms, with channel prediction"),
        ("central:wiring=nets/line.csv", "Centralised, backhaul topology line.csv"),
        ("mine:step_size=0.5", "mine, step size 0.5"),
    ],
)
def test_a_legend_says_a_scheme_in_words(scheme, name):
    assert readable_name(scheme) == name


def test_every_built_in_scheme_has_a_title_of_its_own():
    titles = {find(name).about.title for name in BUILT_IN}
    assert len(titles - {""}) == len(BUILT_IN)


def test_a_users_file_does_not_take_a_built_in_title_and_names_never_coincide():
    assert legend_names([("track", None, False)]) == ["track"]
    twins = [("fast:bits=4", None, True), ("fast:bits=4.0", None, True), ("central", "Mine", True)]
    assert legend_names(twins) == ["fast:bits=4", "fast:bits=4.0", "Mine"]


def test_a_comparison_keeps_its_labels_as_text_and_its_keys_as_typed(tmp_path, no_plots):
    ran = cli("compare", "--scheme", "fast:bits=4,leakage", "--label", "fast:bits=4", AWKWARD, "--out", tmp_path)
    assert ran.status == 0 and f"\n{AWKWARD}  " in ran.out and "\nleakage  " in ran.out
    assert [(row["scheme"], row["scheme_label"]) for row in rows_of(tmp_path / "compare.csv")] == [
        ("fast:bits=4", f"'{AWKWARD}"),
        ("leakage", ""),
    ]
    assert json.loads((tmp_path / "compare.json").read_text())["runs"] == ["fast_bits_4", "leakage"]
    runs = coordee.load_comparison(tmp_path)
    assert runs["fast:bits=4"] is runs[AWKWARD] is runs[0]
    assert [*map(display_name, runs.summary())] == [AWKWARD, "leakage"]
    assert "&lt;b&gt;" in runs._repr_html_() and "<b>" not in runs._repr_html_()
    assert legend_of(runs.plot()) == [AWKWARD, "Leakage-based"]
    for plot in (runs.plot, runs.plot_load, runs.plot_wiring):
        plot().draw_without_rendering()  # as a formula, the label would fail


def test_python_takes_labels(tmp_path):
    runs = coordee.compare(schemes={"Coarse": "fast:bits=4", "Alone": "leakage"})
    assert [(each["scheme"], display_name(each)) for each in runs.summary()] == [
        ("fast:bits=4", "Coarse"),
        ("leakage", "Alone"),
    ]
    plain, labelled = coordee.solve(scheme="leakage"), coordee.solve(scheme="leakage", label="Alone")
    assert labelled.summary() == plain.summary() | {"scheme_label": "Alone"} != plain.summary()
    labelled.save(tmp_path)
    assert repr(coordee.load_run(tmp_path)).startswith("<Result of Alone:")
    assert "\nAlone without MPI" in cli("solve", "--scheme", "leakage", "--label", "Alone").out


def test_a_sweep_is_relabelled_without_solving_and_keeps_labels_as_it_grows(tmp_path, monkeypatch, no_plots):
    def sweep(schemes, *more):
        grid = ["--vary", "power_max_dbm=30,40", "--draws", 2, "--jobs", 1, "--messages", "--crossing", 0.5]
        ran = cli("sweep", *grid, "--scheme", schemes, *more, "--out", tmp_path)
        assert ran.status == 0, ran.err
        return ran.out

    def names():
        return [*dict.fromkeys(map(display_name, coordee.load_sweep(tmp_path)))]

    sweep("fast:bits=4,leakage")
    draws, header = (tmp_path / "draws.csv").read_bytes(), list(rows_of(tmp_path / "summary.csv")[0])
    with monkeypatch.context() as patch:
        patch.setattr(Evaluator, "__call__", lambda *_: pytest.fail("it was solved again"))
        out = sweep("fast:bits=4,leakage", "--label", "fast:bits=4", AWKWARD)
        assert f"of {AWKWARD}  " in out and f"50% of {AWKWARD}," in out and "fast:bits=4" not in out
        assert list(rows_of(tmp_path / "summary.csv")[0]) == [*header, "scheme_label"]
        assert legend_of(coordee.load_sweep(tmp_path).plot()) == [AWKWARD, "Leakage-based"]
        asked = {"vary": {"power_max_dbm": [30, 40]}, "draws": 2, "messages": True, "jobs": 1, "out": tmp_path}
        rows = coordee.sweep(schemes={"A": "fast:bits=4", "B": "leakage"}, reference="B", **asked)
        assert (rows[0]["scheme"], rows[0]["reference"], names()) == ("fast:bits=4", "leakage", ["A", "B"])
    assert (tmp_path / "draws.csv").read_bytes() == draws
    sweep("fast:bits=4,leakage,fast", "--label", "leakage", "")
    assert names() == ["A", "leakage", "fast"]


def test_a_schemes_own_setting_called_label_keeps_its_meaning(tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(OWN_LABEL)
    assert display_name(coordee.solve(scheme=file, label="bold").summary()) == "mine"
    assert "own label: bold" in capsys.readouterr().out
    out = cli("compare", "--scheme", f"{file}:label=bold", "--label", f"{file}:label=bold", "Shown").out
    assert "own label: bold" in out and "\nShown  " in out


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--label", "fsat", "A"], "did you mean fast"),
        (["--label", "paper", "A"], "scheme to label"),
        (["--label", "fast", "two\nlines"], "one line of text"),
        (["--label", "fast", "x" * 201], "200 characters"),
        (["--label", "fast", "leakage"], "would both be shown as 'leakage'"),
        (["--label", "fast", "A", "--label", "FAST", "B"], "labelled twice"),
    ],
)
def test_a_wrong_label_is_refused_before_anything_runs(flags, said, tmp_path):
    for command in (["compare"], ["sweep", "--draws", 1]):
        assert said in cli(*command, "--scheme", "fast,leakage", *flags, "--out", tmp_path / "out").error()
    assert not (tmp_path / "out").exists()
