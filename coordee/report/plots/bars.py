"""Bar charts of the signalling overhead, with a bar for each scheme."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coordee.report.palette import COLOURS, tint
from coordee.report.plots.legends import wrapped
from coordee.report.plots.style import Target, log_scale, nth, sheet_for
from coordee.report.quantities import short

_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "||||", "----", "oo", "++", "//", "**", "OO")
_KIND_NAMES = {"eta": "η", "mu": "μ", "mu2": "|μ|²"}
_NAME_CHARACTERS = 22
_LEAST_SHARE = 0.03  # a kind that never has this much of a bar counts among the others
_MOST_BARS = 40


def plot_bits_by_kind(names: Sequence[str], kinds: Sequence[Mapping[str, float]], target: Target = None) -> Figure:
    """Plot each kind's share of the bits, with the total beside the bar, since totals differ by factors of 1000."""
    remark = f"The first {_MOST_BARS} of {len(names)} are shown" if len(names) > _MOST_BARS else ""
    names, kinds = names[:_MOST_BARS], _with_few_kinds(kinds[:_MOST_BARS])
    totals = np.array([sum(each.values()) for each in kinds], float)
    with sheet_for(target, "Signalling by kind of value", height=_height(names)) as sheet:
        (axes,), left, sheet.legend_title = sheet.panels, np.zeros(len(names)), remark
        for index, kind in enumerate(kind for kind in kinds[0] if any(each[kind] for each in kinds)):
            shares = 100 * np.array([each[kind] for each in kinds]) / np.maximum(totals, 1e-300)
            fill = tint(nth(COLOURS, index - 1), 0.45) if index else "#dddddd"  # the headers come first
            axes.barh(
                range(len(names)),
                shares,
                left=left,
                label=_KIND_NAMES.get(kind, kind),
                color=fill,
                hatch=nth(_HATCHES, index),
                edgecolor="#333333",
                linewidth=0.4,
            )
            left += shares
        for row, total in enumerate(totals):
            axes.annotate(
                f"{_rounded(total)}bit" if total else "none",
                (100 if total else 0, row),
                (3, 0),
                textcoords="offset points",
                va="center",
            )
        axes.set(xlabel="Share of the overhead (%)", xlim=(0, 100))
        _name_bars(axes, names)
    return sheet.figure


def _with_few_kinds(bars: Sequence[Mapping[str, float]]) -> list[dict[str, float]]:
    """Keep no more kinds than there are hatches to tell apart."""
    shares = [(bits / sum(bar.values()), kind) for bar in bars for kind, bits in bar.items() if bits]
    largest = dict.fromkeys(kind for share, kind in sorted(shares, reverse=True) if share >= _LEAST_SHARE)
    kept = list(largest)[: len(_HATCHES) - 1]
    order = dict.fromkeys(kind for bar in bars for kind in bar if kind in kept)
    return [
        {kind: bar.get(kind, 0) for kind in order}
        | {"all others": sum(bits for kind, bits in bar.items() if kind not in kept)}
        for bar in bars
    ]


def plot_busiest_links(names: Sequence[str], amounts: Sequence[float], unit: str, target: Target = None) -> Figure:
    with sheet_for(target, "Traffic offered to the most loaded link, with headers", height=_height(names)) as sheet:
        (axes,) = sheet.panels
        axes.barh(range(len(names)), amounts, color=tint(COLOURS[0], 0.6), edgecolor="#333333", linewidth=0.4)
        if sent := [amount for amount in amounts if amount]:
            log_scale(axes, "x")
            axes.set_xlim(min(sent) / 30, max(sent) * (max(sent) / min(sent) * 30) ** 0.3)  # with room for the figures
        for row, amount in enumerate(amounts):
            place = (amount or axes.get_xlim()[0], row)
            axes.annotate(
                _rounded(amount).strip() if amount else "none",
                place,
                (3, 0),
                textcoords="offset points",
                va="center",
            )
        axes.set_xlabel(f"Highest link traffic ({unit})")
        _name_bars(axes, names)
    return sheet.figure


def _rounded(amount: float) -> str:
    text = short(float(f"{amount:.3g}"))
    return text if " " in text else f"{text} "


def _wrapped(name: str) -> list[str]:
    return wrapped(name, _NAME_CHARACTERS, most_lines=6).split("\n")


def _height(names: Sequence[str]) -> float:
    lines = max(2, *(len(_wrapped(name)) for name in names))
    return 0.25 + len(names) * (0.02 + 0.05 * lines)


def _name_bars(axes: Axes, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), ["\n".join(_wrapped(name)) for name in names], fontsize="small")
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(False, axis="y")
