"""The plots of runs and comparisons."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from coordee.model.units import in_bits
from coordee.report.names import names_of_runs
from coordee.report.plots.bars import plot_bits_by_kind, plot_busiest_links
from coordee.report.plots.style import Target, log_scale, look, sheet_for
from coordee.report.plots.timeline import plot_timeline
from coordee.report.plots.wiring import plot_wiring
from coordee.report.quantities import quantity_of
from coordee.results.curves import best_so_far, delivered
from coordee.results.result import Record, Result, record_of
from coordee.study.history import bits_by_kind


def plot_comparison(results: Sequence[Result], target: Target = None) -> Figure:
    """Plot the best efficiency reached so far against the bits and the time spent."""
    if record_of(results[0]).timeline:
        return plot_over_time(results, target)
    caption = (
        "The best efficiency so far. A marker is a final result; a line without one is a scheme that sends nothing"
    )
    with sheet_for(target, caption, 2, height=0.9) as sheet:
        for index, (result, name) in enumerate(zip(results, names_of_runs(results), strict=True)):
            record, summary = record_of(result), result.summary()
            bits, seconds, efficiency = best_so_far(record, summary)
            mbit_per_j = in_bits(efficiency, record.problem.bandwidth_hz) / 1e6
            for axes, spent in zip(sheet.panels, (bits, seconds), strict=False):
                if spent[-1] > 0:
                    curve = (spent[spent > 0], mbit_per_j[spent > 0])
                    axes.plot(*curve, drawstyle="steps-post", markevery=[-1], label=name, **look(index))
                else:
                    level = look(index, marker="", linewidth=0.9)
                    axes.axhline(mbit_per_j[-1], label=name, **level)
        # The schemes may have backhauls of their own, and then the axis names none.
        backhauls = {record_of(result).options.backhaul for result in results}
        backhaul = next(iter(backhauls)) or ("" if "coordination_time_s" in summary else "ideal")
        on_backhaul = f", {backhaul} backhaul" if backhaul and len(backhauls) == 1 else ""
        labels = (quantity_of("signalling_bits_with_headers").label, f"Simulated time{on_backhaul} (s)")
        for axes, label in zip(sheet.panels, labels, strict=False):
            log_scale(axes, "x")
            axes.set(xlabel=label, ylabel=quantity_of("ee_bit_per_j").label)
    return sheet.figure


def plot_over_time(results: Sequence[Result], target: Target = None) -> Figure:
    first = record_of(results[0])
    assert first.timeline
    with sheet_for(target, f"Energy efficiency over time, in windows of {delivered(first)[2] * 1e3:g} ms") as sheet:
        (axes,) = sheet.panels
        for index, (result, name) in enumerate(zip(results, names_of_runs(results), strict=True)):
            record = record_of(result)
            seconds, efficiency, _ = delivered(record)
            axes.plot(
                seconds,
                in_bits(efficiency, record.problem.bandwidth_hz) / 1e6,
                markevery=(0.2 * index / len(results), 0.2),
                label=name,
                **look(index),
            )
        axes.axvspan(0, first.timeline.warmup_slots * first.timeline.slot_s, color="#00000010", label="Warm-up")
        axes.set(xlabel="Simulated time (s)", ylabel=quantity_of("ee_bit_per_j").label, ylim=(0, None))
    return sheet.figure


def plot_kinds(results: Sequence[Result], target: Target = None) -> Figure:
    return plot_bits_by_kind(names_of_runs(results), [*map(bits_by_kind, results)], target)


def plot_links(results: Sequence[Result], target: Target = None) -> Figure:
    """Plot the traffic that each scheme offers its most loaded link."""
    records = [*map(record_of, results)]
    unit = "bit/s" if records[0].timeline else "bits"
    return plot_busiest_links(names_of_runs(results), [*map(_highest_link_traffic, records)], unit, target)


def _highest_link_traffic(record: Record) -> float:
    """Return the bits offered to the link with the highest load, or if time-varying its bit/s after the warm-up."""

    def rate_bit_per_s(link: int) -> float:
        return record.backhaul.spec_of(link).rate_bit_per_s

    if record.timeline:  # from the loads that the summary and wiring.png show
        offered = {link: load * rate_bit_per_s(link) for link, load in record.link_loads.items()}
    else:
        offered = dict(record.ledger.bits_by_link(record.backhaul))
    return offered[max(offered, key=lambda link: offered[link] / rate_bit_per_s(link))] if offered else 0


PLOTS = {
    "compare": plot_comparison,
    "kinds": plot_kinds,
    "links": plot_links,
    "wiring": plot_wiring,
    "timeline": plot_timeline,
}
