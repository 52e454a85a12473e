"""Results as terminal tables."""

import html
from collections.abc import Iterable, Iterator, Sequence

from coordee.common.words import counted, listed
from coordee.environment.problem import Problem
from coordee.model.units import in_bits
from coordee.report.console import as_shown
from coordee.results.joint_scoring import SHARED_DATA, is_overloaded
from coordee.results.labels import display_name
from coordee.results.result import Table
from coordee.results.scoring import Summary

_MOST_LINKS_SHOWN = 12
_MEANS_NOTE = "Rates, powers and signalling are means after the warm-up, with perfect link adaptation."
_QOS_ADVICE = "a minimum-rate (QoS) constraint prevents that, as in --scheme fast --set min_rate_bit_per_s=1e6"
NOT_MEASURED = "not measured, since a native run's messages do not cross the emulated backhaul"
QUEUE = "so its queue grows and updates arrive ever later; reduce the signalling with period_s or bits"
REFERENCE_NOTE = "{} is a reference: it has perfect, instantaneous CSI of all channels, with no signalling."
JOINT_NOTE = (
    "{} is limited to coordinated beamforming, in which one BS serves each user. It is no upper bound for joint "
    "transmission."
)
SHARED_DATA_NOTE = "Shared data is the users' data that joint transmission delivers over the backhaul."


def cell_text(value: object) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    print("\n" + table_text(header, rows, text_columns))


def table_text(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Return a table as aligned text. Importing a table library would add 5% to the default run's time."""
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
    """Return the key of the signalling overhead, with headers, in a summary or a sweep's row."""
    rate_keys = ("steady_bit_per_s", "signalling_bit_per_s")  # format 2 has only the second
    return next((name for name in rate_keys if name in row or f"{name}_mean" in row), "signalling_bits_with_headers")


def duration(seconds: float) -> str:
    seconds = round(seconds, 12)  # or a sum just short of 1 ms would read as 1000.0 µs
    if seconds >= 1 or seconds == 0:
        return f"{seconds:,.2f} s" if seconds else "0"
    return f"{seconds * 1e3:.1f} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.1f} µs"


def bit_rate(bit_per_s: float) -> str:
    return f"{bit_per_s / 1e6:,.2f} Mbit/s" if bit_per_s >= 1e6 else f"{bit_per_s / 1e3:.1f} kbit/s"


def speedup_text(speedup: float) -> str:
    """Return a speed-up with two decimals, or with two significant digits if it is too small for those."""
    return f"{speedup:.2f}" if speedup >= 0.01 or not speedup else f"{speedup:#.2g}"


def ending(summary: Summary) -> str:
    """Return how a run ended, such as "converged after 4 rounds"."""
    if "slots" in summary:
        answers = f", with {counted(summary['answers'], 'completed solution')}" if "answers" in summary else ""
        cut_short = "" if summary["converged"] else f"; NOT converged: stopped by {summary['stopped_by']}"
        return f"{counted(summary['slots'], 'slot')} in {duration(summary['duration_s'])}{answers}{cut_short}"
    state = "converged" if summary["converged"] else f"NOT converged: stopped by {summary['stopped_by']}"
    steps = f"{counted(summary['outer_steps'], 'outer step')} and " if summary["outer_steps"] else ""
    return f"{state} after {steps}{counted(summary['rounds'], 'round')}"


def print_result(summary: Summary, problem: Problem, where: str) -> None:
    """Print what `coordee solve` shows. `where` says what the run used, such as "on 4 MPI ranks"."""
    print(f"\n{display_name(summary)} {where}: {ending(summary)}")
    print(f"efficiency  {summary['ee_nat_per_j_hz']:.6g} nat/J/Hz = {summary['ee_bit_per_j'] / 1e6:.5g} Mbit/J")
    print(
        f"sum rate    {summary['sum_rate_nat_per_s_hz']:.6g} nat/s/Hz = "
        f"{summary['sum_rate_bit_per_s'] / 1e6:.5g} Mbit/s{' (weighted)' if (problem.weights != 1).any() else ''}"
    )
    if "slots" in summary:
        steady, whole = (bit_rate(summary[name]) for name in ("steady_bit_per_s", "signalling_bit_per_s"))
        print(f"signalling  {steady} with headers after the warm-up, and {whole} over the whole run")
        ages = (f"{name.removesuffix(' age')} {age}" for name, age in _ages(summary).items() if age != "-")
        print(f"mean age    {', '.join(ages)}")
        print(_MEANS_NOTE)
    elif summary.get("native"):
        print(f"signalling  {NOT_MEASURED}")
    else:
        signalling = summary["traffic"]["signalling"]
        messages = counted(signalling["messages"], "message")
        print(f"signalling  {signalling['bits_with_headers']:,} bits with headers, in {messages}")
    if SHARED_DATA in summary:
        print(f"shared data {_shared_data(summary)}")
    for line in _on_crashes(summary):
        print(line)
    if summary.get("busiest_wires"):
        print(f"link load   {_highest_loads(summary)}")
    if "gap" in summary:
        bound = summary["ee_bound_nat_per_j_hz"]
        print(f"upper bound {bound:.6g} nat/J/Hz is proven, which is {summary['gap']:.3%} above this result")
    if summary.get("yardstick"):
        print(REFERENCE_NOTE.format(display_name(summary)))
    rates = summary["user_rate_nat_per_s_hz"]
    rows = []
    for j, (power_w, limit_w) in enumerate(zip(summary["tx_power_w"], problem.power_max_w, strict=True)):
        station = [j, f"{power_w:.4g}", f"{limit_w:.4g}"]
        for user in problem.users_of(j).tolist():
            rows.append([*station, user, f"{in_bits(rates[user], problem.bandwidth_hz) / 1e6:.3f}"])
            station = [""] * 3
        if not len(problem.users_of(j)):
            rows.append([*station, "-", "-"])
    header = ["BS", "power (W)", "limit (W)", "user", "rate (Mbit/s)"]
    if stations := summary.get("serving_stations"):
        header.append("served by BSs")
        rows = [[*row, "-" if row[3] == "-" else listed([*map(str, stations[row[3]])], 8)] for row in rows]
    print_table(header, rows)
    least, jain = summary["least_rate_bit_per_s"], summary["jain_index"]
    when_active = " over a user's active slots" if "user_busy_share" in summary else ""
    if jain is None:
        print(f"\nNo user has {'data' if least is None else 'any rate'}, so Jain's index is undefined.")
    else:
        print(f"\nThe minimum user rate{when_active} is {least / 1e6:.3f} Mbit/s, and Jain's index is {jain:.2f}.")
    if summary.get("floors_met"):
        print("Every user meets its minimum-rate (QoS) constraint.")
    elif summary["unserved_users"] and "floors_met" not in summary:
        print(f"{summary['unserved_users']} of the {problem.users} users are unserved; {_QOS_ADVICE}.")
    if not summary.get("native"):
        print_traffic(summary)
    if "profile" in summary:
        _print_profile(summary)


def _shared_data(summary: Summary) -> str:
    """Describe the users' data on the backhaul, and what any overload costs."""
    if not (by_link := summary["shared_data_by_link"]):
        return "none crosses the backhaul"
    link = max(by_link, key=by_link.get)
    text = f"{bit_rate(summary[SHARED_DATA])} is delivered; the most is offered to {link}, {bit_rate(by_link[link])}"
    if is_overloaded(summary):
        text += f"; with no overload it would reach {summary['ee_without_overload_bit_per_j'] / 1e6:.5g} Mbit/J"
    return text


def _on_crashes(summary: Summary) -> Iterator[str]:
    if summary.get("crashed"):
        yield f"crashed     {', '.join(summary['crashed'])}"
    yield from (f"blocked     {sentence}" for sentence in summary.get("waiting", ()))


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


def _highest_loads(summary: Summary) -> str:
    (link, load), *others = summary["busiest_wires"].items()
    then = f"; then {', '.join(f'{name} {100 * share:.3g}%' for name, share in others)}" if others else ""
    by_what = " in signalling alone" if SHARED_DATA in summary else ""
    return f"{link} is offered {100 * load:.3g}% of its capacity{by_what}{then}"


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
        print(f"{signalling['lost_messages']:,} messages were lost; {signalling['resent_messages']:,} were resent.")
    if signalling["free_messages"]:
        print(f"{signalling['free_messages']:,} messages between the controller and its host were free.")
    if summary.get("dropped_out") is False:
        print("The run ended before dropout_round, so no BS dropped out.")
    if "coordination_time_s" in summary:
        print(
            f"Coordination takes {duration(summary['coordination_time_s'])} on this backhaul{_critical_path(summary)}."
        )
    if summary.get("speedup") is not None:
        print(f"The speed-up is {speedup_text(summary['speedup'])} over the fastest BS computing alone.")
    if "compute_s_by_node" in summary:
        print(f"Of all nodes, {_longest_computation(summary)}.")


def _critical_path(summary: Summary) -> str:
    parts = [
        f"{duration(time_s)} of {name}" for name, time_s in summary.get("critical_path_s", {}).items() if time_s > 5e-8
    ]
    return f": {listed(parts, 5)}" if parts else ""


def _longest_computation(summary: Summary) -> str:
    node, work_s = max(summary["compute_s_by_node"].items(), key=lambda item: item[1])
    share = f", which is {work_s / summary['duration_s']:.1%} of the run" if "slots" in summary else ""
    return f"{node} computes longest: {summary['flops_by_node'][node]:.3g} flops in {duration(work_s)}{share}"


def print_comparison(summaries: Table, backhauls: Sequence[str] = ()) -> None:
    rows = comparison_rows(summaries)
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    print("", *backhauls, *comparison_notes(summaries), sep="\n")


def comparison_rows(summaries: Table) -> Table:
    """Return the cells of a comparison's table, by heading."""
    reference = summaries[0]["ee_nat_per_j_hz"]
    rows = []
    for summary in summaries:
        row = {
            "scheme": display_name(summary) + ("" if summary["converged"] else " *"),
            "Mbit/J": f"{summary['ee_bit_per_j'] / 1e6:.4f}",
            "of first": f"{summary['ee_nat_per_j_hz'] / reference:.2%}" if reference else "-",
        }
        row |= _costs(summary)
        if any(SHARED_DATA in each for each in summaries):
            row["shared data"] = bit_rate(summary[SHARED_DATA]) if SHARED_DATA in summary else "-"
        if any("speedup" in each for each in summaries):
            row["speed-up"] = "-" if summary.get("speedup") is None else speedup_text(summary["speedup"])
        if "jain_index" in summary:
            least, jain = summary["least_rate_bit_per_s"], summary["jain_index"]
            row |= {
                "unserved": summary["unserved_users"],
                "min Mbit/s": "-" if least is None else f"{least / 1e6:.2f}",
                "Jain": "-" if jain is None else f"{jain:.2f}",
            }
        rows.append(row)
    return rows


def comparison_notes(summaries: Table) -> list[str]:
    """Return the sentences that stand below a comparison's table."""
    notes = [
        "Mbit/J is the energy efficiency. Signalling is all that crosses the backhaul once each BS has its local CSI."
    ]
    if "slots" in summaries[0]:
        notes += [
            "Signalling includes headers. Ages are of the CSI behind the precoders, and of the oldest prices in use.",
            _MEANS_NOTE,
        ]
    if any(summary.get("unserved_users") and "floors_met" not in summary for summary in summaries):
        notes.append(f"Some users are unserved; {_QOS_ADVICE}.")
    if has_joint := any(SHARED_DATA in summary for summary in summaries):
        notes.append(SHARED_DATA_NOTE)
    traffic = [summary["traffic"]["signalling"] for summary in summaries if not summary.get("native")]
    is_forwarded = any(each.get("by_wire", each["by_link"]).keys() != each["by_link"].keys() for each in traffic)
    for summary in summaries:
        name = display_name(summary)
        if "compute_s_by_node" in summary:
            notes.append(
                f"{name}: {_longest_computation(summary)}."
                if "slots" in summary
                else f"{name}{_critical_path(summary)}."
            )
        if is_forwarded and summary.get("busiest_wires"):
            notes.append(f"{name}: {_highest_loads(summary)}.")
        if "gap" in summary:
            optimum = "the optimum of coordinated beamforming" if has_joint else "the optimum"
            notes.append(f"{name} proves that {optimum} is at most {summary['gap']:.3%} above its result.")
        if summary.get("yardstick"):
            notes.append(REFERENCE_NOTE.format(name))
        if has_joint and ("gap" in summary or summary.get("yardstick")):
            notes.append(JOINT_NOTE.format(name))
        if is_overloaded(summary):
            notes.append(f"{name}: of its shared data, {_shared_data(summary)}.")
        if not summary["converged"]:
            notes.append("; ".join([f"* {name}: {ending(summary)}", *summary.get("waiting", ())[:4]]))
    return notes


def _costs(summary: Summary) -> Summary:
    signalling = summary["traffic"]["signalling"]
    if signalling is None:
        return {"rounds": summary["rounds"], "signalling": "not measured"}
    if "slots" in summary:
        return {
            "solutions": summary.get("answers", "-"),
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
        return {"information age": duration(summary["information_age_s"])}
    has_prices = summary["information_age_s"] > summary["channel_age_s"] + 1e-12
    return {
        "CSI age": duration(summary["channel_age_s"]),
        "price age": duration(summary["information_age_s"]) if has_prices else "-",
    }


def warnings_on(summary: Summary) -> Iterator[str]:
    """Yield the warnings about a result: a stall, an overloaded link, or a violated QoS constraint."""
    name = display_name(summary)
    if summary.get("stalled") and summary["rounds"]:  # with no rounds, there was no search to stall
        yield (
            f"{name} has stalled: its precoders are over 1% more efficient at a lower power; "
            "see docs/background/study-optimality.md"
        )
    yield from queue_warnings(summary)
    if missed := summary.get("users_below_floor"):
        users = ("user " if len(missed) == 1 else "users ") + listed([*map(str, missed)], 20)
        compromise = "" if "slots" in summary else "; it returns the precoders with the smallest worst-case shortfall"
        yield f"{name} left {users} below the minimum rate{compromise}. That is no proof that the rates are infeasible"


def queue_warnings(summary: Summary) -> Iterator[str]:
    if (load := summary.get("busiest_link_load", 0)) > 1:
        link = "".join(f", {name}," for name in list(summary.get("busiest_wires", ()))[:1])
        yield f"{display_name(summary)} offers its most loaded link{link} {load:.3g} times its capacity, {QUEUE}"
