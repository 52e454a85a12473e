"""The backhaul that a comparison used, in words."""

from collections.abc import Sequence
from pathlib import PurePath

from coordee.backhaul.links import is_timed
from coordee.common.words import listed
from coordee.results.labels import display_name
from coordee.results.result import Record, Result


def backhaul_lines(results: Sequence[Result]) -> list[str]:
    """Return a sentence for each backhaul among these runs. It names the schemes if there are several backhauls."""
    schemes: dict[str, list[str]] = {}
    for result in results:
        if result._record is not None:  # only rank 0 holds the settings
            schemes.setdefault(_described(result._record), []).append(display_name(result._summary))
    if len(schemes) == 1:
        return [f"Backhaul: {text}." for text in schemes]
    return [f"Backhaul of {', '.join(names)}: {text}." for text, names in schemes.items()]


def _described(record: Record) -> str:
    options, backhaul, link = record.options, record.backhaul, record.backhaul.default_link
    if not is_timed(options) and not record.timeline:
        return "none, so the run is not timed"
    latency, rate = f"{link.latency_s * 1e3:g} ms", f"{link.rate_bit_per_s / 1e6:,g} Mbit/s"
    preset = options.backhaul or "ideal"
    if isinstance(options.wiring, dict):
        parts = [PurePath(options.wiring["name"]).name]
        if options.sites:
            sites = [*map(backhaul.wiring.name_in_file, range(record.problem.cells + 1))]
            parts[0] += f", with the controller at {sites[0]} and the BSs at {listed(sites[1:], 8)}"
        parts.append(f"latencies {backhaul.latency_sources}")
        if options.latency_s is not None or options.backhaul:
            parts.append(f"{options.backhaul or 'links'} of {latency} and {rate} where the file gives none")
        else:
            parts.append(f"{rate} where the file gives no rate")
    else:
        own = [name for name in ("latency_s", "rate_bit_per_s") if getattr(options, name) is not None]
        changed = f" with the given {' and '.join(own)}" if own else ""
        parts = [f"{preset}{changed} ({latency}, {rate}), wiring={options.wiring}"]
    if link.jitter_s:
        parts.append(f"jitter of {link.jitter_s * 1e3:g} ms")
    if options.header_bytes is not None:
        parts.append(f"headers of {link.header_bytes} bytes")
    if options.links:
        parts.append(f"changed by {listed([f'links.{name}' for name in options.links], 6)}")
    return "; ".join(parts)
