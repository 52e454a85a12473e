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
from matplotlib.ticker import MaxNLocator

from coordee.model.units import Reals
from coordee.report.names import names_of_runs
from coordee.report.plots.style import COLUMN_WIDTH_IN, PAGE_WIDTH_IN, PANEL_HEIGHT_IN, Target, sheet_for
from coordee.report.site_places import places_of
from coordee.results.result import Record, Result, record_of

_MOST_PANELS, _MOST_LABELS, _MOST_FIGURES = 6, 40, 20
_MOST_SITES_IN_COLUMN = 12
_ROOM_FOR_A_FIGURE = 0.6  # the drawing is 2 wide
_COLOURS = LinearSegmentedColormap.from_list("load", colormaps["YlOrRd"](np.linspace(0.3, 1)))


def plot_wiring(results: Sequence[Result], target: Target = None) -> Figure:
    """Draw a panel for each of the first schemes that send anything, all on one colour scale."""
    named = [(record_of(result), name) for result, name in zip(results, names_of_runs(results), strict=True)]
    sending = [(record, name) for record, name in named if any(record.link_loads.values())] or named[:1]
    panels, sites = min(len(sending), _MOST_PANELS), max(len(_sites(record)) for record, _ in sending)
    # A large topology cannot be read in one column, and only a very small one in half of it.
    width_in = PAGE_WIDTH_IN if sites > _MOST_SITES_IN_COLUMN or (panels > 3 and sites > 4) else COLUMN_WIDTH_IN
    has_room_for_two = width_in > COLUMN_WIDTH_IN or (sites <= 4 and panels > 2)
    columns = min(panels, 2) if has_room_for_two else 1
    side_in = min(width_in / columns, 1.2 + 0.22 * sites, 5.0)
    height = (side_in + 0.25 + 0.5 / -(-panels // columns)) / PANEL_HEIGHT_IN
    with sheet_for(target, "The load on each link, in each direction", panels, height, columns, width_in) as sheet:
        shown = sending[: len(sheet.panels)]
        top_percent = 100 * max(max(record.link_loads.values(), default=0) for record, _ in shown) or 1
        for axes, (record, name) in zip(sheet.panels, shown, strict=True):
            _draw(axes, record, top_percent)
            if record.shared_data_by_link:
                name += " (with shared data)" if record.timeline else " (shared data)"
            axes.set_title(textwrap.fill(name, int(16 * width_in / columns)), fontsize="small")
        scale, label = ScalarMappable(Normalize(0, top_percent), _COLOURS), "Offered load (% of link rate)"
        if len(sending) > len(shown) and not sheet.is_users:
            label += f"; the first {len(shown)} of {len(sending)} schemes"
        sheet.panels[0].figure.colorbar(
            scale,
            ax=sheet.panels,
            location="bottom",
            shrink=0.8,
            aspect=35,
            pad=0.01,
            label=label,
            ticks=MaxNLocator(4),
        )
    return sheet.figure


def _links(record: Record) -> list[int]:
    """Return the links to draw, by rising load: all of a hub, ring or chain, and otherwise those that are used."""
    wiring, loads = record.backhaul.wiring, record.link_loads
    is_whole = record.options.wiring in ("hub", "ring", "chain")
    return sorted(wiring.links if is_whole else filter(loads.get, loads), key=lambda link: loads.get(link, 0))


def _sites(record: Record) -> set[int]:
    ends = {site for link in _links(record) for site in record.backhaul.wiring.ends(link)}
    return ends or set(range(record.problem.cells + 1))


def _draw(axes: Axes, record: Record, top_percent: float) -> None:
    wiring, loads, links = record.backhaul.wiring, record.link_loads, _links(record)
    places = places_of(_sites(record), [wiring.ends(link) for link in links], record)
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
        width = 0.8 + 1.6 * percent / top_percent if percent else 0.4
        start_gap, end_gap = (_gap_pt(labels[site], along) for site in wiring.ends(link))
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": width, "shrinkA": start_gap, "shrinkB": end_gap}
        arrow["mutation_scale"] = 6
        axes.annotate("", tuple(end + aside), tuple(start + aside), arrowprops=arrow)
        if percent and len(links) <= _MOST_FIGURES and np.linalg.norm(end - start) > _ROOM_FOR_A_FIGURE:
            turn = (np.degrees(np.arctan2(along[1], along[0])) + 90) % 180 - 90
            x, y = (start + end) / 2 + 4 * aside
            axes.text(x, y, f"{percent:.3g}%", ha="center", va="center", rotation=turn, fontsize=6)
    if not is_small:
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=1))
        xs, ys = np.transpose([*places.values()])
        axes.scatter(xs, ys, s=[4 if site else 49 for site in places], c="#333333", zorder=3)
    for site, (x, y) in places.items():
        is_switch = site > record.problem.cells
        if is_small or (not is_switch and record.problem.cells < _MOST_FIGURES):
            box = {"boxstyle": "round", "facecolor": "#e3e3e3" if is_switch else "white", "linewidth": 0.6}
            axes.text(x, y, labels[site], ha="center", va="center", bbox=box, fontsize=6, zorder=4)
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.15, 1.15), aspect="equal")
    axes.set_axis_off()


def _gap_pt(label: str, along: Reals) -> float:
    """Return how far an arrow in this direction must stay from the middle of a label, for its head to show."""
    half_size_pt = np.array([4 + 1.7 * max(map(len, label.split("\n"))), 7 + 3.5 * label.count("\n")])
    return max(9.0, float(np.min(half_size_pt / np.maximum(np.abs(along), 1e-9))))
