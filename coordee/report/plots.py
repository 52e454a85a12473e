"""The plots of `sweep` and `compare`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, NullFormatter

from coordee.model.settings import Options
from coordee.model.units import in_bits
from coordee.report.curves import best_so_far, delivered
from coordee.report.style import COLOURS, LINES, MARKERS, drawing, nth
from coordee.results.result import Result, record_of

_MOST_LEGEND_ENTRIES = 24


def plot_sweep(path: Path, rows: list[dict[str, Any]], varied: list[str]) -> None:
    """Plot efficiency and cost against the first varied setting, a curve for each scheme and other value."""
    x_name, others = varied[0] if varied else "scheme", varied[1:]
    values = list(dict.fromkeys(row[x_name] for row in rows))
    numeric = all(type(value) in (int, float) for value in values)
    curves: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[x_name]) if numeric else rows:
        curves.setdefault((row["scheme"], *(row[name] for name in others)), []).append(row)
    schemes, groups = (
        list(dict.fromkeys(key[0] for key in curves)),
        list(dict.fromkeys(key[1:] for key in curves)),
    )
    panels = [
        ("ee_bit_per_j", "energy efficiency (Mbit/J)", 1e6),
        ("signalling_bits", "signalling (bits)", 1),
    ]
    if "signalling_bit_per_s_mean" in rows[0]:
        panels[1] = ("signalling_bit_per_s", "signalling with headers (bit/s)", 1)
    elif any(row["coordination_time_s_mean"] > 0 for row in rows):
        panels.append(("coordination_time_s", "coordination time (s)", 1))

    with drawing(path, size=(4.6 * len(panels) + 2.4, 4.4)) as figure:
        for axes, (name, label, scale) in zip(figure.subplots(1, len(panels)), panels, strict=True):
            for (scheme, *group), chosen in curves.items():
                kind, shade = schemes.index(scheme), groups.index(tuple(group))
                axes.errorbar(
                    [row[x_name] if numeric else values.index(row[x_name]) for row in chosen],
                    [row[f"{name}_mean"] / scale for row in chosen],
                    np.nan_to_num([row[f"{name}_ci95"] / scale for row in chosen]),
                    color=nth(COLOURS, shade if others else kind),
                    marker=nth(MARKERS, kind),
                    linestyle=nth(LINES, kind) if numeric else "none",
                    capsize=3,
                    label=", ".join([scheme, *(f"{k}={v}" for k, v in zip(others, group, strict=True))]),
                )
            axes.set(xlabel=x_name, ylabel=label)
            if not numeric:
                axes.set_xticks(range(len(values)), [str(value) for value in values], rotation=20, ha="right")
                axes.set_xlim(-0.5, len(values) - 0.5)
            elif min(values) > 0 and max(values) >= 100 * min(values):
                _log_scale(axes, "x")
            elif all(type(value) is int for value in values):
                axes.locator_params("x", integer=True)
            means = [row[f"{name}_mean"] for row in rows if row[f"{name}_mean"] > 0]
            if scale == 1 and means and max(means) > 20 * min(means):
                _log_scale(axes, "y")
            elif scale == 1:
                axes.yaxis.set_major_formatter(EngFormatter())
        handles, labels = axes.get_legend_handles_labels()
        figure.legend(handles[:_MOST_LEGEND_ENTRIES], labels[:_MOST_LEGEND_ENTRIES], loc="outside right center")
        figure.suptitle(f"Means over {rows[0]['draws']:,} draws, with 95% intervals")


def _log_scale(axes: Any, direction: str) -> None:
    axes.set(**{f"{direction}scale": "log"})
    axis = getattr(axes, f"{direction}axis")
    axis.set_major_formatter(EngFormatter())
    axis.set_minor_formatter(NullFormatter())


def plot_comparison(path: Path, results: list[Result]) -> None:
    """Plot the best efficiency reached so far against the bits and the time spent."""
    if record_of(results[0]).timeline:
        return plot_over_time(path, results)
    with drawing(path, size=(11.5, 4.6)) as figure:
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
        backhaul = Options.among(record.settings).backhaul or "this backhaul"
        for axes, label in zip(panels, ("signalling payload (bits)", f"simulated time on {backhaul}"), strict=True):
            _log_scale(axes, "x")
            axes.set_xlabel(label)
        panels[1].xaxis.set_major_formatter(EngFormatter("s"))
        panels[0].set_ylabel("best efficiency so far (Mbit/J)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
        figure.suptitle("What coordination costs and what it buys; a marker is a scheme's answer")


def plot_over_time(path: Path, results: list[Result]) -> None:
    with drawing(path, size=(9.5, 4.6)) as figure:
        axes = figure.subplots()
        for index, result in enumerate(results):
            record, summary = record_of(result), result.summary()
            seconds, efficiency, window_s = delivered(record)
            label = summary["scheme"] + " (yardstick)" * ("yardstick" in summary)
            mbit_per_j = in_bits(efficiency, record.problem.bandwidth_hz) / 1e6
            axes.plot(seconds, mbit_per_j, color=nth(COLOURS, index), linestyle=nth(LINES, index), label=label)
        assert record.timeline
        axes.axvspan(0, record.timeline.warmup_slots * record.timeline.slot_s, color="#00000010", label="warm-up")
        axes.set(xlabel="simulated time (s)", ylabel="delivered efficiency (Mbit/J)", ylim=(0, None))
        figure.legend(loc="outside right center")
        figure.suptitle(f"Efficiency over time, in windows of {window_s * 1e3:g} ms")
