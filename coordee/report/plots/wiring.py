"""The backhaul topology, with the load on each direction of each link."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from coordee.model.units import Reals
from coordee.report.plots.style import Target, sheet_for
from coordee.report.site_places import places_of
from coordee.results.result import Record, Result, record_of

_MOST_PANELS, _MOST_LABELS, _MOST_FIGURES = 4, 40, 20
_ROOM_FOR_A_FIGURE = 0.6  # the drawing is 2 wide
_COLOURS = LinearSegmentedColormap.from_list("load", colormaps["YlOrRd"](np.linspace(0.3, 1)))


def plot_wiring(results: Sequence[Result], target: Target = None) -> Figure:
    """Draw a panel for each of the first schemes that send anything, all on one colour scale."""
    sending = [result for result in results if record_of(result).schedule.loads] or results[:1]
    title = "The load on each link, in each direction"
    if len(sending) > _MOST_PANELS:
        title += f" (the first {_MOST_PANELS} of {len(sending)} schemes)"
    with sheet_for(target, title, min(len(sending), _MOST_PANELS), height=1.15) as sheet:
        shown = sending[: len(sheet.panels)]
        top_percent = 100 * max(max(record_of(each).schedule.loads.values(), default=0) for each in shown) or 1
        for axes, result in zip(sheet.panels, shown, strict=True):
            _draw(axes, record_of(result), top_percent)
            axes.set_title(textwrap.fill(result.summary()["scheme"], 44), fontsize="medium")
        scale, label = ScalarMappable(Normalize(0, top_percent), _COLOURS), "offered load (% of link rate)"
        sheet.panels[0].figure.colorbar(
            scale, ax=sheet.panels, location="bottom", shrink=0.6, aspect=30, pad=0.01, label=label
        )
    return sheet.figure


def _draw(axes: Axes, record: Record, top_percent: float) -> None:
    """A hub, ring or chain is drawn whole. Of any other topology, only the links that carry messages are."""
    wiring, loads = record.backhaul.wiring, record.schedule.loads
    is_whole = record.options.wiring in ("hub", "ring", "chain")
    links = sorted(wiring.links if is_whole else filter(loads.get, loads), key=lambda link: loads.get(link, 0))
    places = places_of([wiring.ends(link) for link in links], record)
    names = {site: dict.fromkeys([wiring.sites[site], wiring.name_in_file(site)]) for site in places}
    labels = {site: "\n".join(name[:16] for name in each) for site, each in names.items()}
    is_small, lines, colours = len(places) <= _MOST_LABELS, [], []
    for link in links:
        (start, end), percent = (places[site] for site in wiring.ends(link)), 100 * loads.get(link, 0)
        along = (end - start) / (np.linalg.norm(end - start) or 1)
        aside = np.array([along[1], -along[0]]) * (0.035 if is_small else 0.008)  # each direction keeps to its right
        colour = _COLOURS(percent / top_percent) if percent else "#cccccc"
        if not is_small:  # arrows are slow to draw
            lines.append([start + aside, end + aside])
            colours.append(colour)
            continue
        width = 1 + 2.5 * percent / top_percent
        start_gap, end_gap = (_gap_pt(labels[site], along) for site in wiring.ends(link))
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": width, "shrinkA": start_gap, "shrinkB": end_gap}
        axes.annotate("", tuple(end + aside), tuple(start + aside), arrowprops=arrow)
        if percent and len(links) <= _MOST_FIGURES and np.linalg.norm(end - start) > _ROOM_FOR_A_FIGURE:
            turn = (np.degrees(np.arctan2(along[1], along[0])) + 90) % 180 - 90
            x, y = (start + end) / 2 + 3 * aside
            axes.text(x, y, f"{percent:.3g}%", ha="center", va="center", rotation=turn, fontsize="x-small")
    if not is_small:
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=1))
        xs, ys = np.transpose([*places.values()])
        axes.scatter(xs, ys, s=[4 if site else 49 for site in places], c="#333333", zorder=3)
    for site, (x, y) in places.items():
        is_switch = site > record.problem.cells
        if is_small or (not is_switch and record.problem.cells < _MOST_FIGURES):
            box = {"boxstyle": "round", "facecolor": "#e3e3e3" if is_switch else "white"}
            size = "x-small" if record.options.sites else "small"
            axes.text(x, y, labels[site], ha="center", va="center", bbox=box, fontsize=size, zorder=4)
    axes.set(xlim=(-1.25, 1.25), ylim=(-1.2, 1.2), aspect="equal")
    axes.set_axis_off()


def _gap_pt(label: str, along: Reals) -> float:
    """Return how far an arrow in this direction must stay from the middle of a label, for its head to show."""
    half_size_pt = np.array([6 + 2.1 * max(map(len, label.split("\n"))), 14])
    return max(17.0, float(np.min(half_size_pt / np.maximum(np.abs(along), 1e-9))))
