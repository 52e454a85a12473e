import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import coordee
from coordee.report.quantities import quantity_of, short_paths
from coordee.results.result import SCALARS, TIME_SCALARS
from coordee.settings.options import ALL
from tests.support import cli, rows_of


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    grid = ["--vary", "bits=2,8", "--vary", "latency_s=0.001,0.03", "--scheme", "fast,leakage", "--draws", 3]
    assert cli("sweep", *grid, "--jobs", 1, "--format", "pdf", "--out", folder).status == 0
    return folder


def test_any_column_is_drawn_against_any_setting_in_the_users_axes(folder):
    sweep, figure = coordee.load_sweep(folder), Figure()
    left, right = figure.subplots(1, 2)
    assert sweep.plot(x="latency_s", y="coordination_time_s", ax=right) is figure and not left.has_data()
    assert (right.get_xlabel(), right.get_ylabel()) == ("one-way latency (ms)", "coordination time (ms)")
    truth = [
        [row["latency_s"], row["coordination_time_s_mean"]]
        for row in sweep
        if (row["scheme"], row["bits"]) == ("fast", 2)
    ]
    np.testing.assert_allclose(right.lines[0].get_xydata().astype(float), truth)
    assert right.get_legend().get_texts()[0].get_text() == "fast, quantiser resolution 2 bits"
    assert sweep.plot(x="signalling_bits_with_headers", y="ee_bit_per_j_mean", ax=left) is figure
    with pytest.raises(coordee.InputError, match="did you mean latency_s"):
        sweep.plot(x="latency")
    with pytest.raises(coordee.InputError, match="--history"):
        sweep.plot_convergence()


def test_every_plot_takes_axes(folder):
    sweep, runs = coordee.load_sweep(folder), coordee.compare(schemes="fast,central")
    for plot in (
        sweep.plot_ratio,
        sweep.plot_tradeoff,
        sweep.plot_rates,
        sweep.plot_map,
        runs.plot,
        runs.plot_kinds,
        runs[0].plot_load,
    ):
        axes = Figure().subplots()
        assert plot(ax=axes) is axes.figure and axes.has_data() and len(axes.figure.axes) == 1


def test_a_pdf_is_one_journal_column_wide(folder):
    for name in ("map", "sweep", "ratio", "tradeoff", "rates"):
        assert re.search(rb"/MediaBox \[ 0 0 252 ", (folder / f"{name}.pdf").read_bytes())


def test_no_axis_shows_a_settings_name():
    labels = [quantity_of(name).label for name in (*ALL, *SCALARS, *TIME_SCALARS, "links.bs0-bs1.latency_s")]
    assert not [label for label in labels if "_" in label]


def test_bits_are_compared_with_their_headers(tmp_path):
    runs = coordee.compare(schemes="fast,central", links={"controller-bs0": {"header_bytes": 93}})
    totals = [each["traffic"]["signalling"]["bits_with_headers"] for each in runs.summary()]
    assert [line.get_xdata()[-1] for line in runs.plot().axes[0].lines] == totals
    assert runs.plot_load().axes[0].patches[1].get_width() == 128 * 6 * 4 + 8 * 93
    runs.save(tmp_path)
    assert int(rows_of(tmp_path / "fast/history.csv")[-1]["signalling_bits_with_headers"]) == totals[0]


@pytest.mark.parametrize(
    ("texts", "shown"),
    [
        (["hub", "/data/nets/line.csv", "nets/fork.csv"], ["hub", "line.csv", "fork.csv"]),
        (["/data/old/net.csv", "/data/new/net.csv", "net.csv"], ["old/net.csv", "new/net.csv", "net.csv"]),
        (["ring", "./ring", "/a/b.csv", "a/b.csv"], ["ring", "./ring", "/a/b.csv", "a/b.csv"]),
    ],
)
def test_a_path_keeps_only_the_folders_that_tell_it_apart(texts, shown):
    assert [short_paths(texts)[text] for text in texts] == shown


def test_a_sweep_over_files_can_be_read(tmp_path):
    edges = tmp_path / "line.csv"
    edges.write_text("from,to\ncontroller,bs0\nbs0,bs1\nbs1,bs2\n")
    vary = {"wiring": ["hub", str(edges)], "latency_s": [0.001, 0.005]}
    sweep = coordee.sweep(schemes="fast,central:solver=fast", vary=vary, draws=2, jobs=1, out=tmp_path / "sweep")
    times, winners = sweep.plot(y="coordination_time_s").axes[0], sweep.plot_map().axes[0]
    for axes in (times, winners):
        assert [tick.get_text() for tick in axes.get_xticklabels()] == ["hub", "line.csv"]
    assert sweep[-1]["wiring"] == str(edges)
    points = [each.lines[0] for each in times.containers]
    assert len({(each.get_color(), each.get_marker()) for each in points}) == len(points) == 4

    figure = sweep.plot_tradeoff()
    figure.draw_without_rendering()
    (axes,) = figure.axes
    rights = [label.get_window_extent().x1 for label in axes.texts if label.get_visible()]
    assert rights and max(rights) <= axes.bbox.x1
    low, high = axes.get_xlim()
    assert high < 3 * low
    assert all(tick.get_text() for tick in axes.get_xticklabels(minor=True) if low < tick.get_position()[0] < high)
