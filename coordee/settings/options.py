"""Every setting, under the one name that it has in a scenario file, `--set`, `--vary` and Python."""

import inspect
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
    "cells": Setting(whole(1, limits.MAX_CELLS), "K, the number of hexagonal cells, each with one base station (BS)"),
    "users_per_cell": Setting(one_or_list(whole(0, limits.MAX_USERS)), "† The number of users in each cell"),
    "antennas": Setting(one_or_list(whole(1, limits.MAX_ANTENNAS)), "† M, the number of transmit antennas of a BS"),
    "user_antennas": Setting(whole(1, limits.MAX_USER_ANTENNAS), "R, the number of receive antennas of a user"),
    "radius_m": Setting(number(1e-3, 1e7), "The cell radius, from the BS to a corner of its hexagon"),
    "min_distance_m": Setting(number(0), "The minimum distance from a user to its serving BS"),
    "path_loss_db": Setting(number(-300, 300), "The path loss at a distance of 1 m"),
    "path_loss_exponent": Setting(
        number(0, 10), "The path loss grows by 10 times this many dB for each decade of distance"
    ),
    "shadowing_db": Setting(number(0, 40), "The standard deviation of the log-normal shadowing"),
    "rician_k_db": Setting(
        optional(number(-100, 60)),
        "The Rician K-factor: the power of a line-of-sight path over that of all others; by default there is none",
    ),
    "antenna_correlation": Setting(
        number(0, 1), "ρ: the scattered paths at a BS's antennas i and j have a correlation of magnitude ρ^abs(i − j)"
    ),
    "wrap_around": Setting(
        flag, "Repeat the layout periodically, so that no cell lies at an edge; for 7, 19, 37, … cells"
    ),
}

# The rest of a problem. These apply to any input.
POWER_MODEL: dict[str, Setting] = {
    "power_max_dbm": Setting(one_or_list(_dbm), "† P_j, the transmit power limit of a BS"),
    "power_max_w": Setting(one_or_list(number(0)), "† The same as `power_max_dbm`, in watts"),
    "noise_dbm": Setting(
        one_or_list(_dbm), "† σ², a user's noise power; by default the thermal noise plus the noise figure"
    ),
    "noise_w": Setting(one_or_list(_positive), "† The same as `noise_dbm`, in watts"),
    "circuit_power_dbm": Setting(_dbm, "The same as `circuit_power_w`, in dBm"),
    "circuit_power_w": Setting(number(0), "P_c, the circuit power of each antenna of a BS"),
    "base_power_dbm": Setting(_dbm, "The same as `base_power_w`, in dBm"),
    "base_power_w": Setting(number(0), "P_0, the static power of each BS, whatever its number of antennas"),
    "bandwidth_hz": Setting(_positive, "The bandwidth, which converts nat/s/Hz into bit/s and sets the thermal noise"),
    "noise_figure_db": Setting(number(0, 100), "The receiver's noise figure, which is added to the thermal noise"),
    "weights": Setting(one_or_list(number(0)), "† α, each user's weight in the sum rate"),
    "pa_inefficiency": Setting(
        _positive, "ξ, the power amplifier's inefficiency: watts consumed for each watt transmitted"
    ),
    "min_rate_bit_per_s": Setting(
        optional(one_or_list(number(0))), "† A minimum-rate (QoS) constraint on each user's unweighted rate"
    ),
    "streams": Setting(
        optional(whole(1, limits.MAX_USER_ANTENNAS)),
        "D, the number of data streams of each user; by default the smaller of R and M",
    ),
}


def _links(value: Any) -> dict[str, Settings]:
    """Parse the settings of single links. Their names are checked later, against the topology."""
    if not isinstance(value, Mapping):
        raise ValueError("a table of links, such as links.controller-bs0=dsl")
    links: dict[str, Settings] = {}
    for name, given in value.items():
        table = given if isinstance(given, Mapping) else {"backhaul": given}
        parsers = LINK | {"down_s": optional(intervals)}
        links[str(name).lower()] = {key: _parse(key, item, parsers, f"links.{name}.") for key, item in table.items()}
    return links


def _crashes(value: object) -> dict[str, float]:
    """Parse the nodes' crash times. The BSs' numbers are checked later, against the problem."""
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
    """Parse the schemes' own settings. Their types are not known here, so text that reads as a number becomes one."""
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
    """The settings of a run that are not part of its problem. A scheme reads them, and cannot change them.

    Each parameter is also an attribute. None means that the setting is not set, and † marks a setting that also takes
    a list, with an entry for each cell or user. The constructor checks no values: pass settings to `solve` instead.

    Examples
    --------
    >>> options = Options(bits=6)
    >>> options.quantised, options.changed()
    (True, {'bits': 6})
    """

    seed: int = _option(
        0,
        whole(0),
        "The random seed. With `draw`, it determines the channels, random starting points and message losses",
    )
    draw: int = _option(0, whole(0), "The index of the channel realisation, counted from 0")
    timeout_s: float = _option(
        300.0, _positive, "The wall-clock time to wait for an unresponsive MPI rank before aborting the job"
    )

    delta: float = _option(
        1e-3,
        _positive,
        "δ: the paper's Algorithm 2 (the inner loop) stops when its objective G changes by at most this",
    )
    epsilon: float = _option(
        1e-5, _positive, "ε: the paper's Algorithm 1 (bisection on η) stops when its interval is at most this wide"
    )
    tolerance: float = _option(
        1e-3,
        number(0, 1, above=True),
        "`fast` and `joint` stop when the relative change of the energy efficiency is at most this",
    )
    init: str = _option(
        "mrt",
        one_of("mrt", "random"),
        "The initial precoders of Algorithm 2: `mrt` (maximum-ratio transmission) or `random`",
    )
    warm_start: bool = _option(
        False, flag, "Once F(η) has been above 0, `paper` starts Algorithm 2 from its best precoders so far"
    )
    starts: int | None = _option(
        None,
        optional(whole(1, 10**6)),
        "The number of starting points, whose messages all count; by default 1 for `fast`, 20 for `optimum`, and "
        "12 or 48 for `joint`",
    )
    max_rounds: int | None = _option(
        None, optional(whole(1)), "The limit on the rounds of the whole run; by default 100,000 for each starting point"
    )
    solver: str = _option(
        "paper", one_of("paper", "fast"), "The algorithm that `central` runs at the controller: `paper` or `fast`"
    )
    nulls: int | None = _option(
        None,
        optional(whole(0, limits.MAX_USERS)),
        "The number of other cells' users that a BS nulls under `zf`; by default as many as its antennas allow",
    )
    cluster_size: int | None = _option(
        None,
        optional(whole(1)),
        "How many BSs serve a user under `joint`: its own, and those with the strongest channels; by default all",
    )
    gap: float = _option(
        1e-3,
        number(1e-6, 10),
        "`global` stops when the relative gap between its upper and lower bounds is at most this",
    )
    max_work: int = _option(
        20_000_000, whole(0), "The limit on the search effort of `global`, after which it reports the remaining gap"
    )

    topology: str = _option(
        "star",
        one_of("star", "mesh"),
        "How BSs exchange values: through the controller (`star`) or with one another (`mesh`)",
    )
    controller_host: int | None = _option(
        None, optional(whole(0)), "The BS at which the controller is located; by default it has a site of its own"
    )
    report_users: int | None = _option(
        None,
        optional(whole(0)),
        "The number of other cells' users for which a BS reports its interference or its CSI; by default all",
    )
    neighbours: int | None = _option(
        None,
        optional(whole(0)),
        "A BS coordinates only with this many nearest BSs, and with those that chose it; by default with all",
    )
    bits: int | None = _option(
        None,
        optional(whole(1, 64)),
        "The number of bits to which each per-user value is quantised; by default 64, a double",
    )
    loss: float = _option(0.0, number(0, 0.99), "The probability that a message is lost")
    delay_rounds: int = _option(0, whole(0, 1000), "The number of rounds by which per-user values arrive late")
    dropout_bs: int | None = _option(None, optional(whole(0)), "The BS that drops out of the coordination")
    dropout_round: int | None = _option(None, optional(whole(1)), "The round in which `dropout_bs` drops out")
    crash_s: dict[str, float] | None = _option(
        None,
        optional(_crashes),
        "The time at which a node fails permanently: `crash_s.controller=0.1`, `crash_s.bs1=0.1`",
    )
    collectives: str = _option(
        "flat",
        one_of("flat", "binomial", "ring", "routes"),
        "The algorithm of an MPI program's collectives: `flat`, `binomial`, `ring` or `routes`",
    )
    strict_sends: bool = _option(
        False, flag, "An MPI program's `Send` and `Isend` are not buffered, but act as `Ssend`"
    )
    deadline_s: float | None = _option(
        None, optional(_positive), "The simulated time within which the scheme must stop"
    )
    bit_budget: int | None = _option(
        None, optional(whole(0)), "The number of payload bits within which the scheme must stop"
    )
    bit_budget_with_headers: int | None = _option(
        None, optional(whole(0)), "The same as `bit_budget`, with the headers counted too"
    )

    backhaul: str | None = _option(
        None, LINK["backhaul"], "A preset for the latency and rate of every link: `ideal`, `fibre`, `wireless` or `dsl`"
    )
    latency_s: float | None = _option(
        None, LINK["latency_s"], "The one-way latency of every link; by default that of `backhaul`, or else of `ideal`"
    )
    rate_bit_per_s: float | None = _option(
        None, LINK["rate_bit_per_s"], "The data rate of every link; by default that of `backhaul`, or else of `ideal`"
    )
    header_bytes: int | None = _option(None, LINK["header_bytes"], "The size of every message's header; by default 40")
    jitter_s: float | None = _option(
        None, LINK["jitter_s"], "The mean of an exponentially distributed delay that is added to the latency"
    )
    wiring: str | Graph = _option(
        "direct",
        parse_wiring,
        "The physical topology: `direct`, `hub`, `ring`, `chain`, a topology file, or a NetworkX graph",
    )
    sites: str | list[str] | None = _option(
        None, optional(parse_sites), "The graph's nodes at which the controller and then each BS are located, or `auto`"
    )
    links: dict[str, Settings] | None = _option(
        None,
        optional(_links),
        "Settings of one link or site: `links.bs0-bs1.latency_s=0.01`, `links.bs2.down_s=[0.1,0.3]`",
    )

    flops_per_s: float | list[float] | None = _option(
        None,
        optional(one_or_list(number(1e-3))),
        "† The speed of a BS's processor; by default computing takes no simulated time",
    )
    controller_flops_per_s: float | None = _option(
        None, optional(number(1e-3)), "The speed of the controller's processor; by default that of the fastest BS"
    )
    subspace: bool = _option(
        False, flag, "A BS with more antennas than all users together works in the span of its channels"
    )
    flop_model: str = _option(
        "paper",
        one_of("paper", "cholesky"),
        "How Algorithm 2's precoder update is counted: as in the `paper`, or as one `cholesky` solve",
    )

    speed_kmh: float | list[float] | None = _option(
        None,
        optional(one_or_list(number(0, 1e5))),
        "† A user's speed. Setting it makes the channels fade, and the run time-varying",
    )
    carrier_hz: float = _option(
        2e9, number(0, 1e15, above=True), "The carrier frequency, which with the speed sets the Doppler shift"
    )
    slot_s: float = _option(
        1e-3, number(1e-9, 1e6), "The length of a slot, within which channels and precoders are constant"
    )
    duration_s: float | None = _option(
        None, optional(_positive), "The length of a time-varying run; by default 1 s, or that of a file's time series"
    )
    warmup_s: float | None = _option(
        None,
        optional(number(0)),
        "The initial period that is left out of the scores; by default a fifth of the duration",
    )
    period_s: float | None = _option(
        None,
        optional(_positive),
        "The interval at which a scheme signals or restarts; by default the scheme chooses it",
    )
    load: float | list[float] | None = _option(
        None,
        optional(one_or_list(number(0, 1, above=True))),
        "† The fraction of slots in which a user is active; by default 1. Setting it makes the run time-varying",
    )
    burst_s: float = _option(0.05, _positive, "The mean length of a period in which a user is active")
    csi_period_s: float | None = _option(
        None,
        optional(_positive),
        "The interval between a BS's channel state information (CSI) estimates; by default one slot",
    )
    pilot_hold_s: float | None = _option(
        None,
        optional(number(0)),
        "How long a user keeps sending pilots after it has become inactive; by default it always sends them",
    )
    predict: bool = _option(False, flag, "Predict the channels for the time at which the precoders will be applied")
    csi_delay_s: float = _option(0.0, number(0), "The time that a CSI estimate takes to reach its own BS")
    csi_error_db: float | None = _option(
        None,
        optional(number(-300, 60)),
        "The CSI estimation error variance relative to the channel's mean power; it applies to static runs too",
    )

    own: Settings | None = _option(
        None,
        optional(_own),
        "A scenario file's table of the schemes' own settings; elsewhere each is set by its own name",
    )

    @classmethod
    def among(cls, settings: Settings) -> "Options":
        """Select the options from parsed settings.

        Parameters
        ----------
        settings : dict
            Parsed settings by name. Those of the scenario and the power model are ignored.

        Returns
        -------
        Options
            These settings, with the defaults for all others.
        """
        return cls(**{name: value for name, value in settings.items() if name in OPTIONS})

    def changed(self) -> Settings:
        """Return the options that differ from their defaults.

        Returns
        -------
        dict
            Their values by name.
        """
        return dict(self._changed)

    @cached_property
    def _changed(self) -> Settings:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    def period_slots(self, default_s: float = 0.0) -> int:
        """Return the signalling period in slots.

        Parameters
        ----------
        default_s : float, optional
            The period in seconds, if `period_s` is not set.

        Returns
        -------
        int
            The period, rounded up to whole slots, and at least 1.
        """
        return max(1, slots_in(self.period_s or default_s, self.slot_s))

    @property
    def round_limit(self) -> int:
        """The most rounds that the run may take: `max_rounds`, or its default."""
        return self.max_rounds or 100_000 * (self.starts or 1)

    @property
    def quantised(self) -> bool:
        """Whether per-user values are quantised. At 64 bits they are sent as doubles, unchanged."""
        return self.bits is not None and self.bits < 64

    @property
    def slack(self) -> float:
        """The relative loss of energy efficiency that `fast` attributes to quantisation error."""
        return max(self.tolerance, 2.0 ** -((self.bits or 64) + 3))

    @property
    def computing_takes_time(self) -> bool:
        """Whether a processor speed is set, so that computing takes simulated time."""
        return any(getattr(self, name) is not None for name in PROCESSORS)

    @cached_property
    def budgeted(self) -> bool:
        """Whether a deadline or a bit budget is set."""
        return any(getattr(self, name) is not None for name in BUDGETS)


def slots_in(time_s: float, slot_s: float) -> int:
    """Return a time as a number of slots, rounded up."""
    return math.ceil(time_s / slot_s - SLOT_ROUNDING)


SLOT_ROUNDING = 1e-9  # the fraction of a slot that counts as floating-point error
BUDGETS = ("deadline_s", "bit_budget", "bit_budget_with_headers")
PROCESSORS = ("flops_per_s", "controller_flops_per_s")
OPTIONS: dict[str, Setting] = {f.name: f.metadata["setting"] for f in fields(Options)}
ALL = GEOMETRY | POWER_MODEL | OPTIONS


def _with_parameters(docstring: str) -> str:
    """Add a Parameters section to the docstring of `Options`, so that each meaning is written only once."""
    entries = [
        f"{each.name} : {inspect.formatannotation(each.type)}, default {each.default!r}\n"
        f"    {OPTIONS[each.name].meaning}."
        for each in fields(Options)
    ]
    section = "\n".join(["Parameters", "----------", *entries])
    return inspect.cleandoc(docstring).replace("Examples\n", f"{section}\n\nExamples\n")


Options.__doc__ = _with_parameters(Options.__doc__ or "")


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
    """Return the name of the same power in the other unit (W or dBm), or an empty string."""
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
    """Return the settings without those named, whether built in or a scheme's own."""
    kept = {name: value for name, value in settings.items() if name not in (*names, "own")}
    own = {name: value for name, value in (settings.get("own") or {}).items() if name not in names}
    return kept | ({"own": own} if own else {})
