"""What every node knows before a run: the configuration, none of which depends on the channels."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from coordee.backhaul.links import Backhaul, backhaul_of
from coordee.compiling.marks import JitLevel
from coordee.environment.network import Network, network_for
from coordee.environment.problem import Problem
from coordee.environment.processors import speeds_of
from coordee.environment.timeline import Timeline
from coordee.model.units import Reals
from coordee.settings.options import Options

_RESPONSES_WORTH_HOT, _RESPONSES_WORTH_ALL = 300, 12_000


class InTime(Enum):
    """How a scheme runs on time-varying channels.

    A live scheme runs once, always sees the latest CSI, and transmits with each update at once.

    Attributes
    ----------
    NEVER
        The scheme runs only on static channels.
    REPEATED
        It runs in repeated episodes, each on the CSI that it had when the episode began.
    LIVE
        It is live, and also runs on static channels if it ends by itself.
    ENDLESS
        It is live and never ends, so it cannot run on static channels.
    ANSWERING
        It is live, and each of its rounds counts as a complete solution.
    """

    NEVER = auto()
    REPEATED = auto()
    LIVE = auto()
    ENDLESS = auto()
    ANSWERING = auto()

    @property
    def is_live(self) -> bool:
        """Whether the scheme runs once on the latest CSI, and not in repeated episodes."""
        return self not in (InTime.NEVER, InTime.REPEATED)


class CsiMode(Enum):
    """What `node.cell` holds under `predict`."""

    EXPECTED = auto()  # the expected channels, with their error for the robust step
    TRUSTED = auto()  # the same at their whole expected power, for a scheme that takes no robust step
    ESTIMATED = auto()  # the raw CSI estimates, since the scheme predicts for itself


@dataclass(frozen=True)
class Plan:
    """The configuration of one run, which the master sends to every worker rank."""

    options: Options
    network: Network
    backhaul: Backhaul
    timeline: Timeline | None
    detail: int  # exchanges to log in full; 0 logs the counts alone
    run: int = 0  # which of a rank pool's runs this is
    is_native: bool = False  # whether an MPI program runs on a real communicator, with no emulated backhaul
    enforces_deadline: bool = True  # else `deadline_s` is only planned for, and may be overshot

    @classmethod
    def of(cls, problem: Problem, options: Options, detail: int = 0) -> "Plan":
        network, backhaul = network_for(problem, options), backhaul_of(options, problem.cells)
        return cls(options, network, backhaul, Timeline.of(problem, options), detail)

    @property
    def jit_level(self) -> JitLevel:
        """How much the run is worth compiling. One that logs no detail is among the many of a sweep."""
        if self.timeline is None or self.network.streams:
            return JitLevel.NONE
        responses = self.timeline.slots * self.cells
        if not self.detail or responses > _RESPONSES_WORTH_ALL:
            return JitLevel.ALL
        return JitLevel.HOT if responses >= _RESPONSES_WORTH_HOT else JitLevel.NONE

    @cached_property
    def speeds(self) -> Reals:
        return speeds_of(self.options, self.cells)

    @property
    def cells(self) -> int:
        return self.network.cells
