"""What every node knows before a run: the configuration, none of which depends on the channels."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from coordee.backhaul.links import Backhaul, backhaul_of
from coordee.compiling.marks import JitLevel
from coordee.environment.network import Network
from coordee.environment.problem import Problem
from coordee.environment.processors import speeds_of
from coordee.environment.timeline import Timeline
from coordee.model.units import Reals
from coordee.settings.options import Options

_RESPONSES_WORTH_HOT, _RESPONSES_WORTH_ALL = 300, 12_000


class InTime(Enum):
    """How a scheme runs when the channels move."""

    NEVER = auto()
    REPEATED = auto()  # again and again, each time on frozen channels
    LIVE = auto()  # once, on ever fresh channels, and each update goes on the air at once
    ENDLESS = auto()  # live; and since it never ends, it cannot run on still channels
    ANSWERING = auto()  # live; and each of its rounds is a whole answer

    @property
    def is_live(self) -> bool:
        return self not in (InTime.NEVER, InTime.REPEATED)


class CsiMode(Enum):
    """What `node.cell` holds under `predict`."""

    EXPECTED = auto()  # the expected channels, with their error for the robust step
    TRUSTED = auto()  # the same at their whole expected power, for a scheme that takes no robust step
    ESTIMATED = auto()  # the soundings as they came, since the scheme predicts for itself


@dataclass(frozen=True)
class Plan:
    options: Options
    network: Network
    backhaul: Backhaul
    timeline: Timeline | None
    detail: int  # exchanges to log in full; 0 logs the counts alone
    run: int = 0  # which of a team's runs this is
    is_native: bool = False  # whether an MPI program runs on a real communicator, with no emulated backhaul
    enforces_deadline: bool = True  # else `deadline_s` is only planned for, and may be overshot

    @classmethod
    def of(cls, problem: Problem, options: Options, detail: int = 0) -> "Plan":
        network, backhaul = Network.of(problem, options.neighbours), backhaul_of(options, problem.cells)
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
