"""A run's timeline: a row for each node, with its computation, its waiting and its messages."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from coordee.backhaul.addresses import label
from coordee.backhaul.log import LOST
from coordee.report.names import names_of_runs
from coordee.report.palette import COLOURS, tint
from coordee.report.plots.legends import entries_of
from coordee.report.plots.style import INK, Target, sheet_for
from coordee.report.quantities import time_unit
from coordee.results.result import Record, Result, record_of

_MOST_PANELS, _MOST_NAMES = 6, 20
_MESSAGES_PER_BS, _INTERVALS_PER_NODE = 24, 12  # by default it shows the run until there have been so many


def plot_timeline(
    results: Sequence[Result], target: Target = None, span_s: tuple[float, float] | None = None
) -> Figure:
    """Draw a panel for each of the first schemes, but for references, whose precoders no node computes."""
    named = list(zip(results, names_of_runs(results), strict=True))
    running = [(result, name) for result, name in named if "yardstick" not in result.summary()] or named[:1]
    shown = running[:_MOST_PANELS]
    height = 0.36 + 0.06 * min(record_of(results[0]).problem.cells + 1, _MOST_NAMES)
    with sheet_for(target, "Computation, waiting and messages at each node", len(shown), height) as sheet:
        for axes, (result, name) in zip(sheet.panels, shown, strict=False):
            record = record_of(result)
            from_s, to_s = span_s or (0.0, _opening_s(record))
            _draw(axes, record, from_s, to_s)
            whole_s = record.timeline.duration_s if record.timeline else record.schedule.coordination_time_s
            part = f"; the run takes {whole_s:.3g} s" if to_s - from_s < whole_s else ""
            axes.set_title(textwrap.fill(name + part, 50), fontsize="small", loc="left")
        if len(running) > len(shown):
            sheet.legend_title = f"The first {len(shown)} of {len(running)} schemes are shown"
        if not sheet.is_users:  # a later panel may have messages, or lost ones, where the first has none
            found = {text: handle for axes in sheet.panels for handle, text in entries_of(axes)}
            sheet.legend = [(handle, text) for text, handle in found.items()]
    return sheet.figure


def _opening_s(record: Record) -> float:
    times, cells = record.schedule, record.problem.cells
    arrivals_s = np.sort(times.arrives_s[record.ledger.signalling])
    ends_s = sorted(each.ended_s for each in times.work_intervals)
    limits_s = [*arrivals_s[_MESSAGES_PER_BS * cells :][:1], *ends_s[_INTERVALS_PER_NODE * cells :][:1]]
    return float(min([*limits_s, times.coordination_time_s])) or 1e-3


def _draw(axes: Axes, record: Record, from_s: float, to_s: float) -> None:
    times, ledger, nodes = record.schedule, record.ledger, record.backhaul.nodes
    unit, unit_s = time_unit(to_s)
    axes.barh(nodes, (to_s - from_s) / unit_s, 0.5, from_s / unit_s, color="#ececec", label="Waiting")
    intervals = [each for each in times.work_intervals if each.ended_s > from_s and each.began_s < to_s]
    rows, began, ended = np.reshape(intervals, (-1, 3)).T
    axes.barh(
        rows,
        (ended - began) / unit_s,
        0.5,
        began / unit_s,
        color=tint(COLOURS[0], 0.55),
        label="Computing" if intervals else "",
    )
    is_shown = ledger.signalling & (times.arrives_s >= from_s) & (times.ready_s <= to_s)
    ends = np.stack([times.ready_s / unit_s, ledger["sender"], times.arrives_s / unit_s, ledger["receiver"]], axis=1)
    for name, style, is_lost in (("Message", "-", False), ("Lost message", ":", True)):
        if len(lines := ends[is_shown & ((ledger["status"] == LOST) == is_lost)].reshape(-1, 2, 2)):
            look = {"colors": INK, "linewidths": 0.5, "linestyles": style, "label": name}
            axes.add_collection(LineCollection(list(lines), **look))  # type: ignore[arg-type]
            axes.plot(*lines[:, 1].T, ".", color=INK, markersize=2.5)
    named = nodes[:: -(-len(nodes) // _MOST_NAMES)]
    axes.set_yticks(named, map(label, named))
    axes.set(xlim=(from_s / unit_s, to_s / unit_s), ylim=(nodes.stop - 0.5, -1.5), xlabel=f"Simulated time ({unit})")
    axes.grid(False)
