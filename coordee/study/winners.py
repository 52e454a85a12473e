"""Which scheme has the highest energy efficiency at each point of a sweep, and whether its lead is significant."""

import numpy as np

from coordee.results.result import Table
from coordee.study.entries import entry_name
from coordee.study.layout import point_cells
from coordee.study.statistics import Moments
from coordee.study.stored_sweep import StoredSweep


def winners(sweep: StoredSweep) -> Table:
    """Return the rows of map.csv. A scheme that is listed under several settings enters with its best at each point."""
    layout = sweep.layout
    names = _baseline_names(layout.labels, layout.yardsticks)
    reference = next((n for n, label in enumerate(layout.labels) if label in layout.yardsticks), None)
    means, leads = Moments(), Moments()
    for block in sweep.numbers():
        efficiency = block[..., layout.scalars.index("ee_bit_per_j")].reshape(len(block), len(layout.points), -1)
        means.add(efficiency)
        leads.add(efficiency[..., :, None] - efficiency[..., None, :])

    rows, count = Table(), len(layout.labels)
    for point, mean, lead, half in zip(layout.points, means.mean, leads.mean, leads.half_interval(), strict=True):
        tuned = sweep.tuned[count * len(rows) : count * (len(rows) + 1)]
        best_of: dict[str, int] = {}  # in falling order
        for scheme in sorted(names, key=lambda scheme: -mean[scheme]):
            best_of.setdefault(names[scheme], scheme)
        first, *others = best_of.values()
        tied = [scheme for scheme in others if not lead[first, scheme] > half[first, scheme]]
        shares = mean / mean[reference] if reference is not None and mean[reference] else np.full(len(mean), np.nan)
        row = point_cells(point) | {"draws": means.count}
        for place, scheme in zip(("winner", "second"), best_of.values(), strict=False):
            row |= {
                place: names[scheme],
                f"{place}_scheme": tuned[scheme]["tuned"] if tuned else layout.labels[scheme],
                f"{place}_ee_bit_per_j": float(mean[scheme]),
                f"{place}_share": float(shares[scheme]),
            }
        if tuned:
            row["winner_settings"] = tuned[first]["settings"]
        row["tied_with"] = ",".join(names[scheme] for scheme in tied)
        if others:
            row |= {"lead_bit_per_j": float(lead[first, others[0]]), "lead_ci95": float(half[first, others[0]])}
        rows.append(row)
    return rows


def _baseline_names(labels: list[str], yardsticks: frozenset[str]) -> dict[int, str]:
    """Return the name under which each scheme competes, by its index.

    Reference schemes, such as the genie, do not compete. If only one scheme is left, its settings compete instead.
    """
    competing = {n: label for n, label in enumerate(labels) if label not in yardsticks} or dict(enumerate(labels))
    names = {n: entry_name(label) for n, label in competing.items()}
    return names if len(set(names.values())) > 1 else competing
