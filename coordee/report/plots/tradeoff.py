"""Energy efficiency against signalling overhead, with the Pareto front."""

import itertools
from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from coordee.model.units import Reals
from coordee.report.plots.style import Style, Target, log_scale, sheet_for
from coordee.report.quantities import quantity_of, with_unit
from coordee.report.tables import cost_column
from coordee.results.result import Table

_MARKER_RADIUS_PT = 2.5
_CLEARANCE_PT = 7  # from other points than its own, so that a label cannot be taken for theirs
_MOST_LABELLED_POINTS = 60
# Where a label may stand, in order of preference: its offset in points, and its alignment.
_PLACES = (
    *(((5, 0), "left", "center"), ((-5, 0), "right", "center")),
    *(((4, -3), "left", "top"), ((4, 3), "left", "bottom"), ((-4, -3), "right", "top"), ((-4, 3), "right", "bottom")),
    *(((0, -5), "center", "top"), ((0, 5), "center", "bottom")),
)


def plot_tradeoff(
    rows: Table, varied: Sequence[str], target: Target = None, source: str = "", references: Collection[str] = ()
) -> Figure:
    """Plot a point for each row. `references` are the schemes with perfect CSI, which are no part of the front."""
    cost = cost_column(rows[0])
    costs, gains = (np.array([row[f"{each}_mean"] for row in rows]) for each in (cost, "ee_bit_per_j"))
    schemes, gains = list(dict.fromkeys(row["scheme"] for row in rows)), gains / 1e6
    with sheet_for(
        target, f"Means over {rows[0]['draws']:,} draws; the overhead includes headers", height=1.2
    ) as sheet:
        (axes,) = sheet.panels
        for index, scheme in enumerate(schemes):
            own = np.array([row["scheme"] == scheme for row in rows])
            axes.plot(costs[own], gains[own], label=sheet.label(scheme, source), **sheet.look(index, linestyle="none"))
        front = _pareto_front(costs, gains, [row["scheme"] not in references for row in rows])
        if front:
            # It goes on to the highest overhead, since more signalling never has to do worse.
            steps = [*costs[front], costs.max()], [*gains[front], gains[front[-1]]]
            line: Style = {"color": "#888888", "linewidth": 0.8, "drawstyle": "steps-post", "zorder": 1.9}
            axes.plot(*steps, label=sheet.label("Pareto front", source), **line)
        axes.margins(y=0.08)
        if costs.any():
            log_scale(axes, "x", shows_zero=True)
        else:
            axes.set_xticks([0])
        axes.set(xlabel=quantity_of(cost).label, ylabel=quantity_of("ee_bit_per_j").label)
        if labels := _point_labels(rows, varied, costs, gains, front):
            sheet.legend_title = f"Point labels: {', '.join(quantity_of(name).words for name in varied)}"
        for place, text in labels[:_MOST_LABELLED_POINTS]:
            label = _PointLabel(text, place, (0, 0), textcoords="offset points", fontsize=6, color="#444444")
            axes.add_artist(label).set_in_layout(False)
    return sheet.figure


def _pareto_front(costs: Reals, gains: Reals, competes: Sequence[bool]) -> list[int]:
    """Return the points that no point with less or equal signalling beats, from the cheapest."""
    front: list[int] = []
    for number in np.lexsort((-gains, costs)).tolist():
        if competes[number] and (not front or gains[number] > gains[front[-1]]):
            front.append(number)
    return front


def _point_labels(
    rows: Table, varied: Sequence[str], costs: Reals, gains: Reals, first: Sequence[int]
) -> list[tuple[tuple[float, float], str]]:
    """Return each point's place and label. Rows that coincide share a label, with the values that they share."""
    together: dict[tuple[float, float], Table] = {}
    for number in dict.fromkeys([*first, *range(len(rows))]):
        together.setdefault((costs[number], gains[number]), []).append(rows[number])
    labels = []
    for place, same in together.items():
        shared = [name for name in varied if all(row[name] == same[0][name] for row in same)]
        if shared:
            labels.append((place, ", ".join(with_unit(name, same[0][name]) for name in shared)))
    return labels


class _PointLabel(Annotation):
    """A label that takes the first place inside the axes that is free of markers, the front and earlier labels.

    If there is none, it is not shown. Sizes are known only when it is drawn.
    """

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes
        earlier = self.axes.texts[: self.axes.texts.index(self)]
        taken = [each.get_window_extent(renderer) for each in earlier if each.get_visible()]
        radius, clearance = np.asarray(renderer.points_to_pixels(np.array([_MARKER_RADIUS_PT, _CLEARANCE_PT])))
        own = self.axes.transData.transform(self.xy)
        markers = [own]
        for line in self.axes.lines:
            points = line.get_transform().transform(np.asarray(line.get_path().vertices))
            if line.get_marker() != "None":
                markers += list(points)
                rooms = np.where(np.abs(points - own).max(axis=1) < 2 * clearance, radius, clearance)
                taken += [Bbox(np.array([at - room, at + room])) for at, room in zip(points, rooms, strict=True)]
            elif line.get_drawstyle() == "steps-post":
                taken += [Bbox(np.sort(ends, axis=0)).padded(1) for ends in itertools.pairwise(points)]
        for offset, horizontal, vertical in _PLACES:
            self.set(visible=True, position=offset, horizontalalignment=horizontal, verticalalignment=vertical)
            box = self.get_window_extent(renderer)
            is_free = all(self.axes.bbox.contains(*corner) for corner in box.corners()) and not box.count_overlaps(
                taken
            )
            # A reader takes a label for the marker nearest to where its line of text begins or ends.
            start = (np.clip(own[0], box.x0, box.x1), (box.y0 + box.y1) / 2)
            distances = np.linalg.norm(np.subtract(markers, start), axis=1)
            if is_free and distances[0] <= distances.min() + radius / 2:
                return super().draw(renderer)
        self.set_visible(False)
