import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import coordee
from coordee.report.plots.style import LINES
from coordee.report.plots.tradeoff import plot_tradeoff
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
    assert (right.get_xlabel(), right.get_ylabel()) == ("One-way latency (ms)", "Coordination time (ms)")
    truth = [
        [row["latency_s"], row["coordination_time_s_mean"]]
        for row in sweep
        if (row["scheme"], row["bits"]) == ("fast", 2)
    ]
    np.testing.assert_allclose(right.lines[0].get_xydata().astype(float), truth)
    assert right.get_legend().get_texts()[0].get_text() == "Interference pricing, 2 bits"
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


@pytest.mark.slow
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
    assert not axes.texts  # neither setting moves a point, so no value labels one
    low, high = axes.get_xlim()
    assert high < 3 * low
    assert all(tick.get_text() for tick in axes.get_xticklabels(minor=True) if low < tick.get_position()[0] < high)


def test_curves_differ_in_greyscale_and_the_legend_fits_the_column():
    runs = coordee.compare(schemes=[f"fast:bits={bits}" for bits in range(3, 9)], max_rounds=2)
    figure = runs.plot()
    figure.draw_without_rendering()
    lines, legend = figure.axes[0].lines, figure.legends[0].get_window_extent()
    assert len({line.get_marker() for line in lines}) == len({*LINES[:6]}) == 6
    assert figure.get_figwidth() == 3.5 and legend.x0 >= 0 and legend.x1 <= figure.bbox.x1
    assert legend.y1 <= min(axes.get_tightbbox().y0 for axes in figure.axes)


def test_the_tradeoff_names_every_line_and_shows_who_sends_nothing(folder):
    sweep = coordee.load_sweep(folder)
    figure = sweep.plot_tradeoff()
    (axes,) = figure.axes
    named = [text.get_text() for text in figure.legends[0].get_texts()]
    assert (
        [line.get_label() for line in axes.lines] == named == ["Interference pricing", "Leakage-based", "Pareto front"]
    )
    assert not axes.lines[1].get_xdata().any() and axes.get_xlim()[0] < 0 and 0 in axes.get_xticks()
    figure.draw_without_rendering()
    labels = {text.get_text(): text.get_window_extent() for text in axes.texts if text.get_visible()}
    assert labels.keys() == {"//", "2 bits", "8 bits"} and all(box.x1 <= axes.bbox.x1 for box in labels.values())


def test_the_genie_is_no_part_of_the_pareto_front():
    points = {"genie": (0, 9), "alone": (0, 1), "good": (100, 3), "wasteful": (1000, 2)}
    rows = [
        {"scheme": name, "draws": 1, "signalling_bits_with_headers_mean": bits, "ee_bit_per_j_mean": 1e6 * gain}
        for name, (bits, gain) in points.items()
    ]
    front = plot_tradeoff(rows, [], references={"genie"}).axes[0].lines[-1]
    assert front.get_xydata().tolist() == [[0, 1], [100, 3], [1000, 3]]


def test_rates_are_drawn_at_the_points_asked_for(folder):
    sweep = coordee.load_sweep(folder)
    lines = sweep.plot_rates(at={"bits": 8, "latency_s": 0.03}).axes[0].lines
    assert [line.get_xdata()[-1] for line in lines] == [max(rates) / 1e6 for rates in sweep.rates[-2:]]
    with pytest.raises(coordee.InputError, match="not swept at 3, but at 2, 8"):
        sweep.plot_rates(at={"bits": 3})


def test_link_traffic_agrees_with_the_summary_and_the_wiring_has_one_scale():
    ring = {"wiring": "ring", "rate_bit_per_s": 1e7, "latency_s": 0.001, "speed_kmh": 3, "duration_s": 0.05}
    runs = coordee.compare(schemes="track,track:bits=4", **ring)
    loads = [each["busiest_link_load"] for each in runs.summary()]
    assert [bar.get_width() for bar in runs.plot_load().axes[0].patches] == pytest.approx([1e7 * x for x in loads])
    *panels, scale = runs.plot_wiring().axes
    assert scale.get_xlim() == pytest.approx((0, 100 * max(loads))) and loads[1] < 0.9 * loads[0]
    for panel, load in zip(panels, loads, strict=True):
        assert f"{100 * load:.3g}%" in [text.get_text() for text in panel.texts]
        arrows = [text.arrow_patch for text in panel.texts if not text.get_text()]
        assert arrows[-1].get_edgecolor() == pytest.approx(scale.collections[-1].to_rgba(100 * load), abs=0.01)
