"""The styles and the legend of a sweep's curves, of which a scheme may have several."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.lines import Line2D

from coordee.report.plots.style import INK, LINES, Sheet, Style, look
from coordee.report.quantities import capitalised, setting_text
from coordee.results.scoring import Summary

_MOST_LISTED_SINGLY = 6


class Curve(NamedTuple):
    """A scheme's name, and in words the values of the settings that distinguish its curves."""

    scheme: str
    variant: str = ""

    @classmethod
    def of(cls, row: Summary, settings: Sequence[str]) -> "Curve":
        return cls(row["scheme"], ", ".join(setting_text(name, row[name]) for name in settings))

    @property
    def name(self) -> str:
        return ", ".join(filter(None, self))


def styles_of(sheet: Sheet, curves: Sequence[Curve], has_lines: bool = True) -> dict[Curve, Style]:
    """Return a style for each curve, and give the sheet a short legend if there are many.

    Colour and marker show the scheme, and the dashes show the variant.
    """
    schemes = list(dict.fromkeys(curve.scheme for curve in curves))
    variants = sorted(dict.fromkeys(curve.variant for curve in curves), key=lambda variant: not variant)
    no_line = {} if has_lines else {"linestyle": "none"}
    if len(schemes) == 1 or len(variants) == 1 or len(variants) > len(LINES) or not has_lines:
        return {curve: sheet.look(index, **no_line) for index, curve in enumerate(curves)}

    def style(curve: Curve) -> Style:
        return sheet.look(schemes.index(curve.scheme), linestyle=LINES[variants.index(curve.variant)])

    if len(curves) > _MOST_LISTED_SINGLY and not sheet.taken:
        for index, scheme in enumerate(schemes):
            only = Curve(scheme) in curves  # it has one curve, since the other settings do not affect it
            sheet.legend.append(
                (Line2D([], [], **(style(Curve(scheme)) if only else look(index, linestyle="none"))), scheme)
            )
        sheet.legend += [
            (Line2D([], [], **look(index, color=INK, marker="")), capitalised(variant))
            for index, variant in enumerate(variants)
            if variant
        ]
    return {curve: style(curve) for curve in curves}
