"""What the runtime needs to know of a scheme."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from coordee.backhaul.links import LINK_SETTINGS, Backhaul, check_station
from coordee.backhaul.quantiser import LogScale
from coordee.errors import InputError
from coordee.model import memory
from coordee.model.own_settings import OwnSetting, OwnValue
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.timeline import TIME_SETTINGS, Timeline
from coordee.model.units import Complexes
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station

ALWAYS_HONOURED = frozenset({"seed", "draw", "timeout_s", "deadline_s", "bit_budget", "csi_error_db", "own"}).union(
    LINK_SETTINGS, TIME_SETTINGS
)
# The runtime applies these to any scheme that sends per-user values.
LINK_EFFECTS = frozenset({"bits", "loss", "delay_rounds", "dropout_bs", "dropout_round", "controller_host"})


@dataclass(frozen=True)
class Scheme:
    name: str
    controller: Callable[[Controller], Program[None] | None] | None
    station: Callable[[Station], Any]  # a program that returns its precoders, or None for those in use
    honours: frozenset[str]
    refuses: Callable[[Options, Sequence[str]], list[str]] = lambda options, demands: []  # beyond those
    # What the set-up message tells each BS beyond its slice of the problem.
    briefing: Callable[[Network], dict[str, Any]] = lambda network: {}
    # The quantiser of each kind of value when `bits` is set. Other per-user values scale themselves.
    scales: Callable[[Network, int], dict[str, LogScale]] = lambda network, bits: {}
    scales_follow_snr: bool = False  # so the nodes must tell each other `snr_ceiling`
    round_cost: Callable[[Network, Options], RoundCost] = lambda network, options: RoundCost()
    runs_algorithm_2: bool = False  # so the paper's flop counts apply
    seeks_efficiency: bool = True
    revision: int = 1  # raised when its numbers change, so that a resumed sweep does not mix them
    default_starts: int | None = None
    source: str | None = None  # the text of a user's scheme file
    own_settings: dict[str, OwnSetting] = field(default_factory=dict)
    memory_bytes: Callable[[Problem], int] = lambda problem: 0  # the least that its own work needs on one rank
    # In time, a live scheme runs once on ever fresh channels. Any other runs again and again on frozen ones.
    live: bool = False
    answers: bool = False  # a live one counts its answers itself
    needs_time: bool = False
    still_only: bool = False
    needs_bracket: bool = False  # η_max, which only a still run's set-up gives away
    in_time: "Scheme | None" = None  # another program to run there
    oracle: Callable[[Problem, Options, Complexes], Complexes] | None = None  # precoders for true channels [T, K, N, M]

    def settings_under(self, options: Options) -> dict[str, OwnValue]:
        """Return the scheme's own settings, each of its default's type."""
        given = options.own or {}
        return {name: own.parse(name, given.get(name, own.default)) for name, own in self.own_settings.items()}

    def unhonoured(self, options: Options, demands: Sequence[str] = ()) -> list[str]:
        """`demands` are the problem's own."""
        asked = [*options.changed(), *demands]
        refused = [name for name in asked if name not in self.honours | ALWAYS_HONOURED]
        return (
            refused
            + self.refuses(options, demands)
            + [name for name in options.own or () if name not in self.own_settings]
        )

    def check(self, options: Options, problem: Problem) -> None:
        """Refuse options that this scheme would ignore, or that do not fit together."""
        cells, in_time = problem.cells, Timeline.of(problem, options) is not None
        if problem.streams and (options.csi_error_db is not None or options.csi_delay_s):
            raise InputError("csi_error_db and csi_delay_s do not go with user_antennas above 1")
        if refused := self.unhonoured(options, problem.demands()):
            raise InputError(f"the scheme {self.name} cannot honour {' or '.join(refused)}")
        self.settings_under(options)
        if self.still_only and in_time:
            raise InputError(f"the scheme {self.name} cannot run in time, with speed_kmh or a time axis")
        if self.needs_time and not in_time:
            raise InputError(f"the scheme {self.name} never ends, so it needs a run in time; set speed_kmh, even to 0")
        if in_time and options.budgeted and (self.in_time or (self.needs_time and self.live)):
            raise InputError(f"in time, the scheme {self.name} cannot honour deadline_s or bit_budget; set period_s")
        links = Backhaul(options)
        links.check_stations(cells)
        check_station("dropout_bs", options.dropout_bs, cells)
        if (options.dropout_bs is None) != (options.dropout_round is None):
            raise InputError("dropout_bs and dropout_round go together: which BS drops out, and when")
        if options.dropout_bs is not None and options.dropout_bs == options.controller_host:
            raise InputError("dropout_bs is the controller_host, and a run cannot lose its controller")
        if options.deadline_s is not None and not links.timed:
            raise InputError("deadline_s needs a backhaul to keep time on; set backhaul=fibre, for instance")
        memory.check_fits(problem, Timeline.of(problem, options), self.memory_bytes(problem))
