"""A scheme: its programs, what it accepts, and how it runs in time."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from coordee.backhaul.addresses import address
from coordee.backhaul.links import TIMING, backhaul_of, check_station, is_timed
from coordee.backhaul.payload import Value
from coordee.backhaul.ranges import Quantisers
from coordee.common.errors import InputError
from coordee.common.notes import Note
from coordee.environment import memory
from coordee.environment.network import Network
from coordee.environment.problem import Problem
from coordee.environment.processors import speeds_of
from coordee.environment.timeline import CSI_SETTINGS, TIME_SETTINGS, Timeline
from coordee.model.units import Complexes
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Station
from coordee.runtime.plan import CsiMode, InTime, Plan
from coordee.runtime.steps import Program
from coordee.settings.options import BUDGETS, Options, Settings
from coordee.settings.own import LARGEST_GRID, Grid, OwnSetting

ALWAYS_HONOURED = frozenset(
    {"seed", "draw", "timeout_s", "csi_error_db", "own", "crash_s", *BUDGETS, *TIMING, *TIME_SETTINGS}
)
# The runtime applies these to any scheme that sends per-user values.
LINK_EFFECTS = frozenset({"bits", "loss", "delay_rounds", "dropout_bs", "dropout_round", "controller_host"})


@dataclass(frozen=True)
class Programs:
    """What the nodes run. A program is a generator, or a plain function if its node never signals."""

    # It may return its precoders. Otherwise those in use are its answer.
    station: Callable[[Station], Program[Complexes] | Program[None] | Complexes | None]
    controller: Callable[[Controller], Program[None] | None] | None = None
    # What the set-up message tells each BS beyond its slice of the problem.
    briefing: Callable[[Network], Mapping[str, Value]] = lambda network: {}
    quantisers: Quantisers = field(default_factory=Quantisers)
    round_cost: Callable[[Network, Options], RoundCost] = lambda network, options: RoundCost()
    outlook: CsiMode = CsiMode.EXPECTED
    needs_bracket: bool = False  # η_max, which only a still run's set-up gives away
    # A yardstick's precoders, [N, M] or in time [T, N, M]. They come from the true channels, and from no node.
    oracle: Callable[[Problem, Options, Callable[[], None]], Complexes] | None = None


@dataclass(frozen=True)
class Accepts:
    settings: frozenset[str] = frozenset()  # beside ALWAYS_HONOURED
    own_settings: Mapping[str, OwnSetting] = field(default_factory=dict)
    refuses: Callable[[Options, Sequence[str]], list[str]] = lambda options, demands: []  # what clashes among them
    default_starts: int | None = None
    unfelt_in_time: frozenset[str] = frozenset()  # these change none of its numbers, so a sweep need not vary them
    is_mesh_only: bool = False
    controls_a_mesh: bool = True  # else its controller works only in a star
    prices_beams: bool = False  # which takes memory for each beam
    tries: Callable[[Options, bool], Sequence[Grid]] = lambda options, is_time_varying: ()  # what `--tune` may change
    # Its own notes on settings that it rounds, or that have no effect on this problem.
    remarks: Callable[[Options, Problem], Iterable[Note]] = lambda options, problem: ()

    def grids(self, options: Options, is_time_varying: bool) -> list[Grid]:
        """Return all that may be tuned. Its own settings are tried together, unless that makes too many."""
        own = {name: values for name, each in self.own_settings.items() if (values := each.values_to_try(name))}
        is_joint = own and math.prod(map(len, own.values())) <= LARGEST_GRID
        return [*self.tries(options, is_time_varying), *([own] if is_joint else ({name: own[name]} for name in own))]


class About(NamedTuple):
    """What reports and sweeps need to know of a scheme."""

    sentence: str = ""
    sends: str = ""
    revision: int = 1  # raised when its numbers change, so that a resumed sweep does not mix them
    revision_in_time: int = 1  # likewise, for a change that still runs do not feel
    revision_under_floors: int = 1  # and for one that only runs with floors feel
    can_stall: bool = True  # it searches for the network's best efficiency, and so can fall short of it
    runs_algorithm_2: bool = False  # so the paper's flop counts apply
    columns: tuple[str, ...] = ()  # its further keys in the summary that a sweep keeps
    messages_say: Mapping[str, str] = {}  # for the replay, by a message's kind; with {sender} and {receiver}


@dataclass(frozen=True)
class Scheme:
    name: str
    programs: Programs
    accepts: Accepts = field(default_factory=Accepts)
    in_time: InTime = InTime.REPEATED
    about: About = field(default_factory=About)
    source: str | None = None  # the text of a user's scheme file
    is_mpi_program: bool = False  # then both of its programs are one `MpiProgram`, which runs `main(comm, node)`

    def settings_under(self, options: Options) -> Settings:
        """Return its own settings, each of its default's type."""
        given = options.own or {}
        return {name: own.parse(name, given.get(name, own.default)) for name, own in self.accepts.own_settings.items()}

    def keeps_time(self, plan: Plan) -> bool:
        """Tell whether a node may go by the clock. Any other run is timed afterwards, from its ledger."""
        has_time_limit = plan.options.deadline_s is not None or bool(plan.options.crash_s)
        return self.source is not None or plan.timeline is not None or has_time_limit

    def unhonoured(self, options: Options, demands: Sequence[str] = ()) -> list[str]:
        """`demands` are the problem's own."""
        honoured = self.accepts.settings | ALWAYS_HONOURED
        if self.programs.oracle:  # no node computes its precoders, so none can crash
            honoured -= {"crash_s"}
        return [
            *(name for name in (*options.changed(), *demands) if name not in honoured),
            *self.accepts.refuses(options, demands),
            *(name for name in options.own or () if name not in self.accepts.own_settings),
        ]

    def _advice_on(self, refused: Sequence[str]) -> str:
        if self.is_mpi_program and "bits" in refused:
            return ". An MPI program's messages are exact; to send fewer bits, send a narrower type such as float32"
        if not self.is_mpi_program and {"collectives", "strict_sends"} & {*refused}:
            return ", which applies to an MPI program such as docs/examples/paper_mpi.py"
        return ""

    def _never_ends(self, options: Options) -> bool:
        if self.in_time is InTime.LIVE and self.source is not None and not (options.deadline_s or options.crash_s):
            from coordee.runtime.endless import never_ends

            return never_ends(self.programs.station)
        return self.in_time is InTime.ENDLESS

    def check(self, options: Options, problem: Problem) -> None:
        """Refuse options that this scheme would ignore, or that do not fit together."""
        timeline = Timeline.of(problem, options)
        if problem.streams and (inexact := [name for name in CSI_SETTINGS if name in options.changed()]):
            raise InputError(f"user_antennas above 1 do not go with {' or '.join(inexact)}")
        if refused := self.unhonoured(options, problem.demands()):
            raise InputError(f"the scheme {self.name} cannot honour {' or '.join(refused)}{self._advice_on(refused)}")
        self.settings_under(options)
        if timeline and self.in_time is InTime.NEVER:
            raise InputError(f"the scheme {self.name} cannot run in time, with speed_kmh, traffic or a time axis")
        if not timeline and self._never_ends(options):
            raise InputError(
                f"the scheme {self.name} never ends, so it needs a time-varying run; set speed_kmh, even to 0"
            )
        if timeline and options.budgeted and self.in_time in (InTime.ENDLESS, InTime.ANSWERING):
            raise InputError(f"in time, the scheme {self.name} cannot honour a deadline or a bit budget; set period_s")
        _check_backhaul(options, problem.cells)
        memory.check_fits(problem, timeline, memory.pricing_bytes(problem) * self.accepts.prices_beams)


def _check_backhaul(options: Options, cells: int) -> None:
    backhaul_of(options, cells)
    speeds_of(options, cells)
    for node in options.crash_s or ():
        check_station("crash_s", address(node), cells)
    check_station("dropout_bs", options.dropout_bs, cells)
    if (options.dropout_bs is None) != (options.dropout_round is None):
        raise InputError("dropout_bs and dropout_round go together: which BS drops out, and when")
    if options.dropout_bs is not None and options.dropout_bs == options.controller_host:
        raise InputError("dropout_bs is the controller_host, and a run cannot lose its controller")
    if options.bit_budget is not None and options.bit_budget_with_headers is not None:
        raise InputError("bit_budget and bit_budget_with_headers are both set; keep one")
    if options.deadline_s is not None and not is_timed(options):
        raise InputError("deadline_s needs a backhaul to keep time on; set backhaul=fibre, for instance")
