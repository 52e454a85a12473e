"""Results as terminal tables."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from coordee.model.problem import Problem
from coordee.model.units import in_bits
from coordee.report.console import as_shown

_MOST_LINKS_SHOWN = 12
_DELIVERED = "Rates and powers are means after the warm-up, with perfect link adaptation."
_YARDSTICK = "{} is a yardstick: it knows every true channel at once, and for free."


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: int = 1) -> None:
    """Aligned here because importing a table library would add a twentieth to the default run."""
    texts = [
        [f"{value:,}" if isinstance(value, int) else as_shown(str(value)) for value in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    layout = "   ".join(f"{{:{'<' if i < text_columns else '>'}{width}}}" for i, width in enumerate(widths))
    heading, *lines = (layout.format(*row) for row in texts)
    print("\n".join(["", heading.rstrip(), "─" * len(heading), *map(str.rstrip, lines)]))


def duration(seconds: float) -> str:
    if seconds >= 1 or seconds == 0:
        return f"{seconds:,.2f} s" if seconds else "0"
    return f"{seconds * 1e3:.1f} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.1f} µs"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def bit_rate(bit_per_s: float) -> str:
    return f"{bit_per_s / 1e6:,.2f} Mbit/s" if bit_per_s >= 1e6 else f"{bit_per_s / 1e3:.1f} kbit/s"


def ending(summary: dict[str, Any]) -> str:
    if "slots" in summary:
        answers = f", with {counted(summary['answers'], 'answer')}" if "answers" in summary else ""
        cut_short = "" if summary["converged"] else f"; NOT converged: stopped by {summary['stopped_by']}"
        return f"{counted(summary['slots'], 'slot')} in {duration(summary['duration_s'])}{answers}{cut_short}"
    state = "converged" if summary["converged"] else f"NOT converged: stopped by {summary['stopped_by']}"
    steps = f"{counted(summary['outer_steps'], 'outer step')} and " if summary["outer_steps"] else ""
    return f"{state} after {steps}{counted(summary['rounds'], 'round')}"


def print_result(summary: dict[str, Any], problem: Problem, where: str) -> None:
    print(f"\n{summary['scheme']} {where}: {ending(summary)}")
    print(f"efficiency  {summary['ee_nat_per_j_hz']:.6g} nat/J/Hz = {summary['ee_bit_per_j'] / 1e6:.5g} Mbit/J")
    print(
        f"sum rate    {summary['sum_rate_nat_per_s_hz']:.6g} nat/s/Hz = "
        f"{summary['sum_rate_bit_per_s'] / 1e6:.5g} Mbit/s{' (weighted)' * bool((problem.weights != 1).any())}"
    )
    if "slots" in summary:
        print(f"signalling  {bit_rate(summary['signalling_bit_per_s'])} with headers")
        print(f"information {duration(summary['information_age_s'])} old on average")
        print(_DELIVERED)
    if summary.get("yardstick"):
        print(_YARDSTICK.format(summary["scheme"]))
    rates = summary["user_rate_nat_per_s_hz"]
    rows = []
    for j, (power_w, limit_w) in enumerate(zip(summary["tx_power_w"], problem.power_max_w, strict=True)):
        station = [j, f"{power_w:.4g}", f"{limit_w:.4g}"]
        for user in problem.users_of(j).tolist():
            rows.append([*station, user, f"{in_bits(rates[user], problem.bandwidth_hz) / 1e6:.3f}"])
            station = [""] * 3
        if not len(problem.users_of(j)):
            rows.append([*station, "-", "-"])
    print_table(["BS", "power W", "limit W", "user", "rate Mbit/s"], rows)
    print_traffic(summary)


def print_traffic(summary: dict[str, Any]) -> None:
    traffic, units = summary["traffic"], ("messages", "reals", "bits")
    signalling = traffic["signalling"]
    rows: list[list[Any]] = [["signalling", *(signalling[unit] for unit in units)]]
    for kind, reals in signalling["by_kind"].items():
        rows.append([f"  with {kind}", signalling["messages_by_kind"][kind], reals, signalling["bits_by_kind"][kind]])
    if len(signalling["by_link"]) <= _MOST_LINKS_SHOWN:
        rows += [[f"  on {link}", *totals.values()] for link, totals in signalling["by_link"].items()]
    if summary["rounds"] and "s" in signalling["by_kind"]:
        rows.insert(1, ["  the paper's κ₁(3κ₂N+K+1)", "", signalling["paper_formula_reals"], ""])
    rows += [
        [name, *(traffic[phase][unit] for unit in units)]
        for name, phase in (("set-up", "setup"), ("report: precoders and logs", "report"))
    ]
    print_table(["traffic", *units], rows)
    print()
    if summary["rounds"] and "s" in signalling["by_kind"]:
        print("The formula counts each quantity once; links carry a copy for each BS that needs it.")
    if signalling["lost_messages"]:
        print(f"{signalling['lost_messages']:,} messages were lost; {signalling['resent_messages']:,} were resends.")
    if signalling["free_messages"]:
        print(f"{signalling['free_messages']:,} messages between the controller and its host were free.")
    if summary.get("dropped_out") is False:
        print("The run ended before dropout_round, so no BS dropped out.")
    if "coordination_time_s" in summary:
        print(f"Coordination takes {duration(summary['coordination_time_s'])} on this backhaul.")


def print_comparison(summaries: list[dict[str, Any]]) -> None:
    reference = summaries[0]["ee_nat_per_j_hz"]
    rows = []
    for summary in summaries:
        row = {
            "scheme": summary["scheme"] + ("" if summary["converged"] else " *"),
            "Mbit/J": f"{summary['ee_bit_per_j'] / 1e6:.4f}",
            "of first": f"{summary['ee_nat_per_j_hz'] / reference:.2%}" if reference else "-",
        }
        rows.append(row | _costs(summary))
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    print("\nTraffic is all that must cross the backhaul once each BS knows its own channels.")
    if "slots" in summaries[0]:
        print(
            f"Signalling counts headers. The age is that of the oldest channels behind a BS's precoders.\n{_DELIVERED}"
        )
    for summary in summaries:
        if summary.get("yardstick"):
            print(_YARDSTICK.format(summary["scheme"]))
        if not summary["converged"]:
            print(f"* {summary['scheme']}: {ending(summary)}")


def _costs(summary: dict[str, Any]) -> dict[str, Any]:
    signalling = summary["traffic"]["signalling"]
    if "slots" in summary:
        return {
            "answers": summary.get("answers", "-"),
            "messages": signalling["messages"],
            "signalling": bit_rate(summary["signalling_bit_per_s"]),
            "age": duration(summary["information_age_s"]),
        }
    return {
        "rounds": summary["rounds"],
        "messages": signalling["messages"],
        "payload bits": signalling["bits"],
        "with headers": signalling["bits_with_headers"],
        "time": duration(summary["coordination_time_s"]),
    }


def print_sweep(rows: list[dict[str, Any]], varied: list[str]) -> None:
    def interval(row: dict[str, Any], name: str, scale: float = 1.0) -> str:
        half = row[f"{name}_ci95"]
        return f"{row[f'{name}_mean'] / scale:.4g}" + ("" if math.isnan(half) else f" ± {half / scale:.2g}")

    def costs(row: dict[str, Any]) -> dict[str, Any]:
        def mean(name: str, shown: Callable[[float], str]) -> str:
            return "-" if math.isnan(row[f"{name}_mean"]) else shown(row[f"{name}_mean"])

        if "signalling_bit_per_s_mean" in row:
            return {"signalling": mean("signalling_bit_per_s", bit_rate), "age": mean("information_age_s", duration)}
        return {
            "rounds": f"{row['rounds_mean']:,.1f}",
            "bits": round(row["signalling_bits_mean"]),
            "converged": f"{row['converged_mean']:.0%}",
        } | ({"time": mean("coordination_time_s", duration)} if timed else {})

    timed = any(not math.isnan(row["coordination_time_s_mean"]) for row in rows)
    table = [
        {key: f"{row[key]:g}" if isinstance(row[key], float) else row[key] for key in (*varied, "scheme")}
        | {"nat/J/Hz": interval(row, "ee_nat_per_j_hz"), "Mbit/J": interval(row, "ee_bit_per_j", 1e6)}
        | {f"{name} " * (name in varied) or name: value for name, value in costs(row).items()}
        for row in rows
    ]
    print_table(list(table[0]), [list(row.values()) for row in table], text_columns=len(varied) + 1)
    print(f"\nMeans over {counted(rows[0]['draws'], 'draw')}, ± their 95% intervals.")
