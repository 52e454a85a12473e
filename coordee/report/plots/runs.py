"""The plots of runs and comparisons."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from coordee.model.settings import Options
from coordee.model.units import in_bits
from coordee.report.curves import best_so_far, delivered
from coordee.report.palette import COLOURS
from coordee.report.plots.style import LINES, MARKERS, drawing, log_scale, nth
from coordee.results.result import Result, record_of


def plot_comparison(results: list[Result], *paths: Path) -> Figure:
    """Plot the best efficiency reached so far against the bits and the time spent."""
    if record_of(results[0]).timeline:
        return plot_over_time(results, *paths)
    with drawing(*paths, size=(11.5, 4.6)) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for index, result in enumerate(results):
            record, summary = record_of(result), result.summary()
            bits, seconds, efficiency = best_so_far(record, summary)
            mbit_per_j = in_bits(efficiency, record.problem.bandwidth_hz) / 1e6
            style = {"color": nth(COLOURS, index), "label": summary["scheme"]}
            for axes, spent in zip(panels, (bits, seconds), strict=True):
                if spent[-1] > 0:
                    shown = spent > 0
                    marks = {"marker": nth(MARKERS, index), "markevery": [-1], "markersize": 8}
                    axes.plot(spent[shown], mbit_per_j[shown], drawstyle="steps-post", **marks, **style)
                else:
                    axes.axhline(
                        mbit_per_j[-1],
                        linestyle="--",
                        **style | {"label": f"{style['label']} (sends nothing)"},
                    )
        backhaul = Options.among(record.settings).backhaul
        backhaul = backhaul or ("this backhaul" if "coordination_time_s" in summary else "an ideal backhaul")
        for axes, label in zip(panels, ("signalling payload (bits)", f"simulated time on {backhaul}"), strict=True):
            log_scale(axes, "x")
            axes.set_xlabel(label)
        panels[1].xaxis.set_major_formatter(EngFormatter("s"))
        panels[0].set_ylabel("best efficiency so far (Mbit/J)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
        figure.suptitle("What coordination costs and what it buys; a marker is a scheme's answer")
    return figure


def plot_over_time(results: list[Result], *paths: Path) -> Figure:
    with drawing(*paths, size=(9.5, 4.6)) as figure:
        axes = figure.subplots()
        for index, result in enumerate(results):
            record, summary = record_of(result), result.summary()
            seconds, efficiency, window_s = delivered(record)
            label = f"{summary['scheme']} (yardstick)" if "yardstick" in summary else summary["scheme"]
            mbit_per_j = in_bits(efficiency, record.problem.bandwidth_hz) / 1e6
            axes.plot(seconds, mbit_per_j, color=nth(COLOURS, index), linestyle=nth(LINES, index), label=label)
        assert record.timeline
        axes.axvspan(0, record.timeline.warmup_slots * record.timeline.slot_s, color="#00000010", label="warm-up")
        axes.set(xlabel="simulated time (s)", ylabel="delivered efficiency (Mbit/J)", ylim=(0, None))
        figure.legend(loc="outside right center")
        figure.suptitle(f"Efficiency over time, in windows of {window_s * 1e3:g} ms")
    return figure
