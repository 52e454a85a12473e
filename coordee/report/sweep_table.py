"""A sweep's summary as a table."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from coordee.common.words import counted
from coordee.report.quantities import with_unit
from coordee.report.tables import (
    JOINT_NOTE,
    QUEUE,
    REFERENCE_NOTE,
    SHARED_DATA_NOTE,
    bit_rate,
    cost_column,
    duration,
    print_table,
    speedup_text,
)
from coordee.results.joint_scoring import SHARED_DATA
from coordee.results.labels import display_name
from coordee.results.result import Table
from coordee.results.scoring import Summary


def print_sweep(rows: Table, varied: list[str], tuned: Table) -> None:
    """Print what `coordee sweep` shows: the means, and the settings that tuning chose."""
    shown, notes = sweep_rows(rows, varied)
    print_table(list(shown[0]), [list(row.values()) for row in shown], len(varied) + 1)
    print("", *notes, sep="\n")
    if choices := [[*_case_cells(row, varied).values(), _choice_text(row)] for row in tuned if row["settings"]]:
        print_table([*varied, "scheme", "tuned to"], choices, len(varied) + 2)
        starred = " * lies at the end of the values tried: vary it to look further."
        starred *= any(row["at_end_of_range"] for row in tuned)
        print(f"\nTuning used separate draws from those that are evaluated.{starred}")


def print_crossings(crossings: Table, reference: str) -> None:
    """Print the range of a setting over which each scheme reaches the level, from the rows of crossings.csv."""
    rows = [row for row in crossings if row["scheme"] != reference]
    others, along = list(rows[0])[: list(rows[0]).index("scheme")], rows[0]["setting"]

    def shown(value: float) -> str:
        return with_unit(along, float(f"{value:.3g}")) if math.isfinite(value) else "beyond the range"

    def cells(row: Summary) -> list[object]:
        if not row["crossings"]:
            found = "throughout" if row["verdict"] == "stays above" else "nowhere"
            return [
                *_case_cells(row, others).values(),
                found,
                "" if row["is_certain"] else "not statistically significant",
            ]
        found = f"{'up to' if row['verdict'] == 'falls below' else 'from'} {shown(row['value'])}"
        interval = "" if math.isnan(row["low"]) else f"{shown(row['low'])} to {shown(row['high'])}"
        if row["crossings"] > 1:
            found += f", and crosses again ({row['crossings']} crossings)"
        if not row["is_certain"]:
            interval = f"{interval}; not certain" if interval else "not certain"
        return [*_case_cells(row, others).values(), found, interval]

    heading = f"reaches {100 * rows[0]['level']:g}% of {_display_name_of(reference, crossings)}, by {along}"
    print_table([*others, "scheme", heading, "95% interval"], map(cells, rows), len(others) + 3)


def _case_cells(row: Summary, varied: Sequence[str]) -> Summary:
    values = {key: f"{row[key]:g}" if isinstance(row[key], float) else row[key] for key in varied}
    values |= {key: "none" for key in varied if row[key] is None}  # as the user typed it
    return values | {"scheme": display_name(row)}


def _display_name_of(scheme: str, rows: Table) -> str:
    return next((display_name(row) for row in rows if row["scheme"] == scheme), scheme)


def _choice_text(row: Summary) -> str:
    """Return the tuned settings, with a star on each that lies at the end of the values tried."""
    ends = row["at_end_of_range"].split()
    return ":".join(each + "*" * (each.partition("=")[0] in ends) for each in row["settings"].split(":"))


def sweep_rows(rows: Table, varied: Sequence[str], tuned: Sequence[Summary] = ()) -> tuple[Table, list[str]]:
    """Return the cells of a sweep's table, and the notes below it."""

    def has(name: str) -> bool:
        return any(row.get(f"{name}_mean", math.nan) > 0 for row in rows)

    def cells(row: Summary) -> Iterator[tuple[str, object]]:
        def mean(name: str, shown: Callable[[float], object]) -> object:
            return "-" if math.isnan(row[f"{name}_mean"]) else shown(row[f"{name}_mean"])

        def interval(middle: float, half: float, form: str = ".4g", half_form: str = ".2g") -> str:
            if math.isnan(middle):
                return "-"
            return f"{middle:{form}}" + ("" if math.isnan(half) else f" ± {half:{half_form}}")

        yield from _case_cells(row, varied).items()
        yield "Mbit/J", interval(row["ee_bit_per_j_mean"] / 1e6, row["ee_bit_per_j_ci95"] / 1e6)
        if compared:
            yield f"of {reference}", interval(row["ee_ratio"], row["ee_ratio_ci95"], ".2%", ".2%")
        if "signalling_bit_per_s_mean" in row:
            yield "signalling", mean(cost_column(row), bit_rate)
            if any(each.get("busiest_link_load_mean", 0) >= 0.01 for each in rows):
                yield "max link load", mean("busiest_link_load", "{:.0%}".format)
        else:
            yield "rounds", f"{row['rounds_mean']:,.1f}"
            yield "with headers", round(row["signalling_bits_with_headers_mean"])
            yield "payload", round(row["signalling_bits_mean"])
        if has_joint:
            yield "shared data", mean(SHARED_DATA, bit_rate)
        if has("coordination_time_s"):
            yield "time", mean("coordination_time_s", duration)
        if has("speedup"):
            yield "speed-up", mean("speedup", speedup_text)
        if "unserved_users_mean" in row:
            yield from (
                ("unserved", f"{row['unserved_users_mean']:.2f}"),
                ("Jain", mean("jain_index", "{:.2f}".format)),
            )
        if "floors_met_mean" in row:
            yield "QoS met", mean("floors_met", "{:.0%}".format)
        if has("stalled"):
            yield "stalled", mean("stalled", lambda share: round(share * row["draws"]))
        if any(each["converged_mean"] < 1 for each in rows):
            yield "converged", f"{row['converged_mean']:.0%}"

    has_joint = f"{SHARED_DATA}_mean" in rows[0]
    reference = _display_name_of(rows[0]["reference"], rows)
    compared = any(row["scheme"] != row["reference"] for row in rows)
    paired = " Ratios are paired: every scheme sees the same draws." if compared else ""
    notes = [f"Means over {counted(rows[0]['draws'], 'draw')}, ± their 95% confidence intervals.{paired}"]
    if "signalling_bit_per_s_mean" not in rows[0]:
        notes.append("The columns `with headers` and `payload` are bits of signalling. Jain is Jain's fairness index.")
    if undefined := max(row["draws"] - row.get("jain_index_draws", row["draws"]) for row in rows):
        notes.append(
            f"In up to {counted(undefined, 'draw')} of a row no user has any rate. What is then undefined is left out "
            "of the means, and the _draws columns of summary.csv count the rest."
        )
    if any(row["scheme"] == "genie" for row in rows):
        notes.append(REFERENCE_NOTE.format(_display_name_of("genie", rows)))
    if has_joint:
        names = {row["scheme"].partition(":")[0] for row in rows}
        notes += [SHARED_DATA_NOTE, *(JOINT_NOTE.format(name) for name in ("genie", "global") if name in names)]
    choices = [{"tuned to": _choice_text(row)} for row in tuned] or [{}] * len(rows)
    return [dict(cells(row)) | choice for row, choice in zip(rows, choices, strict=True)], notes


def warnings_on_sweep(rows: Table) -> Iterator[str]:
    """Yield a warning for each scheme that overloads a link at some point."""
    queuing = Counter(display_name(row) for row in rows if row.get("busiest_link_load_mean", 0) > 1)
    for name, points in queuing.items():
        yield f"at {counted(points, 'point')}, {name} offers its most loaded link more than its capacity, {QUEUE}"
