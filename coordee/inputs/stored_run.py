"""A run folder as an input: its settings and its problem."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coordee.backhaul.links import TIMING, outages_in
from coordee.common import atomic
from coordee.common.errors import InputError, reading
from coordee.environment.problem import Problem
from coordee.environment.sources import FixedProblem
from coordee.inputs.channels import Channels, Reading
from coordee.inputs.numpy_files import npz_variables
from coordee.inputs.problem_file import check_version, read_problem
from coordee.inputs.traffic_file import read_traffic
from coordee.settings.graphs import ends_of, has_lengths
from coordee.settings.options import OPTIONS, PROCESSORS, Options, Settings, parse_settings

SUMMARY_VERSION = 5
SERIES_FILE, TRAFFIC_FILE = "channels_by_slot.npy", "busy.npy"
_OPTIONS_OF_VERSION_2 = {"jitter_s", "csi_error_db", "own", "solver", "gap", "max_work"}
_OPTIONS_OF_VERSION_3 = {"load", "burst_s", "csi_period_s", "predict", "bit_budget_with_headers"}
_OPTIONS_OF_VERSION_4 = {"wiring", "neighbours", *PROCESSORS}
_OPTIONS_OF_VERSION_5 = {"crash_s", "collectives", "strict_sends", "nulls", "pilot_hold_s", "subspace", "flop_model"}
MPI_PROGRAM_VERSION = 5  # the first whose log can hold an MPI program's messages
JOINT_VERSION = 5  # and the first that can hold the precoders of joint transmission


def version_for(problem: Problem, options: Options, in_time: bool) -> int:
    """Return the oldest format that holds a run, so that an older release can read it where possible."""
    if _needs_format_5(options) or problem.has_spatial_model or options.changed().keys() & _OPTIONS_OF_VERSION_5:
        return 5
    has_new_links = any("-" not in name or "down_s" in link for name, link in (options.links or {}).items())
    if problem.wrap_shift_m is not None or has_new_links or options.changed().keys() & _OPTIONS_OF_VERSION_4:
        return 4
    if problem.busy is not None or options.changed().keys() & _OPTIONS_OF_VERSION_3:
        return 3
    return 2 if in_time or problem.demands() or options.changed().keys() & _OPTIONS_OF_VERSION_2 else 1


def _needs_format_5(options: Options) -> bool:
    """Return whether the backhaul has sites, lengths, parallel links, or a list of outages."""
    links = options.wiring["cables"] if isinstance(options.wiring, dict) else []
    has_parallel_links = len({frozenset(ends_of(link)) for link in links}) < len(links)
    outages = (link["down_s"] for link in (options.links or {}).values() if link.get("down_s") is not None)
    has_outage_list = any(len(outages_in(down_s)) != 1 for down_s in outages)
    return bool(options.sites) or has_lengths(options.wiring) or has_parallel_links or has_outage_list


def read_header(folder: Path) -> dict[str, Any]:
    """Return result.json, with its settings checked."""
    atomic.finish_exchange(folder)
    path = folder / "result.json"
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no result.json")
    with reading(path):
        header = json.loads(path.read_text(encoding="utf-8-sig"))
        check_version(header["format_version"], SUMMARY_VERSION)
        return header | {"settings": parse_settings(header["settings"]), "scheme": str(header["scheme"])}


def stored_problem(folder: Path) -> Problem:
    with reading(folder / "problem.npz"):
        problem = read_problem(npz_variables(folder / "problem.npz"), {})[0]
    if (folder / SERIES_FILE).exists():
        how = Reading("time,bs,user,rx_ant,antenna" if problem.streams else "time,bs,user,antenna", values="amplitude")
        problem.series = Channels(str(folder / SERIES_FILE), data=[folder / SERIES_FILE], how=how).series(draw=0)
    if (folder / TRAFFIC_FILE).exists():
        problem.busy, _ = read_traffic(folder / TRAFFIC_FILE)
    return problem


@dataclass(kw_only=True)
class StoredRun(FixedProblem):
    """A stored run's problem, with the options that it ran under."""

    header: dict[str, Any]

    @classmethod
    def of(cls, folder: Path) -> "StoredRun":
        header = read_header(folder)
        options = {name: value for name, value in header["settings"].items() if name in OPTIONS}
        return cls(str(folder), options, given=stored_problem(folder), header=header)

    def is_repeated_by(self, scheme: str, settings: Settings) -> bool:
        """Return whether these would repeat the stored run.

        Timing settings alone change no result of a static run, unless it transmits jointly.
        """
        differing = {name for name in settings if settings[name] != self.settings.get(name)} - {"timeout_s"}
        if self.header.keys().isdisjoint(["slots", "serving_stations"]) and not Options.among(settings).budgeted:
            differing -= set(TIMING)
        return not differing and scheme.partition(":")[0] == self.header["scheme"].partition(":")[0]
