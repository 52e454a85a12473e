"""The declaration of a scheme: its programs, the settings that it accepts, and its description."""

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
from coordee.environment.timeline import INEXACT_CSI, TIME_SETTINGS, Timeline
from coordee.model.units import Complexes
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Station
from coordee.runtime.plan import CsiMode, InTime, Plan
from coordee.runtime.steps import Program
from coordee.settings.options import BUDGETS, Options, Settings
from coordee.settings.own import LARGEST_GRID, Grid, OwnSetting

ALWAYS_HONOURED = frozenset(
    {"seed", "draw", "timeout_s", "csi_error_db", "own", "crash_s", "flop_model", *BUDGETS, *TIMING, *TIME_SETTINGS}
)
# The runtime applies these to any scheme that sends per-user values.
LINK_EFFECTS = frozenset({"bits", "loss", "delay_rounds", "dropout_bs", "dropout_round", "controller_host"})


@dataclass(frozen=True)
class Programs:
    """The programs that a scheme's nodes run, and what the runtime must know to run them.

    A program is a generator, or a plain function if its node never communicates.

    Attributes
    ----------
    station : callable
        ``station(node)``, which each BS runs. It may return its precoders [N_j, M_j]; otherwise those in use are its
        result.
    controller : callable, optional
        ``controller(node)``, if the scheme has a controller.
    briefing : callable, optional
        ``briefing(network)`` returns values by name, which the set-up message gives each BS beside its part of the
        problem.
    quantisers : Quantisers, optional
        How per-user values are quantised under the setting `bits`.
    round_cost : callable, optional
        ``round_cost(network, options)`` returns the `RoundCost`, for deadlines and bit budgets.
    outlook : CsiMode, optional
        Which CSI `node.cell` holds under the setting `predict`.
    needs_bracket : bool, optional
        Whether the controller needs η_max, the upper end of the bisection. A static run's set-up provides it; in a
        time-varying run the BSs send its terms in each episode.
    oracle : callable, optional
        For a reference scheme, ``oracle(problem, options, pulse)`` computes the precoders from the true channels,
        outside any node. They are [N, M], or [T, N, M] if time-varying.
    sends_coordinates : bool, optional
        Whether a built-in scheme's BSs apply the setting `subspace` themselves, to the CSI that they send.
    transmits_jointly : bool, optional
        Whether several BSs may transmit to one user. Each BS's precoders are then [N, M_j], with a row for every user,
        and the users' data loads the backhaul.
    """

    station: Callable[[Station], Program[Complexes] | Program[None] | Complexes | None]
    controller: Callable[[Controller], Program[None] | None] | None = None
    briefing: Callable[[Network], Mapping[str, Value]] = lambda network: {}
    quantisers: Quantisers = field(default_factory=Quantisers)
    round_cost: Callable[[Network, Options], RoundCost] = lambda network, options: RoundCost()
    outlook: CsiMode = CsiMode.EXPECTED
    needs_bracket: bool = False
    oracle: Callable[[Problem, Options, Callable[[], None]], Complexes] | None = None
    sends_coordinates: bool = False
    transmits_jointly: bool = False


@dataclass(frozen=True)
class Accepts:
    """The settings that a scheme honours. A run with any other setting is refused.

    Attributes
    ----------
    settings : frozenset of str
        The built-in settings that it honours, beside those that the runtime applies to every scheme.
    own_settings : mapping of str to OwnSetting
        The settings that it declares for itself.
    refuses : callable
        ``refuses(options, demands)`` lists the combinations of those settings that it cannot honour.
    default_starts : int or None
        The number of initial points when `starts` is not set.
    unfelt_in_time : frozenset of str
        Settings without effect on its time-varying results, which a sweep need not vary.
    is_mesh_only : bool
        Whether its BSs always send directly to each other.
    controls_a_mesh : bool
        Whether its controller also works in a mesh, and not only in a star.
    prices_beams : bool
        Whether it uses interference pricing, which takes memory for each precoder.
    tries : callable
        ``tries(options, is_time_varying)`` returns the grids of built-in settings that ``--tune`` searches.
    remarks : callable
        ``remarks(options, problem)`` yields its own notes on settings that are rounded or have no effect.
    """

    settings: frozenset[str] = frozenset()
    own_settings: Mapping[str, OwnSetting] = field(default_factory=dict)
    refuses: Callable[[Options, Sequence[str]], list[str]] = lambda options, demands: []
    default_starts: int | None = None
    unfelt_in_time: frozenset[str] = frozenset()
    is_mesh_only: bool = False
    controls_a_mesh: bool = True
    prices_beams: bool = False
    tries: Callable[[Options, bool], Sequence[Grid]] = lambda options, is_time_varying: ()
    remarks: Callable[[Options, Problem], Iterable[Note]] = lambda options, problem: ()

    def grids(self, options: Options, is_time_varying: bool) -> list[Grid]:
        """Return every grid that tuning searches.

        The scheme's own settings form one joint grid, unless that would be too large.

        Parameters
        ----------
        options : Options
            The run's settings.
        is_time_varying : bool
            Whether the run is time-varying.

        Returns
        -------
        list of dict
            For each grid, the values to try, by setting.
        """
        own = {name: values for name, each in self.own_settings.items() if (values := each.values_to_try(name))}
        is_joint = own and math.prod(map(len, own.values())) <= LARGEST_GRID
        return [*self.tries(options, is_time_varying), *([own] if is_joint else ({name: own[name]} for name in own))]


class About(NamedTuple):
    """What reports and sweeps need to know about a scheme.

    Attributes
    ----------
    sentence : str
        A description in one sentence.
    sends : str
        What its messages carry, in a few words.
    revision : int
        Raise it when the scheme's results change, so that a resumed sweep does not mix old and new ones.
    revision_in_time : int
        The same, for a change that affects only time-varying runs.
    revision_under_floors : int
        The same, for a change that affects only runs with minimum-rate (QoS) constraints.
    can_stall : bool
        Whether it searches for the network's highest energy efficiency, and so can stop short of it.
    runs_algorithm_2 : bool
        Whether it runs the paper's Algorithm 2, so that the paper's flop counts apply.
    columns : tuple of str
        Its further keys in the summary that a sweep keeps.
    messages_say : mapping of str to str
        The replay's sentence for each kind of message, which may use {sender} and {receiver}.
    title : str
        A built-in scheme's name in legends, such as "Interference pricing". A user's scheme is shown by its name or
        its label instead, so that an edited copy cannot be mistaken for the original.
    """

    sentence: str = ""
    sends: str = ""
    revision: int = 1
    revision_in_time: int = 1
    revision_under_floors: int = 1
    can_stall: bool = True
    runs_algorithm_2: bool = False
    columns: tuple[str, ...] = ()
    messages_say: Mapping[str, str] = {}
    title: str = ""


@dataclass(frozen=True)
class Scheme:
    """A coordination scheme, which `solve`, `compare` and `sweep` can run.

    Attributes
    ----------
    name : str
        The name under which its results appear.
    programs : Programs
        What its nodes run.
    accepts : Accepts, optional
        The settings that it honours.
    in_time : InTime, optional
        How it runs on time-varying channels.
    about : About, optional
        Its description and revision.
    source : str, optional
        The text of the user's file that it was loaded from.
    is_mpi_program : bool, optional
        Whether both programs are one `MpiProgram`, which runs ``main(comm, node)``.
    """

    name: str
    programs: Programs
    accepts: Accepts = field(default_factory=Accepts)
    in_time: InTime = InTime.REPEATED
    about: About = field(default_factory=About)
    source: str | None = None
    is_mpi_program: bool = False

    def settings_under(self, options: Options) -> Settings:
        """Return the values of the scheme's own settings.

        Parameters
        ----------
        options : Options
            The run's settings.

        Returns
        -------
        dict
            Each given or default value, converted to its default's type.
        """
        given = options.own or {}
        return {name: own.parse(name, given.get(name, own.default)) for name, own in self.accepts.own_settings.items()}

    def keeps_time(self, plan: Plan) -> bool:
        """Return whether the nodes need their simulated clocks during the run.

        Parameters
        ----------
        plan : Plan
            The run's configuration.

        Returns
        -------
        bool
            False if the run can be timed afterwards, from its ledger.
        """
        has_time_limit = plan.options.deadline_s is not None or bool(plan.options.crash_s)
        return self.source is not None or plan.timeline is not None or has_time_limit

    def unhonoured(self, options: Options, demands: Sequence[str] = ()) -> list[str]:
        """List the given settings that this scheme cannot honour.

        Parameters
        ----------
        options : Options
            The run's settings.
        demands : sequence of str, optional
            The features that the problem itself needs, such as ``min_rate_bit_per_s``.

        Returns
        -------
        list of str
            Their names.
        """
        honoured = self.accepts.settings | ALWAYS_HONOURED
        if self.programs.oracle:  # no node computes its precoders, so none can crash
            honoured -= {"crash_s"}
        if self.programs.transmits_jointly:  # joint precoders have no axis for a user's streams
            honoured -= {"user_antennas"}
        if self.source is not None:  # it runs unchanged, on all M antennas
            honoured |= {"subspace"}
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
        """Raise `InputError` for settings that this scheme would ignore, or that conflict.

        Parameters
        ----------
        options : Options
            The run's settings.
        problem : Problem
            The problem to be solved.
        """
        timeline = Timeline.of(problem, options)
        if problem.streams and (inexact := [name for name in INEXACT_CSI if name in options.changed()]):
            raise InputError(f"user_antennas above 1 do not go with {' or '.join(inexact)}")
        if refused := self.unhonoured(options, problem.demands()):
            raise InputError(f"the scheme {self.name} cannot honour {' or '.join(refused)}{self._advice_on(refused)}")
        self.settings_under(options)
        if timeline and self.in_time is InTime.NEVER:
            raise InputError(f"the scheme {self.name} needs a static run, without speed_kmh, traffic or a time axis")
        if not timeline and self._never_ends(options):
            raise InputError(
                f"the scheme {self.name} never ends, so it needs a time-varying run; set speed_kmh, even to 0"
            )
        if timeline and options.budgeted and self.in_time in (InTime.ENDLESS, InTime.ANSWERING):
            raise InputError(
                f"in a time-varying run, the scheme {self.name} cannot honour a deadline or a bit budget; set period_s"
            )
        _check_backhaul(options, problem.cells)
        scheme_bytes = memory.pricing_bytes(problem) * self.accepts.prices_beams
        memory.check_fits(problem, timeline, scheme_bytes, self.programs.transmits_jointly)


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
        raise InputError("deadline_s needs a backhaul with delays; set backhaul=fibre, for instance")
