"""The value of a varied setting at which a scheme's efficiency crosses a given fraction of the reference's.

Let d = the scheme's energy efficiency − level · the reference's. The crossing is where the mean of d is 0. Each draw's
d is interpolated linearly between the varied values. The confidence interval is the range in which a paired t-test
finds no significant difference between d and 0.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from coordee.common.errors import InputError
from coordee.model.units import Reals
from coordee.results.result import Table
from coordee.results.scoring import Summary
from coordee.settings.options import Settings
from coordee.settings.parsers import number
from coordee.study.layout import point_cells
from coordee.study.statistics import Moments
from coordee.study.stored_sweep import StoredSweep

WIDE_RANGE = 20  # beyond this factor, an axis is logarithmic
_HIGHEST_LEVEL = 10


def is_wide(values: Sequence[float]) -> bool:
    """Return whether these values span enough of a range for a logarithmic axis."""
    return bool(values) and min(values) > 0 and max(values) > WIDE_RANGE * min(values)


def can_cross(points: Sequence[Settings], name: str) -> bool:
    """Return whether this setting takes at least two values, all of them numbers."""
    values = [point[name] for point in points]
    return all(type(value) in (int, float) for value in values) and len(set(values)) > 1


def checked_level(level: object, points: Sequence[Settings], labels: Sequence[str]) -> float:
    try:
        share = number(0, _HIGHEST_LEVEL, above=True)(level)
    except ValueError:
        raise InputError(f"--crossing is a share of the reference, such as 0.9, not {level!r}") from None
    if not points[0] or not can_cross(points, next(iter(points[0]))):
        raise InputError("--crossing goes along the first varied setting, which needs two numbers or more")
    if len(labels) < 2:
        raise InputError("--crossing needs a reference beside the scheme, as in --scheme genie,track")
    return share


def crossings(sweep: StoredSweep, reference: str, level: float, along: str) -> Table:
    """Return a row for each scheme and each value of the other settings."""
    layout, lines = sweep.layout, dict[str, list[int]]()
    for place, point in sorted(enumerate(layout.points), key=lambda item: item[1][along]):
        lines.setdefault(repr([value for name, value in point.items() if name != along]), []).append(place)
    places = np.array(list(lines.values()))  # [lines, values]
    margins, steps = Moments(), Moments()
    for block in sweep.numbers():
        efficiency = block[..., layout.scalars.index("ee_bit_per_j")].reshape(len(block), len(layout.points), -1)
        margin = (efficiency - level * efficiency[..., [layout.labels.index(reference)]])[:, places]
        margins.add(margin)
        steps.add(np.diff(margin, axis=2))

    rows, halves, step_halves = [], margins.half_interval(), steps.half_interval()
    for line, points in enumerate(places):
        others = {name: value for name, value in point_cells(layout.points[points[0]]).items() if name != along}
        values = [layout.points[point][along] for point in points]
        for scheme, label in enumerate(layout.labels):
            curve = (each[line, :, scheme] for each in (margins.mean, halves, step_halves))
            row = others | {"scheme": label, "setting": along, "level": level} | crossing(values, *curve)
            rows.append(row | layout.label_cell(label))
    return rows


def crossing(values: Sequence[float], mean: ArrayLike, half: ArrayLike, step_half: ArrayLike) -> Summary:
    """Return the first crossing, from the half-widths of the 95% intervals of d (`half`) and its steps (`step_half`).

    It is certain only if d is significantly on one side at a value before it, and on the other at a value after it.
    """
    mean, half = np.asarray(mean, float), np.broadcast_to(half, len(values)).astype(float)
    step_half = np.broadcast_to(step_half, len(values) - 1).astype(float)
    (changes,) = np.nonzero(np.diff(mean >= 0))
    if not len(changes):
        verdict = "stays above" if mean[0] >= 0 else "stays below"
        blank = dict.fromkeys(("value", "low", "high"), math.nan)
        return {"verdict": verdict, **blank, "crossings": 0, "is_certain": bool((abs(mean) >= half).all())}

    def value_at(place: float) -> float:
        if not math.isfinite(place):
            return place
        if is_wide(values):
            return float(np.exp(np.interp(place, range(len(values)), np.log(values))))
        return float(np.interp(place, range(len(values)), values))

    first = int(changes[0])
    place = first + mean[first] / (mean[first] - mean[first + 1])
    low, high = _ends(place, mean, half, step_half) if np.isfinite(half).all() else (math.nan, math.nan)
    is_significant, has_crossed = abs(mean) >= half, (mean >= 0) != (mean[0] >= 0)
    is_bracketed = bool(is_significant[: first + 1].any() and (is_significant & has_crossed).any())
    return {
        "verdict": "falls below" if mean[0] >= 0 else "rises above",
        **{"value": value_at(place), "low": value_at(low), "high": value_at(high)},
        **{"crossings": len(changes), "is_certain": is_bracketed and math.isfinite(low) and math.isfinite(high)},
    }


def _ends(place: float, mean: Reals, half: Reals, step_half: Reals) -> tuple[float, float]:
    """Return the nearest positions on each side at which d becomes significant, or infinity if none is in range.

    After the first crossing, a position at which d is back on the side where it began does not count.
    """
    edges, crossed, first_sign = [], [], 1 if mean[0] >= 0 else -1
    for n, (rise, spread) in enumerate(zip(np.diff(mean), step_half**2, strict=True)):
        # At the share t of this step, mean(t)² = half(t)² is a quadratic.
        slope = half[n + 1] ** 2 - half[n] ** 2 - spread
        roots = np.roots([rise**2 - spread, 2 * mean[n] * rise - slope, mean[n] ** 2 - half[n] ** 2])
        shares = [root.real for root in roots if abs(root.imag) < 1e-6 and 0 <= root.real <= 1]
        edges += [n + share for share in shares]
        crossed += [n + share for share in shares if first_sign * (mean[n] + share * rise) <= 1e-6 * abs(rise)]
    below, above = [each for each in edges if each <= place + 1e-6], [each for each in crossed if each >= place - 1e-6]
    return min(max(below, default=-math.inf), place), max(min(above, default=math.inf), place)
