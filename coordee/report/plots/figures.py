"""Drawing the paper's figures."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon
from matplotlib.ticker import MaxNLocator

from coordee.environment.hexagons import corners_m
from coordee.environment.problem import Problem
from coordee.environment.scenario import PRESETS
from coordee.report.palette import COLOURS
from coordee.report.plots.style import LINES, MARKERS, drawing, nth

if TYPE_CHECKING:
    from coordee.reproduction.bench import Figure


def draw_figure(folder: Path, name: str, figure: "Figure") -> None:
    with drawing(folder / f"{name}.png", folder / f"{name}.pdf", size=(7.6, 5.0)) as canvas:
        axes = canvas.subplots()
        handles = _draw_layout(axes, figure.layout) if figure.layout else _draw_curves(axes, figure)
        axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
        axes.set_title(textwrap.fill(figure.method.replace("`", ""), 80), fontsize=9, color="#444444")
        canvas.suptitle(f"Figure {name[3:]}. {figure.title}")
        canvas.legend(handles=handles, loc="outside right center")


def _draw_curves(axes: Any, figure: "Figure") -> list[Line2D]:
    schemes = list(dict.fromkeys(series.scheme for series in figure.series))
    groups = list(dict.fromkeys(series.group for series in figure.series if series.group))
    separate_draws = figure.x_label == "channel draw"

    def style(scheme: str) -> dict[str, Any]:
        kind = schemes.index(scheme)
        return {
            "color": "#333333" if groups else nth(COLOURS, kind),
            "linestyle": "none" if separate_draws else nth(LINES, kind),
            "marker": "" if figure.x_label == "round" else "_" if scheme == "proven optimum" else nth(MARKERS, kind),
            "markersize": (10, 5, 13)[kind] if separate_draws else 5,
            "markerfacecolor": "none" if kind != separate_draws else None,
        }

    for series in figure.series:
        look = style(series.scheme) | ({"color": nth(COLOURS, groups.index(series.group))} if groups else {})
        axes.plot(series.x, series.y, **look)
        if series.half_interval is not None:
            band = (series.y - series.half_interval, series.y + series.half_interval)
            axes.fill_between(series.x, *band, color=look["color"], alpha=0.2, linewidth=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
    handles = [Line2D([], [], label=scheme, **style(scheme)) for scheme in schemes]
    return handles + [Line2D([], [], color=nth(COLOURS, i), linewidth=5, label=g) for i, g in enumerate(groups)]


def _draw_layout(axes: Any, problem: Problem) -> list[Line2D]:
    stations, users = problem.bs_positions_m, problem.user_positions_m
    assert stations is not None and users is not None and problem.radius_m is not None
    kept_clear_m = PRESETS["macro"]["min_distance_m"]
    for j, centre in enumerate(stations):
        colour = nth(COLOURS, j)
        axes.add_patch(Polygon(centre + corners_m(problem.radius_m), facecolor=colour + "30", edgecolor="#555555"))
        axes.add_patch(Circle(centre, kept_clear_m, facecolor="white", edgecolor="none"))
        for user, position in enumerate(users):
            own = problem.serving[user] == j
            line = (
                {"color": colour, "linewidth": 1.8} if own else {"color": "#999999", "linewidth": 0.6, "linestyle": ":"}
            )
            axes.plot(*np.c_[centre, position], **line)
        axes.plot(*users[problem.users_of(j)].T, "o", color=colour, markersize=7, zorder=3)
        axes.plot(*centre, "^", color=colour, markersize=13, zorder=3)
        axes.annotate(f"BS {j}", centre, (0, -22), textcoords="offset points", ha="center")
    axes.set_aspect("equal")
    axes.grid(False)
    return [
        Line2D([], [], color="#333333", marker="^", markersize=10, linestyle="none", label="base station"),
        Line2D([], [], color="#333333", marker="o", linestyle="none", label="user"),
        Line2D([], [], color="#333333", label="signal"),
        Line2D([], [], color="#999999", linestyle=":", label="interference"),
        Line2D([], [], color=COLOURS[0] + "30", linewidth=8, label=f"beyond {kept_clear_m:g} m"),
    ]
