"""Drawing the paper's figures."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon
from matplotlib.ticker import MaxNLocator

from coordee.environment.hexagons import corners_m
from coordee.environment.problem import Problem
from coordee.environment.scenario import PRESETS
from coordee.report.names import readable_name
from coordee.report.palette import COLOURS
from coordee.report.plots.style import INK, Style, look, nth, sheet_for
from coordee.report.quantities import capitalised

if TYPE_CHECKING:
    from coordee.reproduction.bench import Figure


def draw_figure(folder: Path, name: str, figure: "Figure") -> None:
    """Write one of the paper's figures as PNG, with its title and method, and as PDF."""
    caption = f"Figure {name[3:]}. {figure.title}. {figure.method.replace('`', '')}"
    for suffix in ("png", "pdf"):
        with sheet_for(folder / f"{name}.{suffix}", caption, height=1.3 if figure.layout else 1.1) as sheet:
            (axes,) = sheet.panels
            handles = _draw_layout(axes, figure.layout) if figure.layout else _draw_curves(axes, figure)
            sheet.legend = [(handle, str(handle.get_label())) for handle in handles]
            x_label, y_label = (
                text if figure.layout else capitalised(text) for text in (figure.x_label, figure.y_label)
            )
            axes.set(xlabel=x_label, ylabel=y_label)


def _draw_curves(axes: Axes, figure: "Figure") -> list[Line2D]:
    """Draw the curves, and return the legend's lines. Dashes show the scheme; colour and marker show any group."""
    schemes = list(dict.fromkeys(series.scheme for series in figure.series))
    groups = list(dict.fromkeys(series.group for series in figure.series if series.group))

    def style(scheme: str) -> Style:
        index = schemes.index(scheme)
        if figure.x_label == "channel draw":  # separate draws are not joined, and their values often coincide
            return look(index, linestyle="none", marker=nth("ox_", index), markersize=nth((6, 3.5, 9), index))
        return look(index, color=INK, marker="") if groups else look(index)

    def group_style(group: str) -> Style:
        return {key: look(groups.index(group))[key] for key in ("color", "marker", "markerfacecolor")} if group else {}

    for series in figure.series:
        chosen = style(series.scheme) | group_style(series.group)
        axes.plot(series.x, series.y, markevery=0.2 if figure.x_label == "round" else None, **chosen)
        if series.half_interval is not None:
            band = (series.y - series.half_interval, series.y + series.half_interval)
            axes.fill_between(series.x, *band, color=chosen["color"], alpha=0.15, linewidth=0)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 4, 5, 10]))
    handles = [Line2D([], [], label=capitalised(readable_name(scheme)), **style(scheme)) for scheme in schemes]
    return handles + [Line2D([], [], linestyle="none", label=capitalised(g), **group_style(g)) for g in groups]


def _draw_layout(axes: Axes, problem: Problem) -> list[Line2D]:
    stations, users = problem.bs_positions_m, problem.user_positions_m
    assert stations is not None and users is not None and problem.radius_m is not None
    kept_clear_m = PRESETS["macro"]["min_distance_m"]
    for j, centre in enumerate(stations):
        colour = nth(COLOURS, j)
        axes.add_patch(Polygon(centre + corners_m(problem.radius_m), facecolor=colour + "30", edgecolor="#555555"))
        axes.add_patch(Circle(centre, kept_clear_m, facecolor="white", edgecolor="none"))
        for user, position in enumerate(users):
            own = problem.serving[user] == j
            line: Style = (
                {"color": colour, "linewidth": 1.2} if own else {"color": "#999999", "linewidth": 0.6, "linestyle": ":"}
            )
            axes.plot(*np.c_[centre, position], **line)
        axes.plot(*users[problem.users_of(j)].T, "o", color=colour, markersize=4, zorder=3)
        axes.plot(*centre, "^", color=colour, markersize=8, zorder=3)
        axes.annotate(f"BS {j}", centre, (0, -14), textcoords="offset points", ha="center")
    axes.set_aspect("equal")
    axes.grid(False)
    return [
        Line2D([], [], color="#333333", marker="^", markersize=7, linestyle="none", label="Base station"),
        Line2D([], [], color="#333333", marker="o", linestyle="none", label="User"),
        Line2D([], [], color="#333333", label="Desired signal"),
        Line2D([], [], color="#999999", linestyle=":", label="Interference"),
        Line2D([], [], color=COLOURS[0] + "30", linewidth=8, label=f"User area, beyond {kept_clear_m:g} m"),
    ]
