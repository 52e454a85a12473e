"""Words and units for the settings and columns that stand on an axis."""

from collections.abc import Sequence
from typing import NamedTuple


class Quantity(NamedTuple):
    words: str
    unit: str = ""
    scale: float = 1.0  # a value is divided by this

    @property
    def label(self) -> str:
        return f"{self.words} ({self.unit})" if self.unit else self.words


_UNIT_OF_ENDING = {
    **{"_nat_per_j_hz": "nat/J/Hz", "_nat_per_s_hz": "nat/s/Hz", "_bit_per_s": "bit/s", "_bit_per_j": "bit/J"},
    **{"_s": "s", "_hz": "Hz", "_w": "W", "_dbm": "dBm", "_db": "dB", "_m": "m", "_kmh": "km/h", "_bytes": "bytes"},
}
_WORDS = {  # by the name without its unit, where that name does not say it
    **{"ee": "energy efficiency", "ee_bound": "bound on the efficiency", "total_tx_power": "transmit power"},
    **{"power_max": "power limit of a BS", "latency": "one-way latency", "rate": "rate of each link"},
    **{"speed": "users' speed", "period": "signalling period", "burst": "mean burst", "min_rate": "floor on each rate"},
    **{"csi_period": "sounding period", "csi_delay": "delay of a sounding", "csi_error": "error of a sounding"},
    **{"load": "share of slots with data", "loss": "chance of losing a message", "bits": "bits for each value"},
    **{"antennas": "antennas at a BS", "user_antennas": "antennas at a user", "users_per_cell": "users in each cell"},
    **{"header": "header of a message", "radius": "cell radius", "min_distance": "least distance to the BS"},
    **{
        "delta": "tolerance δ",
        "epsilon": "tolerance ε",
        "init": "start",
        "pa_inefficiency": "watts drawn for each sent",
    },
    **{"max_rounds": "limit on the rounds", "max_work": "limit on the work", "predict": "prediction"},
    **{"report_users": "users reported on", "delay_rounds": "delay in rounds", "jain_index": "Jain's index"},
    **{"steady": "steady signalling with headers", "signalling": "signalling with headers"},
    **{"information_age": "age of the oldest news", "converged": "share of runs that converged"},
    **{"stalled": "share of runs that stalled", "floors_met": "share of runs that met the floors"},
    **{"dropout_bs": "BS that drops out", "paper_formula_reals": "reals by the paper's formula"},
}
_WHOLE = {
    "ee_bit_per_j": Quantity("energy efficiency", "Mbit/J", 1e6),
    "sum_rate_bit_per_s": Quantity("sum rate", "Mbit/s", 1e6),
    "least_rate_bit_per_s": Quantity("least rate", "Mbit/s", 1e6),
    "signalling_bits": Quantity("signalling payload", "bits"),
    "signalling_bits_with_headers": Quantity("signalling with headers", "bits"),
    "flops_per_s": Quantity("speed of a BS's processor", "flop/s"),
    "controller_flops_per_s": Quantity("speed of the controller", "flop/s"),
    "speedup": Quantity("speed-up over one processor"),
    "bit_budget": Quantity("budget for the payload", "bits"),
    "bit_budget_with_headers": Quantity("budget with headers", "bits"),
    "busiest_link_load": Quantity("load on the busiest link", "% of its rate", 0.01),
    "ee_share_mean": Quantity("mean share of the reference", "%", 0.01),
    "ee_share_min": Quantity("worst share of the reference", "%", 0.01),
}


def quantity_of(name: str) -> Quantity:
    if name in _WHOLE:
        return _WHOLE[name]
    if name.startswith("links."):
        link, _, setting = name.removeprefix("links.").partition(".")
        general = quantity_of(setting or "backhaul")
        return general._replace(words=f"{general.words.removesuffix(' of each link')} on {link}")
    ending = next((ending for ending in _UNIT_OF_ENDING if name.endswith(ending)), "")
    stem = name.removesuffix(ending)
    return Quantity(_WORDS.get(stem, stem.replace("_", " ")), _UNIT_OF_ENDING.get(ending, ""))


def time_unit(largest_s: float) -> tuple[str, float]:
    """Return the unit in which times up to this one read best, and its length in seconds."""
    return ("s", 1.0) if largest_s >= 1 or largest_s <= 0 else ("ms", 1e-3) if largest_s >= 1e-3 else ("µs", 1e-6)


def short(number: float) -> str:
    """Return 0.005 or 250 k."""
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(number) >= size:
            return f"{number / size:g} {prefix}"
    return f"−{-number:g}" if number < 0 else f"{number:g}"


def short_paths(texts: Sequence[str]) -> dict[str, str]:
    """Return each text without its folders, save those that tell it from another."""

    def shortest(text: str) -> str:
        others, parts = [f"/{other}" for other in texts if other != text], text.split("/")
        endings = ("/".join(parts[-kept:]) for kept in range(1, len(parts)))
        return next((end for end in endings if end and not any(other.endswith(f"/{end}") for other in others)), text)

    return {text: shortest(text) for text in set(texts)}


def with_unit(name: str, value: object) -> str:
    """Return a setting's value as it would be said: 5 ms, or 100 kbit/s."""
    unit = quantity_of(name).unit
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if unit == "s" and 0 < value < 1:
        return f"{value * 1e3:g} ms" if value >= 1e-4 else f"{value * 1e6:g} µs"
    if unit in ("bit/s", "flop/s", "Hz", "bits") and value >= 1e3:
        return short(value) + unit
    return f"{value:g} {unit}".strip()
