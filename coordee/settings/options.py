"""Every setting, under the one name that it has in a scenario file, `--set`, `--vary` and Python."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from coordee.common.errors import InputError, unknown
from coordee.settings import limits
from coordee.settings.graphs import Graph, parse_sites, parse_wiring, site_name
from coordee.settings.parsers import LINK, Parser, flag, intervals, number, one_of, one_or_list, optional, whole

Settings = dict[str, Any]


@dataclass(frozen=True)
class Setting:
    parser: Parser[object]
    meaning: str  # for `coordee settings` and the manual; † marks one that also takes a list

    def __call__(self, value: Any) -> Any:
        return self.parser(value)


_positive = number(0, above=True)
_dbm = number(-500, 330)

# How a scenario draws its channels. A problem or channel file has fixed these already.
GEOMETRY: dict[str, Setting] = {
    "cells": Setting(whole(1, limits.MAX_CELLS), "K, the number of hexagonal cells"),
    "users_per_cell": Setting(one_or_list(whole(0, limits.MAX_USERS)), "† Users in each cell"),
    "antennas": Setting(one_or_list(whole(1, limits.MAX_ANTENNAS)), "† M, the antennas of a BS"),
    "user_antennas": Setting(whole(1, limits.MAX_USER_ANTENNAS), "R, the antennas of a user"),
    "radius_m": Setting(number(1e-3, 1e7), "From a BS to its cell's corner"),
    "min_distance_m": Setting(number(0), "No user is nearer to its BS"),
    "path_loss_db": Setting(number(-300, 300), "The loss at 1 m"),
    "path_loss_exponent": Setting(number(0, 10), "The loss grows by 10 times this for each decade of distance, in dB"),
    "shadowing_db": Setting(number(0, 40), "The standard deviation of the log-normal shadowing"),
    "wrap_around": Setting(flag, "For 7, 19, 37, … cells: the network repeats all round, so no cell lies at an edge"),
}

# The rest of a problem. These apply to any input.
POWER_MODEL: dict[str, Setting] = {
    "power_max_dbm": Setting(one_or_list(_dbm), "† P_j, a BS's limit"),
    "power_max_w": Setting(one_or_list(number(0)), "† The same in watts"),
    "noise_dbm": Setting(one_or_list(_dbm), "† σ²; by default thermal noise and the noise figure"),
    "noise_w": Setting(one_or_list(_positive), "† The same in watts"),
    "circuit_power_dbm": Setting(_dbm, "The same as `circuit_power_w`, in dBm"),
    "circuit_power_w": Setting(number(0), "P_c, for each antenna of a BS"),
    "base_power_dbm": Setting(_dbm, "The same as `base_power_w`, in dBm"),
    "base_power_w": Setting(number(0), "P_0, for each BS"),
    "bandwidth_hz": Setting(_positive, "Turns nats per hertz into bits, and sets the thermal noise"),
    "noise_figure_db": Setting(number(0, 100), "Added to the thermal noise"),
    "weights": Setting(one_or_list(number(0)), "† α, each user's weight in the sum rate"),
    "pa_inefficiency": Setting(_positive, "ξ, the watts drawn for each watt sent"),
    "min_rate_bit_per_s": Setting(optional(one_or_list(number(0))), "† A floor under each user's unweighted rate"),
    "streams": Setting(
        optional(whole(1, limits.MAX_USER_ANTENNAS)), "D, for each user; by default the smaller of R and M"
    ),
}


def _links(value: Any) -> dict[str, Settings]:
    """Only the wiring knows its sites, so their names are checked there."""
    if not isinstance(value, Mapping):
        raise ValueError("a table of links, such as links.controller-bs0=dsl")
    links: dict[str, Settings] = {}
    for name, given in value.items():
        table = given if isinstance(given, Mapping) else {"backhaul": given}
        parsers = LINK | {"down_s": optional(intervals)}
        links[str(name).lower()] = {key: _parse(key, item, parsers, f"links.{name}.") for key, item in table.items()}
    return links


def _crashes(value: object) -> dict[str, float]:
    """Only the problem knows its BSs, so their numbers are checked there."""
    if not isinstance(value, Mapping):
        raise ValueError("a time for each node that crashes, such as crash_s.controller=0.1 or crash_s.bs1=0.1")
    crashes = {}
    for given, time_s in value.items():
        if not re.fullmatch(r"controller|bs\d+", node := site_name(given)):
            raise InputError(f"crash_s.{given} names no node; write crash_s.controller, crash_s.bs0, crash_s.bs1, ...")
        if (parsed := _parse(node, time_s, {node: optional(number(0))}, "crash_s.")) is not None:
            crashes[node] = parsed
    return crashes


def _own(value: Any) -> Settings:
    """Only the scheme knows their types, so here a number is any text that reads as one."""
    if not isinstance(value, Mapping) or not all(isinstance(item, str | int | float) for item in value.values()):
        raise ValueError("a table of numbers and words")
    settings = dict(value)
    for name, item in value.items():
        with suppress(ValueError):
            settings[name] = (int if item.strip().isdecimal() else number())(item) if isinstance(item, str) else item
    return settings


def _option(default: Any, parser: Parser[object], meaning: str) -> Any:
    return field(default=default, metadata={"setting": Setting(parser, meaning)})


@dataclass(frozen=True)
class Options:
    """The settings of a run that are no part of its problem."""

    seed: int = _option(0, whole(0), "With `draw`, it fixes the channels, random starts and losses")
    draw: int = _option(0, whole(0), "Which of a seed's draws")
    timeout_s: float = _option(300.0, _positive, "How long a rank may stay silent before the job ends")

    delta: float = _option(1e-3, _positive, "δ: Algorithm 2 ends when G changes by no more")
    epsilon: float = _option(1e-5, _positive, "ε: Algorithm 1 ends when its bracket is no wider")
    tolerance: float = _option(
        1e-3, number(0, 1, above=True), "`fast` ends when efficiency changes by no more than this share"
    )
    init: str = _option("mrt", one_of("mrt", "random"), "Algorithm 2's start: `mrt` or `random`")
    warm_start: bool = _option(False, flag, "Once F(η) has been above 0, `paper` starts from its best precoders")
    starts: int | None = _option(
        None, optional(whole(1, 10**6)), "1 for `fast` and 20 for `optimum`, unless set. Every start is counted"
    )
    max_rounds: int | None = _option(None, optional(whole(1)), "For the whole run; 100,000 a start, unless set")
    solver: str = _option("paper", one_of("paper", "fast"), "What `central` solves with: `paper` or `fast`")
    gap: float = _option(1e-3, number(1e-6, 10), "The relative gap that `global` closes")
    max_work: int = _option(20_000_000, whole(0), "The work after which `global` reports the gap that is left")

    topology: str = _option("star", one_of("star", "mesh"), "`star` or `mesh`")
    controller_host: int | None = _option(None, optional(whole(0)), "The BS that hosts the controller")
    report_users: int | None = _option(
        None, optional(whole(0)), "How many users of other cells a BS reports on; all, unless set"
    )
    neighbours: int | None = _option(
        None, optional(whole(0)), "A BS deals with only so many nearest BSs, and those that chose it; all, unless set"
    )
    bits: int | None = _option(None, optional(whole(1, 64)), "Bits for each per-user value; 64, unless set")
    loss: float = _option(0.0, number(0, 0.99), "The chance that a message is lost")
    delay_rounds: int = _option(0, whole(0, 1000), "How late per-user values arrive")
    dropout_bs: int | None = _option(None, optional(whole(0)), "The BS that leaves the coordination")
    dropout_round: int | None = _option(None, optional(whole(1)), "The round in which it leaves")
    crash_s: dict[str, float] | None = _option(
        None, optional(_crashes), "When a node stops for good: `crash_s.controller=0.1`, `crash_s.bs1=0.1`"
    )
    collectives: str = _option(
        "flat",
        one_of("flat", "binomial", "ring", "routes"),
        "The algorithm of an MPI program's collectives: `flat`, `binomial`, `ring` or `routes`",
    )
    strict_sends: bool = _option(
        False, flag, "An MPI program's `Send` and `Isend` are not buffered, but act as `Ssend`"
    )
    deadline_s: float | None = _option(None, optional(_positive), "Stop within this simulated time")
    bit_budget: int | None = _option(None, optional(whole(0)), "Stop within so many payload bits")
    bit_budget_with_headers: int | None = _option(None, optional(whole(0)), "The same, with the headers counted")

    backhaul: str | None = _option(None, LINK["backhaul"], "`ideal`, `fibre`, `wireless` or `dsl`")
    latency_s: float | None = _option(
        None, LINK["latency_s"], "One way, on every link; by default the preset's, or else `ideal`'s"
    )
    rate_bit_per_s: float | None = _option(None, LINK["rate_bit_per_s"], "Of every link; likewise")
    header_bytes: int | None = _option(None, LINK["header_bytes"], "Of every message; 40, unless set")
    jitter_s: float | None = _option(None, LINK["jitter_s"], "The mean of an exponential delay on top of the latency")
    wiring: str | Graph = _option(
        "direct", parse_wiring, "The links: `direct`, `hub`, `ring`, `chain`, a topology file, or a NetworkX graph"
    )
    sites: str | list[str] | None = _option(
        None, optional(parse_sites), "The graph's nodes at which the controller and then each BS stand, or `auto`"
    )
    links: dict[str, Settings] | None = _option(
        None, optional(_links), "For a link or a site: `links.bs0-bs1.latency_s=0.01`, `links.bs2.down_s=[0.1,0.3]`"
    )

    flops_per_s: float | list[float] | None = _option(
        None,
        optional(one_or_list(number(1e-3))),
        "† The speed of a BS's processor; unless set, computing takes no time",
    )
    controller_flops_per_s: float | None = _option(
        None, optional(number(1e-3)), "The controller's; the quickest BS's, unless set"
    )

    speed_kmh: float | list[float] | None = _option(
        None, optional(one_or_list(number(0, 1e5))), "† Makes the channels fade, and the run one in time"
    )
    carrier_hz: float = _option(2e9, number(0, 1e15, above=True), "With the speed, it sets the Doppler shift")
    slot_s: float = _option(1e-3, number(1e-9, 1e6), "Channels and precoders are constant within a slot")
    duration_s: float | None = _option(None, optional(_positive), "1 s, or the length of a file's series, unless set")
    warmup_s: float | None = _option(None, optional(number(0)), "Not scored; a fifth of the duration, unless set")
    period_s: float | None = _option(
        None, optional(_positive), "How often a scheme signals, or starts afresh; by default its own choice"
    )
    load: float | list[float] | None = _option(
        None,
        optional(one_or_list(number(0, 1, above=True))),
        "† The share of slots in which a user has data; 1, unless set. Makes the run one in time",
    )
    burst_s: float = _option(0.05, _positive, "The mean length of a user's busy spell")
    csi_period_s: float | None = _option(
        None, optional(_positive), "How often a BS sounds its channels; in every slot, unless set"
    )
    predict: bool = _option(False, flag, "Use the channels that are expected when the precoders will be on the air")
    csi_delay_s: float = _option(0.0, number(0), "How long a sounding takes to reach its own BS")
    csi_error_db: float | None = _option(
        None, optional(number(-300, 60)), "An estimate's error power over its link's mean power, in still runs too"
    )

    own: Settings | None = _option(
        None, optional(_own), "The table of these in a scenario file; elsewhere each goes by its own name"
    )

    @classmethod
    def among(cls, settings: Settings) -> "Options":
        return cls(**{name: value for name, value in settings.items() if name in OPTIONS})

    def changed(self) -> Settings:
        """Return the options that differ from their defaults."""
        return dict(self._changed)

    @cached_property
    def _changed(self) -> Settings:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    def period_slots(self, default_s: float = 0.0) -> int:
        """Return `period_s`, or else the default, in whole slots: one at least."""
        return max(1, slots_in(self.period_s or default_s, self.slot_s))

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
    def computing_takes_time(self) -> bool:
        return any(getattr(self, name) is not None for name in PROCESSORS)

    @cached_property
    def budgeted(self) -> bool:
        return any(getattr(self, name) is not None for name in BUDGETS)


def slots_in(time_s: float, slot_s: float) -> int:
    return math.ceil(time_s / slot_s - SLOT_ROUNDING)


SLOT_ROUNDING = 1e-9  # of a slot
BUDGETS = ("deadline_s", "bit_budget", "bit_budget_with_headers")
PROCESSORS = ("flops_per_s", "controller_flops_per_s")
OPTIONS: dict[str, Setting] = {f.name: f.metadata["setting"] for f in fields(Options)}
ALL = GEOMETRY | POWER_MODEL | OPTIONS


def _parse(name: str, value: Any, parsers: Mapping[str, Parser[object]], prefix: str = "") -> Any:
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
        elif name == "busy":
            raise InputError("busy is an array, not a setting: give its file after --busy, or pass busy= in Python")
        elif name not in ALL:
            raise unknown("setting", name, [*ALL, *own])
        for key in reversed(path):
            value = {key: value}
        if _other_unit(name) in settings:
            raise InputError(f"{name} and {_other_unit(name)} are both set; keep one")
        if name in settings and name not in ("links", "own", "crash_s"):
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
            elif name in ("own", "crash_s") and value and merged.get(name):
                value = merged[name] | value
            merged[name] = value
    return merged


def names_in(settings: Settings) -> set[str]:
    """Return the names that are set, a scheme's own among them."""
    return {*settings, *(settings.get("own") or ())} - {"own"}


def without(settings: Settings, names: Collection[str]) -> Settings:
    kept = {name: value for name, value in settings.items() if name not in (*names, "own")}
    own = {name: value for name, value in (settings.get("own") or {}).items() if name not in names}
    return kept | ({"own": own} if own else {})
