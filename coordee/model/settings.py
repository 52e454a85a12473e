"""Every setting, under the one name that it has in a scenario file, `--set`, `--vary` and Python."""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any

from coordee.errors import InputError, unknown
from coordee.model import limits
from coordee.model.parsers import Parser, flag, number, one_of, one_or_list, optional, whole

Settings = dict[str, Any]

_positive = number(0, above=True)
_dbm = number(-500, 330)

# How a scenario draws its channels. A problem or channel file has fixed these already.
GEOMETRY: dict[str, Parser] = {
    "cells": whole(1, limits.MAX_CELLS),
    "users_per_cell": one_or_list(whole(0, limits.MAX_USERS)),
    "antennas": one_or_list(whole(1, limits.MAX_ANTENNAS)),
    "user_antennas": whole(1, limits.MAX_USER_ANTENNAS),
    "radius_m": number(1e-3, 1e7),
    "min_distance_m": number(0),
    "path_loss_db": number(-300, 300),
    "path_loss_exponent": number(0, 10),
    "shadowing_db": number(0, 40),
}

# The rest of a problem. These apply to any input.
POWER_MODEL: dict[str, Parser] = {
    "power_max_dbm": one_or_list(_dbm),
    "power_max_w": one_or_list(number(0)),
    "noise_dbm": one_or_list(_dbm),
    "noise_w": one_or_list(_positive),
    "circuit_power_dbm": _dbm,
    "circuit_power_w": number(0),
    "base_power_dbm": _dbm,
    "base_power_w": number(0),
    "bandwidth_hz": _positive,
    "noise_figure_db": number(0, 100),
    "weights": one_or_list(number(0)),
    "pa_inefficiency": _positive,
    "min_rate_bit_per_s": optional(one_or_list(number(0))),
    "streams": optional(whole(1, limits.MAX_USER_ANTENNAS)),
}

LINK: dict[str, Parser] = {
    "backhaul": optional(one_of("ideal", "fibre", "wireless", "dsl")),
    "latency_s": optional(number(0)),
    "rate_bit_per_s": optional(number(1e-3)),
    "header_bytes": optional(whole(0, 10**6)),
    "jitter_s": optional(number(0)),
}
_LINK_NAME = re.compile(r"(controller|bs\d+)-(controller|bs\d+)")


def _links(value: Any) -> dict[str, Settings]:
    if not isinstance(value, Mapping):
        raise ValueError("a table of links, such as links.controller-bs0=dsl")
    links: dict[str, Settings] = {}
    for name, given in value.items():
        ends = _LINK_NAME.fullmatch(str(name).lower())
        if ends is None or ends[1] == ends[2]:
            raise InputError(f"links: {name!r} does not name a link; write controller-bs0 or bs0-bs1")
        table = given if isinstance(given, Mapping) else {"backhaul": given}
        links[ends[0]] = {key: _parse(key, item, LINK, f"links.{name}.") for key, item in table.items()}
    return links


def _own(value: Any) -> Settings:
    """Only the scheme knows their types, so here a number is any text that reads as one."""
    if not isinstance(value, Mapping) or not all(isinstance(item, str | int | float) for item in value.values()):
        raise ValueError("a table of numbers and words")
    settings = dict(value)
    for name, item in value.items():
        with suppress(ValueError):
            settings[name] = (int if item.strip().isdecimal() else number())(item) if isinstance(item, str) else item
    return settings


def _option(default: Any, parser: Parser) -> Any:
    return field(default=default, metadata={"parser": parser})


@dataclass(frozen=True)
class Options:
    """The settings of a run that are no part of its problem. docs/settings.md explains each."""

    seed: int = _option(0, whole(0))
    draw: int = _option(0, whole(0))
    timeout_s: float = _option(300.0, _positive)

    delta: float = _option(1e-3, _positive)
    epsilon: float = _option(1e-5, _positive)
    tolerance: float = _option(1e-3, number(0, 1, above=True))
    init: str = _option("mrt", one_of("mrt", "random"))
    warm_start: bool = _option(False, flag)
    starts: int | None = _option(None, optional(whole(1, 10**6)))
    max_rounds: int | None = _option(None, optional(whole(1)))
    solver: str = _option("paper", one_of("paper", "fast"))
    gap: float = _option(1e-3, number(1e-6, 10))
    max_work: int = _option(20_000_000, whole(0))

    topology: str = _option("star", one_of("star", "mesh"))
    controller_host: int | None = _option(None, optional(whole(0)))
    report_users: int | None = _option(None, optional(whole(0)))
    bits: int | None = _option(None, optional(whole(1, 64)))
    loss: float = _option(0.0, number(0, 0.99))
    delay_rounds: int = _option(0, whole(0, 1000))
    dropout_bs: int | None = _option(None, optional(whole(0)))
    dropout_round: int | None = _option(None, optional(whole(1)))
    deadline_s: float | None = _option(None, optional(_positive))
    bit_budget: int | None = _option(None, optional(whole(0)))

    backhaul: str | None = _option(None, LINK["backhaul"])
    latency_s: float | None = _option(None, LINK["latency_s"])
    rate_bit_per_s: float | None = _option(None, LINK["rate_bit_per_s"])
    header_bytes: int | None = _option(None, LINK["header_bytes"])
    jitter_s: float | None = _option(None, LINK["jitter_s"])
    links: dict[str, Settings] | None = _option(None, optional(_links))

    speed_kmh: float | list[float] | None = _option(None, optional(one_or_list(number(0, 1e5))))
    carrier_hz: float = _option(2e9, number(0, 1e15, above=True))
    slot_s: float = _option(1e-3, number(1e-9, 1e6))
    duration_s: float | None = _option(None, optional(_positive))
    warmup_s: float | None = _option(None, optional(number(0)))
    period_s: float | None = _option(None, optional(_positive))
    csi_delay_s: float = _option(0.0, number(0))
    csi_error_db: float | None = _option(None, optional(number(-300, 60)))

    own: Settings | None = _option(None, optional(_own))  # those that a scheme declares for itself

    @classmethod
    def among(cls, settings: Settings) -> "Options":
        return cls(**{name: value for name, value in settings.items() if name in OPTIONS})

    def changed(self) -> Settings:
        """Return the options that differ from their defaults."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    @property
    def round_limit(self) -> int:
        return self.max_rounds or 100_000 * (self.starts or 1)

    @property
    def quantised(self) -> bool:
        """At 64 bits a value travels as the double that it is."""
        return self.bits is not None and self.bits < 64

    @property
    def slack(self) -> float:
        """The share of efficiency whose loss `fast` puts down to the quantiser's own error."""
        return max(self.tolerance, 2.0 ** -((self.bits or 64) + 3))

    @property
    def budgeted(self) -> bool:
        return self.deadline_s is not None or self.bit_budget is not None


OPTIONS: dict[str, Parser] = {f.name: f.metadata["parser"] for f in fields(Options)}
ALL = GEOMETRY | POWER_MODEL | OPTIONS


def _parse(name: str, value: Any, parsers: dict[str, Parser], prefix: str = "") -> Any:
    if name not in parsers:
        raise unknown("setting", prefix + name, [prefix + known for known in parsers])
    try:
        return parsers[name](value.tolist() if hasattr(value, "tolist") else value)
    except InputError:
        raise
    except ValueError as expected:
        raise InputError(f"{prefix}{name} must be {expected}, not {value!r:.80}") from None


def _other_unit(name: str) -> str:
    stem, _, unit = name.rpartition("_")
    return {"w": f"{stem}_dbm", "dbm": f"{stem}_w"}.get(unit, "")


def parse_settings(given: Mapping[str, Any], own: Collection[str] = ()) -> Settings:
    """Check names and values. A dotted name, such as links.bs0-bs1.latency_s, reaches into a table.

    `own` names the settings that the schemes declare, which go into the table of that name.
    """
    settings: Settings = {}
    for raw_name, value in given.items():
        name, *path = raw_name.strip().lower().split(".")
        if name in own:
            name, path, value = "own", [name], value.item() if hasattr(value, "item") else value
        elif name not in ALL:
            raise unknown("setting", name, [*ALL, *own])
        for key in reversed(path):
            value = {key: value}
        if _other_unit(name) in settings:
            raise InputError(f"{name} and {_other_unit(name)} are both set; keep one")
        if name in settings and name not in ("links", "own"):
            raise InputError(f"{name} is set twice")
        settings = layered(settings, {name: _parse(name, value, ALL)})
    return settings


def parse_assignments(texts: Iterable[str], own: Collection[str] = ()) -> Settings:
    """Parse KEY=VALUE texts, in order."""
    layers = []
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"a setting is written KEY=VALUE, not {text!r}")
        layers.append(parse_settings({name: value}, own))
    merged = layered(*layers)
    for name in {name for layer in layers for name in layer} - merged.keys():
        raise InputError(f"{name} and {_other_unit(name)} are both set; keep one")
    return merged


def layered(*layers: Settings) -> Settings:
    """Merge parsed settings. A later layer wins, whichever unit it gives a power in."""
    merged: Settings = {}
    for layer in layers:
        for name, value in layer.items():
            merged.pop(_other_unit(name), None)
            if name == "links" and value and merged.get(name):
                old = merged[name]
                value = old | {link: old.get(link, {}) | table for link, table in value.items()}
            elif name == "own" and value and merged.get(name):
                value = merged[name] | value
            merged[name] = value
    return merged
