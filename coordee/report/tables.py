"""Results as terminal tables."""

import html
from collections.abc import Iterable, Iterator, Sequence

from coordee.common.words import counted, listed
from coordee.environment.problem import Problem
from coordee.model.units import in_bits
from coordee.report.console import as_shown
from coordee.results.result import Table
from coordee.results.scoring import Summary

_MOST_LINKS_SHOWN = 12
_DELIVERED = "Rates, powers and signalling are means after the warm-up, with perfect link adaptation."
_MEND = "a floor mends that, as in --set min_rate_bit_per_s=1e6"
NOT_MEASURED = "not measured, since a native run's messages do not cross the emulated backhaul"
QUEUE = "so a queue grows and the news gets ever older; send less, with period_s or bits"
REFERENCE_NOTE = "{} is a yardstick: it knows every true channel at once, and for free."


def cell_text(value: object) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    print("\n" + table_text(header, rows, text_columns))


def table_text(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Aligned here because importing a table library would add a twentieth to the default run."""
    texts = [[as_shown(cell_text(value)) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    layout = "   ".join(f"{{:{'<' if i < text_columns else '>'}{width}}}" for i, width in enumerate(widths))
    heading, *lines = (layout.format(*row) for row in texts)
    return "\n".join([heading.rstrip(), "─" * len(heading), *map(str.rstrip, lines)])


def as_html(rows: Table, notes: Iterable[str] = ()) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell_text(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row.values()) for row in rows)
    remarks = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    return f"<table><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>{remarks}"


def cost_column(row: Summary) -> str:
    """Return the measure of signalling, with headers, that a summary or a sweep's row is shown by."""
    in_time = ("steady_bit_per_s", "signalling_bit_per_s")  # format 2 has only the second
    return next((name for name in in_time if name in row or f"{name}_mean" in row), "signalling_bits_with_headers")


def duration(seconds: float) -> str:
    seconds = round(seconds, 12)  # or a sum just short of 1 ms would read as 1000.0 µs
    if seconds >= 1 or seconds == 0:
        return f"{seconds:,.2f} s" if seconds else "0"
    return f"{seconds * 1e3:.1f} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.1f} µs"


def bit_rate(bit_per_s: float) -> str:
    return f"{bit_per_s / 1e6:,.2f} Mbit/s" if bit_per_s >= 1e6 else f"{bit_per_s / 1e3:.1f} kbit/s"


def ending(summary: Summary) -> str:
    if "slots" in summary:
        answers = f", with {counted(summary['answers'], 'answer')}" if "answers" in summary else ""
        cut_short = "" if summary["converged"] else f"; NOT converged: stopped by {summary['stopped_by']}"
        return f"{counted(summary['slots'], 'slot')} in {duration(summary['duration_s'])}{answers}{cut_short}"
    state = "converged" if summary["converged"] else f"NOT converged: stopped by {summary['stopped_by']}"
    steps = f"{counted(summary['outer_steps'], 'outer step')} and " if summary["outer_steps"] else ""
    return f"{state} after {steps}{counted(summary['rounds'], 'round')}"


def print_result(summary: Summary, problem: Problem, where: str) -> None:
    print(f"\n{summary['scheme']} {where}: {ending(summary)}")
    print(f"efficiency  {summary['ee_nat_per_j_hz']:.6g} nat/J/Hz = {summary['ee_bit_per_j'] / 1e6:.5g} Mbit/J")
    print(
        f"sum rate    {summary['sum_rate_nat_per_s_hz']:.6g} nat/s/Hz = "
        f"{summary['sum_rate_bit_per_s'] / 1e6:.5g} Mbit/s{' (weighted)' if (problem.weights != 1).any() else ''}"
    )
    if "slots" in summary:
        steady, whole = (bit_rate(summary[name]) for name in ("steady_bit_per_s", "signalling_bit_per_s"))
        print(f"signalling  {steady} with headers after the warm-up, and {whole} over the whole run")
        ages = (f"{name.removesuffix(' age')}s {age}" for name, age in _ages(summary).items() if age != "-")
        print(f"mean age    {', '.join(ages)}")
        print(_DELIVERED)
    elif summary.get("native"):
        print(f"signalling  {NOT_MEASURED}")
    else:
        signalling = summary["traffic"]["signalling"]
        messages = counted(signalling["messages"], "message")
        print(f"signalling  {signalling['bits_with_headers']:,} bits with headers, in {messages}")
    for line in _on_crashes(summary):
        print(line)
    if summary.get("busiest_wires"):
        print(f"busiest     {_busiest(summary)}")
    if "gap" in summary:
        print(
            f"proven      no precoders pass {summary['ee_bound_nat_per_j_hz']:.6g} nat/J/Hz, {summary['gap']:.3%} more"
        )
    if summary.get("yardstick"):
        print(REFERENCE_NOTE.format(summary["scheme"]))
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
    least, jain = summary["least_rate_bit_per_s"], summary["jain_index"]
    when_busy = " over a user's busy slots" if "user_busy_share" in summary else ""
    if jain is None:
        print(f"\nNo user has {'data' if least is None else 'any rate'}, so Jain's index is undefined.")
    else:
        print(f"\nThe least rate{when_busy} is {least / 1e6:.3f} Mbit/s, and Jain's index {jain:.2f}.")
    if summary.get("floors_met"):
        print("Every user meets its floor.")
    elif summary["unserved_users"] and "floors_met" not in summary:
        print(f"{summary['unserved_users']} of the {problem.users} users are unserved; {_MEND}.")
    if not summary.get("native"):
        print_traffic(summary)
    if "profile" in summary:
        _print_profile(summary)


def _on_crashes(summary: Summary) -> Iterator[str]:
    if summary.get("crashed"):
        yield f"crashed     {', '.join(summary['crashed'])}"
    yield from (f"for ever    {sentence}" for sentence in summary.get("waiting", ()))


def _print_profile(summary: Summary) -> None:
    rows = [
        [each["rank"], listed(each["nodes"], 4) or "none"]
        + [f"{each[name]:.3f}" for name in ("wall_s", "scheme_s", "emulator_s", "mpi_s")]
        + [each["mpi_messages"], each["mpi_bytes"]]
        for each in summary["profile"]
    ]
    header = ["rank", "nodes", "wall-clock s", "scheme s", "emulator s", "MPI s", "MPI messages", "MPI bytes"]
    print_table(header, rows, text_columns=2)
    print("\nThese are real times. The time in MPI includes all waiting for other ranks, so a straggler has the least.")
    if summary.get("native"):
        print("Messages and bytes are the program's sending calls and their buffers; what MPI forwards is not seen.")
    else:
        print("Messages and bytes are all that the rank handed to MPI, with the emulator's own envelopes and logs.")


def _busiest(summary: Summary) -> str:
    (link, load), *others = summary["busiest_wires"].items()
    then = f"; then {', '.join(f'{name} {100 * share:.3g}%' for name, share in others)}" if others else ""
    return f"{link} is offered {100 * load:.3g}% of what it can carry{then}"


def print_traffic(summary: Summary) -> None:
    traffic, units = summary["traffic"], ("messages", "reals", "bits")
    signalling = traffic["signalling"]
    rows: list[list[object]] = [["signalling", *(signalling[unit] for unit in units)]]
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
    print_table(["traffic", "messages", "reals", "payload bits"], rows)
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
        print(f"Coordination takes {duration(summary['coordination_time_s'])} on this backhaul{_path(summary)}.")
    if summary.get("speedup") is not None:
        print(f"The speed-up is {summary['speedup']:.2f}, against all the work on the quickest BS alone.")
    if "compute_s_by_node" in summary:
        print(f"{_hardest_worker(summary).capitalize()}.")


def _path(summary: Summary) -> str:
    parts = [
        f"{duration(time_s)} of {name}" for name, time_s in summary.get("critical_path_s", {}).items() if time_s > 5e-8
    ]
    return f": {listed(parts, 5)}" if parts else ""


def _hardest_worker(summary: Summary) -> str:
    node, work_s = max(summary["compute_s_by_node"].items(), key=lambda item: item[1])
    share = f", which is {work_s / summary['duration_s']:.1%} of the run" if "slots" in summary else ""
    return (
        f"the busiest processor is at {node}: {summary['flops_by_node'][node]:.3g} flops in {duration(work_s)}{share}"
    )


def print_comparison(summaries: Table, backhauls: Sequence[str] = ()) -> None:
    rows = comparison_rows(summaries)
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    print("", *backhauls, *comparison_notes(summaries), sep="\n")


def comparison_rows(summaries: Table) -> Table:
    reference = summaries[0]["ee_nat_per_j_hz"]
    rows = []
    for summary in summaries:
        row = {
            "scheme": summary["scheme"] + ("" if summary["converged"] else " *"),
            "Mbit/J": f"{summary['ee_bit_per_j'] / 1e6:.4f}",
            "of first": f"{summary['ee_nat_per_j_hz'] / reference:.2%}" if reference else "-",
        }
        row |= _costs(summary)
        if any("speedup" in each for each in summaries):
            row["speed-up"] = "-" if summary.get("speedup") is None else f"{summary['speedup']:.2f}"
        if "jain_index" in summary:
            least, jain = summary["least_rate_bit_per_s"], summary["jain_index"]
            row |= {
                "unserved": summary["unserved_users"],
                "least Mbit/s": "-" if least is None else f"{least / 1e6:.2f}",
                "Jain": "-" if jain is None else f"{jain:.2f}",
            }
        rows.append(row)
    return rows


def comparison_notes(summaries: Table) -> list[str]:
    notes = ["Traffic is all that must cross the backhaul once each BS knows its own channels."]
    if "slots" in summaries[0]:
        notes += [
            "Signalling counts headers. Ages are of the channels that beams aim by, and of the oldest prices in use.",
            _DELIVERED,
        ]
    if any(summary.get("unserved_users") and "floors_met" not in summary for summary in summaries):
        notes.append(f"Some users are unserved; {_MEND}.")
    traffic = [summary["traffic"]["signalling"] for summary in summaries if not summary.get("native")]
    is_forwarded = any(each.get("by_wire", each["by_link"]).keys() != each["by_link"].keys() for each in traffic)
    for summary in summaries:
        name = summary["scheme"]
        if "compute_s_by_node" in summary:
            notes.append(f"{name}: {_hardest_worker(summary)}." if "slots" in summary else f"{name}{_path(summary)}.")
        if is_forwarded and summary.get("busiest_wires"):
            notes.append(f"{name}: {_busiest(summary)}.")
        if "gap" in summary:
            notes.append(f"{name} proves that no precoders do over {summary['gap']:.3%} better than its own.")
        if summary.get("yardstick"):
            notes.append(REFERENCE_NOTE.format(name))
        if not summary["converged"]:
            notes.append("; ".join([f"* {name}: {ending(summary)}", *summary.get("waiting", ())[:4]]))
    return notes


def _costs(summary: Summary) -> Summary:
    signalling = summary["traffic"]["signalling"]
    if signalling is None:
        return {"rounds": summary["rounds"], "signalling": "not measured"}
    if "slots" in summary:
        return {
            "answers": summary.get("answers", "-"),
            "messages": signalling["messages"],
            "signalling": bit_rate(summary[cost_column(summary)]),
            **_ages(summary),
        }
    return {
        "rounds": summary["rounds"],
        "messages": signalling["messages"],
        "with headers": signalling["bits_with_headers"],
        "payload bits": signalling["bits"],
        "time": duration(summary["coordination_time_s"]) if "coordination_time_s" in summary else "-",
    }


def _ages(summary: Summary) -> dict[str, str]:
    if "channel_age_s" not in summary:  # format 2
        return {"oldest news": duration(summary["information_age_s"])}
    has_prices = summary["information_age_s"] > summary["channel_age_s"] + 1e-12
    return {
        "channel age": duration(summary["channel_age_s"]),
        "price age": duration(summary["information_age_s"]) if has_prices else "-",
    }


def warnings_on(summary: Summary) -> Iterator[str]:
    """Yield what a reader of this result must not miss."""
    name = summary["scheme"]
    if summary.get("stalled") and summary["rounds"]:  # with no rounds, there was no search to stall
        yield f"{name} has stalled: the same beams at less power are over 1% more efficient; see docs/optimum.md"
    yield from queue_warnings(summary)
    if missed := summary.get("users_below_floor"):
        users = ("user " if len(missed) == 1 else "users ") + listed([*map(str, missed)], 20)
        compromise = "" if "slots" in summary else "; it returns the precoders under which the worst user came nearest"
        yield (f"{name} left {users} below the floor{compromise}. That is no proof that the floors cannot be met")


def queue_warnings(summary: Summary) -> Iterator[str]:
    if (load := summary.get("busiest_link_load", 0)) > 1:
        link = "".join(f", {name}," for name in list(summary.get("busiest_wires", ()))[:1])
        yield f"{summary['scheme']} offers its busiest link{link} {load:.3g} times what it can carry, {QUEUE}"
