"""The plots of a sweep."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from coordee.report.palette import COLOURS
from coordee.report.plots.style import LINES, MARKERS, drawing, log_scale, nth

_MOST_LEGEND_ENTRIES = 24
Rows = list[dict[str, Any]]


def plot_sweep_folder(folder: Path, rows: Rows, varied: list[str], rates: list[list[float]]) -> list[str]:
    """Draw the plots that say something of this sweep, and return their names."""
    plots = {"sweep.png": lambda path: plot_sweep(rows, varied, path)}
    if any(row["scheme"] != row["reference"] for row in rows):
        plots["ratio.png"] = lambda path: plot_ratio(rows, varied, path)
    if len(rows) > 1:
        plots["tradeoff.png"] = lambda path: plot_tradeoff(rows, varied, path)
    if all(rates):
        plots["rates.png"] = lambda path: plot_rates(rows, varied, rates, path)
    for name, plot in plots.items():
        plot(folder / name)
    return list(plots)


def _cost(rows: Rows) -> tuple[str, str]:
    if "signalling_bit_per_s_mean" in rows[0]:
        return "signalling_bit_per_s", "signalling with headers (bit/s)"
    return "signalling_bits_with_headers", "signalling with headers (bits)"


def _point(row: dict[str, Any], varied: Sequence[str]) -> str:
    return ", ".join(f"{row[name]:g}" if isinstance(row[name], float) else str(row[name]) for name in varied)


def plot_sweep(rows: Rows, varied: Sequence[str], *paths: Path) -> Figure:
    panels = [("ee_bit_per_j", "energy efficiency (Mbit/J)", 1e6), (*_cost(rows), 1)]
    if any(row["coordination_time_s_mean"] > 0 for row in rows):
        panels.append(("coordination_time_s", "coordination time (s)", 1))
    return _plot_panels(rows, varied, panels, paths)


def plot_ratio(rows: Rows, varied: Sequence[str], *paths: Path) -> Figure:
    rows = [row | {"ee_ratio_mean": row["ee_ratio"]} for row in rows]
    return _plot_panels(rows, varied, [("ee_ratio", f"efficiency, in % of {rows[0]['reference']}'s", 0.01)], paths)


def _plot_panels(
    rows: Rows, varied: Sequence[str], panels: list[tuple[str, str, float]], paths: Sequence[Path]
) -> Figure:
    """Plot each (column, label, unit) against the first varied setting, a curve for each scheme and other value."""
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

    with drawing(*paths, size=(max(4.6 * len(panels), 6.2) + 2.4, 4.4)) as figure:
        for axes, (name, label, scale) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            for (scheme, *group), chosen in curves.items():
                kind, shade = schemes.index(scheme), groups.index(tuple(group))
                axes.errorbar(
                    [row[x_name] if numeric else values.index(row[x_name]) for row in chosen],
                    [row[f"{name}_mean"] / scale or (np.nan if scale == 1 else 0) for row in chosen],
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
            elif min(values) > 0 and max(values) >= 50 * min(values):
                log_scale(axes, "x")
                axes.xaxis.set_major_formatter(EngFormatter("s" if re.fullmatch(".*(?<!_per)_s", x_name) else ""))
            elif max(values) >= 1e4:
                axes.xaxis.set_major_formatter(EngFormatter())
            elif all(type(value) is int for value in values):
                axes.locator_params("x", integer=True)
            means = [row[f"{name}_mean"] for row in rows if row[f"{name}_mean"] > 0]
            if scale == 1 and means and max(means) > 20 * min(means):
                log_scale(axes, "y")
            elif scale == 1:
                axes.yaxis.set_major_formatter(EngFormatter())
        handles, labels = axes.get_legend_handles_labels()
        figure.legend(handles[:_MOST_LEGEND_ENTRIES], labels[:_MOST_LEGEND_ENTRIES], loc="outside right center")
        figure.suptitle(f"Means over {rows[0]['draws']:,} draws, with 95% intervals")
    return figure


def plot_tradeoff(rows: Rows, varied: Sequence[str], *paths: Path) -> Figure:
    """Plot efficiency against signalling. The front joins the points that nothing cheaper beats."""
    name, label = _cost(rows)
    costs, gains = (np.array([row[f"{each}_mean"] for row in rows]) for each in (name, "ee_bit_per_j"))
    schemes, gains = list(dict.fromkeys(row["scheme"] for row in rows)), gains / 1e6
    with drawing(*paths, size=(9.5, 5.0)) as figure:
        axes = figure.subplots()
        for kind, scheme in enumerate(schemes):
            own = np.array([row["scheme"] == scheme for row in rows])
            if not costs[own].any():
                for level in np.unique(gains[own]):
                    line = axes.axhline(level, color=nth(COLOURS, kind), linestyle="--")
                line.set_label(f"{scheme} (sends nothing)")
            else:
                axes.plot(
                    costs[own], gains[own], nth(MARKERS, kind), color=nth(COLOURS, kind), markersize=8, label=scheme
                )
        for n in _far_apart(costs, gains) if varied else ():
            axes.annotate(
                _point(rows[n], varied), (costs[n], gains[n]), (7, -12), textcoords="offset points", fontsize=8
            )
        order = np.lexsort((-gains, costs))
        front = [n for place, n in enumerate(order) if costs[n] > 0 and gains[n] > gains[order[:place]].max(initial=-1)]
        axes.plot(
            costs[front],
            gains[front],
            "-o",
            color="#555555",
            markersize=14,
            markerfacecolor="none",
            drawstyle="steps-post",
            linewidth=1,
            label="the front",
        )
        if costs.any():
            log_scale(axes, "x")
        axes.set(xlabel=label, ylabel="energy efficiency (Mbit/J)")
        figure.legend(loc="outside right center")
        figure.suptitle(
            f"Means over {rows[0]['draws']:,} draws" + (f"; labels give {', '.join(varied)}" if varied else "")
        )
    return figure


def _far_apart(costs: Any, gains: Any) -> list[int]:
    """Return the points that have room for a label."""
    (sending,) = np.nonzero(costs > 0)
    places = np.column_stack([np.log(costs[sending]), gains[sending]])
    room = 0.03 * np.array([np.ptp(places[:, 0]) if len(places) else 0, np.ptp(gains)])
    return [
        int(n) for n, place in zip(sending, places, strict=True) if (abs(places - place) <= room).all(axis=1).sum() == 1
    ]


def plot_rates(rows: Rows, varied: Sequence[str], rates: Sequence[Sequence[float]], *paths: Path) -> Figure:
    with drawing(*paths, size=(9.5, 4.6)) as figure:
        axes, shares = figure.subplots(), np.linspace(0, 1, 201)
        for kind, (row, sample) in enumerate(zip(rows[:_MOST_LEGEND_ENTRIES], rates, strict=False)):
            style: dict[str, Any] = {"color": nth(COLOURS, kind), "linestyle": nth(LINES, kind // len(COLOURS))}
            axes.plot(
                np.quantile(sample, shares) / 1e6, shares, label=f"{row['scheme']} {_point(row, varied)}", **style
            )
        axes.set(xlabel="a user's rate (Mbit/s)", ylabel="share of users at or below it", ylim=(0, 1))
        figure.legend(loc="outside right center", title=", ".join(["scheme", *varied]))
        figure.suptitle("How rates are spread over the users")
    return figure
