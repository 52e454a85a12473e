"""The standard names and units of the settings and columns that can be plotted."""

from collections.abc import Sequence
from typing import NamedTuple


class Quantity(NamedTuple):
    """The name and unit under which a setting or column is shown."""

    words: str
    unit: str = ""
    scale: float = 1.0  # a value is divided by this

    @property
    def label(self) -> str:
        """The label of an axis, such as "Energy efficiency (Mbit/J)"."""
        return capitalised(f"{self.words} ({self.unit})" if self.unit else self.words)


def capitalised(text: str) -> str:
    """Return the text with a capital first letter. Unlike `str.capitalize`, this leaves "BS" and "dBm" alone."""
    return text[0].upper() + text[1:] if text[:1].isascii() and text else text


_UNIT_OF_ENDING = {
    **{"_nat_per_j_hz": "nat/J/Hz", "_nat_per_s_hz": "nat/s/Hz", "_bit_per_s": "bit/s", "_bit_per_j": "bit/J"},
    **{"_s": "s", "_hz": "Hz", "_w": "W", "_dbm": "dBm", "_db": "dB", "_m": "m", "_kmh": "km/h", "_bytes": "bytes"},
}
_WORDS = {  # by the name without its unit, where that name is not the standard term
    "ee": "energy efficiency",
    "ee_bound": "upper bound for coordinated beamforming",
    "total_tx_power": "total transmit power",
    "power_max": "power limit per BS",
    "latency": "one-way latency",
    "rate": "link rate",
    "speed": "user speed",
    "period": "signalling period",
    "burst": "mean burst duration",
    "min_rate": "minimum rate per user",
    "csi_period": "CSI estimation period",
    "csi_delay": "CSI delay",
    "csi_error": "CSI error variance",
    "load": "traffic load",
    "loss": "message loss probability",
    "cells": "number of cells",
    "antennas": "antennas per BS",
    "user_antennas": "antennas per user",
    "users_per_cell": "users per cell",
    "header": "header size",
    "radius": "cell radius",
    "min_distance": "minimum BS–user distance",
    "delta": "tolerance δ",
    "epsilon": "tolerance ε",
    "init": "initialisation",
    "pa_inefficiency": "power amplifier inefficiency",
    "max_rounds": "maximum number of rounds",
    "max_work": "computation budget",
    "predict": "channel prediction",
    "report_users": "number of users reported",
    "delay_rounds": "delay in rounds",
    "jain_index": "Jain's fairness index",
    "steady": "signalling rate",
    "signalling": "signalling rate with warm-up",
    "information_age": "age of information",
    "answers": "completed solutions",
    "converged": "fraction of runs converged",
    "stalled": "fraction of runs stalled",
    "floors_met": "fraction of runs meeting QoS",
    "dropout_bs": "BS that drops out",
    "paper_formula_reals": "reals by the paper's formula",
    "wiring": "backhaul topology",
}
_WHOLE = {  # by the whole name, where the unit is scaled or is not the name's ending
    "ee_bit_per_j": Quantity("energy efficiency", "Mbit/J", 1e6),
    "sum_rate_bit_per_s": Quantity("sum rate", "Mbit/s", 1e6),
    "shared_data_bit_per_s": Quantity("shared user data", "Mbit/s", 1e6),
    "least_rate_bit_per_s": Quantity("minimum user rate", "Mbit/s", 1e6),
    "signalling_bits": Quantity("signalling payload", "bits"),
    "signalling_bits_with_headers": Quantity("signalling overhead", "bits"),
    "bits": Quantity("quantiser resolution", "bits"),
    "flops_per_s": Quantity("BS processor speed", "flop/s"),
    "controller_flops_per_s": Quantity("controller processor speed", "flop/s"),
    "speedup": Quantity("speed-up over one processor"),
    "bit_budget": Quantity("payload budget", "bits"),
    "bit_budget_with_headers": Quantity("signalling budget", "bits"),
    "busiest_link_load": Quantity("highest link load", "%", 0.01),
    "ee_share_mean": Quantity("mean ratio to the reference", "%", 0.01),
    "ee_share_min": Quantity("worst ratio to the reference", "%", 0.01),
}


def quantity_of(name: str) -> Quantity:
    """Return the name and unit to show for a setting or a column."""
    if name in _WHOLE:
        return _WHOLE[name]
    if name.startswith("links."):
        link, _, setting = name.removeprefix("links.").partition(".")
        general = quantity_of(setting or "backhaul")
        return general._replace(words=f"{general.words} on {link}")
    ending = next((ending for ending in _UNIT_OF_ENDING if name.endswith(ending)), "")
    stem = name.removesuffix(ending)
    return Quantity(_WORDS.get(stem, stem.replace("_", " ")), _UNIT_OF_ENDING.get(ending, ""))


def time_unit(largest_s: float) -> tuple[str, float]:
    """Return the unit in which times up to this one read best, and its length in seconds."""
    return ("s", 1.0) if largest_s >= 1 or largest_s <= 0 else ("ms", 1e-3) if largest_s >= 1e-3 else ("µs", 1e-6)


def short(number: float) -> str:
    """Return a number with an SI prefix if it is large: 0.005, but 250 k."""
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(number) >= size:
            return f"{number / size:g} {prefix}"
    return f"−{-number:g}" if number < 0 else f"{number:g}"


def short_paths(texts: Sequence[str]) -> dict[str, str]:
    """Return each text without its folders, except those that distinguish it from another."""

    def shortest(text: str) -> str:
        others, parts = [f"/{other}" for other in texts if other != text], text.split("/")
        endings = ("/".join(parts[-kept:]) for kept in range(1, len(parts)))
        return next((end for end in endings if end and not any(other.endswith(f"/{end}") for other in others)), text)

    return {text: shortest(text) for text in set(texts)}


def with_unit(name: str, value: object) -> str:
    """Return a setting's value with its unit: 5 ms, or 100 kbit/s."""
    unit = quantity_of(name).unit
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if unit == "s" and 0 < value < 1:
        return f"{value * 1e3:g} ms" if value >= 1e-4 else f"{value * 1e6:g} µs"
    if unit in ("bit/s", "flop/s", "Hz", "bits") and value >= 1e3:
        return short(value) + unit
    if value == 1 and unit in ("bits", "bytes"):
        return f"1 {unit.removesuffix('s')}"
    return f"{value:g} {unit}".strip().replace("-", "−", value < 0)


def setting_text(name: str, value: object) -> str:
    """Return a setting and its value as a legend gives them: "user speed 30 km/h", or "4 bits"."""
    words = quantity_of(name).words
    if isinstance(value, bool):
        return f"{'with' if value else 'without'} {words}"
    if name == "bits":
        return with_unit(name, value) if isinstance(value, int | float) else "unquantised"
    return f"{words} {with_unit(name, value)}"
