"""The backhaul's graph, with the load on each wire."""

import textwrap
from collections.abc import Sequence

import networkx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from coordee.model.units import Reals
from coordee.report.plots.style import Target, sheet_for
from coordee.results.result import Record, Result, record_of

_MOST_PANELS, _MOST_LABELS, _MOST_FIGURES = 4, 40, 20
_COLOURS = LinearSegmentedColormap.from_list("load", colormaps["YlOrRd"](np.linspace(0.3, 1)))


def plot_wiring(results: Sequence[Result], target: Target = None) -> Figure:
    """Draw a panel for each of the first schemes that send anything."""
    sending = [result for result in results if record_of(result).schedule.loads] or results[:1]
    title = "What each wire is offered, as a share of what it can carry"
    if len(sending) > _MOST_PANELS:
        title += f" (the first {_MOST_PANELS} of {len(sending)} schemes)"
    with sheet_for(target, title, min(len(sending), _MOST_PANELS), height=1.15) as sheet:
        for axes, result in zip(sheet.panels, sending, strict=False):
            _draw(axes, record_of(result))
            axes.set_title(textwrap.fill(result.summary()["scheme"], 44), fontsize="medium")
    return sheet.figure


def _draw(axes: Axes, record: Record) -> None:
    wiring, loads = record.backhaul.wiring, record.schedule.loads
    wires = sorted(loads if record.backhaul.is_direct else wiring.wires, key=lambda wire: loads.get(wire, 0))
    places = _places([wiring.ends(wire) for wire in wires], record)
    top_percent = 100 * max(loads.values(), default=0) or 1
    is_small = len(places) <= _MOST_LABELS
    for wire in wires:
        (start, end), percent = (places[site] for site in wiring.ends(wire)), 100 * loads.get(wire, 0)
        along = (end - start) / (np.linalg.norm(end - start) or 1)
        aside = np.array([along[1], -along[0]]) * (0.035 if is_small else 0.008)  # each direction keeps to its right
        colour = _COLOURS(percent / top_percent) if percent else "#cccccc"
        gap, width = (17, 1 + 2.5 * percent / top_percent) if is_small else (2, 1)
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": width, "shrinkA": gap, "shrinkB": gap}
        axes.annotate("", tuple(end + aside), tuple(start + aside), arrowprops=arrow)
        if percent and len(wires) <= _MOST_FIGURES:
            turn = (np.degrees(np.arctan2(along[1], along[0])) + 90) % 180 - 90
            x, y = (start + end) / 2 + 3 * aside
            axes.text(x, y, f"{percent:.3g}%", ha="center", va="center", rotation=turn, fontsize="x-small")
    for site, (x, y) in places.items():
        if is_small:
            box = {"boxstyle": "round", "facecolor": "white" if site <= record.problem.cells else "#e3e3e3"}
            axes.text(x, y, wiring.sites[site][:16], ha="center", va="center", bbox=box, fontsize="small")
        else:
            axes.plot(x, y, "o", color="#333333", markersize=2 if site else 7)
    axes.set(xlim=(-1.25, 1.25), ylim=(-1.2, 1.2), aspect="equal")
    axes.set_axis_off()
    scale = ScalarMappable(Normalize(0, top_percent), _COLOURS)
    axes.figure.colorbar(scale, ax=axes, location="bottom", shrink=0.8, pad=0.01, label="offered (% of its rate)")


def _places(cables: list[tuple[int, int]], record: Record) -> dict[int, Reals]:
    graph: networkx.Graph[int] = networkx.Graph()
    graph.add_nodes_from(sorted({site for cable in cables for site in cable}) or range(record.problem.cells + 1))
    graph.add_edges_from(cables)
    if record.options.wiring in ("direct", "ring", "chain") or len(graph) > 300:
        places = networkx.circular_layout(graph)
    else:
        places = networkx.kamada_kawai_layout(graph.subgraph(max(networkx.connected_components(graph), key=len)))
    return {site: np.array(places.get(site, (0, 0))) for site in graph}
