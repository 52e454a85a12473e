"""The plots of runs and comparisons."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from coordee.model.units import in_bits
from coordee.report.plots.bars import plot_bits_by_kind, plot_busiest_links
from coordee.report.plots.style import Target, log_scale, look, sheet_for
from coordee.report.plots.timeline import plot_timeline
from coordee.report.plots.wiring import plot_wiring
from coordee.results.curves import best_so_far, delivered
from coordee.results.result import Result, record_of
from coordee.study.history import bits_by_kind


def plot_comparison(results: Sequence[Result], target: Target = None) -> Figure:
    """Plot the best efficiency reached so far against the bits and the time spent."""
    if record_of(results[0]).timeline:
        return plot_over_time(results, target)
    with sheet_for(
        target, "Energy efficiency against the cost of coordination; a marker is a final result", 2
    ) as sheet:
        for index, result in enumerate(results):
            record, summary = record_of(result), result.summary()
            bits, seconds, efficiency = best_so_far(record, summary)
            mbit_per_j = in_bits(efficiency, record.problem.bandwidth_hz) / 1e6
            for axes, spent in zip(sheet.panels, (bits, seconds), strict=False):
                if spent[-1] > 0:
                    curve = (spent[spent > 0], mbit_per_j[spent > 0])
                    axes.plot(*curve, drawstyle="steps-post", markevery=[-1], label=summary["scheme"], **look(index))
                else:
                    level = look(index, marker="", linewidth=0.9)
                    axes.axhline(mbit_per_j[-1], label=f"{summary['scheme']} (no signalling)", **level)
        backhaul = record.options.backhaul
        backhaul = backhaul or ("this backhaul" if "coordination_time_s" in summary else "an ideal backhaul")
        labels = ("signalling overhead (bits)", f"simulated time on {backhaul} (s)")
        for axes, label in zip(sheet.panels, labels, strict=False):
            log_scale(axes, "x")
            axes.set(xlabel=label, ylabel="energy efficiency (Mbit/J)")
    return sheet.figure


def plot_over_time(results: Sequence[Result], target: Target = None) -> Figure:
    first = record_of(results[0])
    assert first.timeline
    with sheet_for(target, f"Energy efficiency over time, in windows of {delivered(first)[2] * 1e3:g} ms") as sheet:
        (axes,) = sheet.panels
        for index, result in enumerate(results):
            record, summary = record_of(result), result.summary()
            seconds, efficiency, _ = delivered(record)
            label = f"{summary['scheme']} (reference)" if "yardstick" in summary else summary["scheme"]
            axes.plot(
                seconds,
                in_bits(efficiency, record.problem.bandwidth_hz) / 1e6,
                markevery=0.15,
                label=label,
                **look(index),
            )
        axes.axvspan(0, first.timeline.warmup_slots * first.timeline.slot_s, color="#00000010", label="warm-up")
        axes.set(xlabel="simulated time (s)", ylabel="energy efficiency (Mbit/J)", ylim=(0, None))
    return sheet.figure


def plot_kinds(results: Sequence[Result], target: Target = None) -> Figure:
    return plot_bits_by_kind([result.summary()["scheme"] for result in results], [*map(bits_by_kind, results)], target)


def plot_links(results: Sequence[Result], target: Target = None) -> Figure:
    """Plot the traffic that each scheme offers its most loaded link: in bits, or in bit/s if time-varying."""
    names, amounts = [], []
    for result in results:
        summary, record = result.summary(), record_of(result)
        by_wire = record.ledger.bits_by_link(record.backhaul)
        bits = max(
            by_wire.items(), key=lambda each: each[1] / record.backhaul.spec_of(each[0]).rate_bit_per_s, default=(0, 0)
        )[1]
        names.append(summary["scheme"])
        amounts.append(bits / summary.get("duration_s", 1))
    return plot_busiest_links(names, amounts, "bit/s" if "duration_s" in summary else "bits", target)


PLOTS = {
    "compare": plot_comparison,
    "kinds": plot_kinds,
    "links": plot_links,
    "wiring": plot_wiring,
    "timeline": plot_timeline,
}
