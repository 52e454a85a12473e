"""The form in which a scheme supplies its sentences and formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from coordee.environment.problem import Problem
from coordee.environment.timeline import CSI_SETTINGS, Timeline
from coordee.settings.options import Options

UP, DOWN, ACROSS = DIRECTIONS = ("up", "down", "across")  # to the controller, from it, and between BSs


class Run(NamedTuple):
    """All that an explanation may depend on."""

    problem: Problem
    options: Options
    summary: Mapping[str, object]

    @property
    def has_min_rates(self) -> bool:
        return self.problem.min_rate_bit_per_s is not None

    @property
    def has_matrices(self) -> bool:
        """Whether users have several antennas, so that powers and prices are matrices."""
        return bool(self.problem.streams)

    @property
    def is_time_varying(self) -> bool:
        return Timeline.of(self.problem, self.options) is not None

    @property
    def has_inexact_csi(self) -> bool:
        return not self.options.changed().keys().isdisjoint({*CSI_SETTINGS, "pilot_hold_s"})

    @property
    def uses_subspace(self) -> bool:
        """Whether a BS works in the span of its channels, which it does only if it has antennas to spare."""
        dimensions = self.problem.users * self.problem.user_antennas
        return self.options.subspace and bool(self.problem.antennas.max() > dimensions)

    @property
    def has_inexact_messages(self) -> bool:
        """Whether a BS may work with rounded, outdated or incomplete values from the other cells."""
        effects = {"bits", "loss", "delay_rounds", "dropout_bs", "report_users", "neighbours"}
        return not self.options.changed().keys().isdisjoint(effects)


class Quantity(NamedTuple):
    """One kind of value in the messages."""

    symbol: str
    unit: str = ""
    formula: str = ""  # by which a BS computes the value that it sends


class Rule(NamedTuple):
    """The explanation of the messages that go in one of `directions`, and have all of `words` as kinds or tags."""

    words: str
    directions: Sequence[str]
    sentence: str  # with {sender} and {receiver}
    formula: str = ""  # beyond those of the message's quantities


@dataclass(frozen=True)
class Explanation:
    """What can truthfully be said of one run. Whatever is left empty is not claimed."""

    rules: Sequence[Rule] = ()  # the first that matches a message applies
    quantities: Mapping[str, Quantity] = field(default_factory=dict)  # by kind
    caveat: str = ""  # follows the formulas of the values that a BS sends
    ending: str = ""  # what the scheme has done, if it has ended by its own criterion
    ending_by_setting: Mapping[str, str] = field(default_factory=dict)  # likewise, by the summary's `stopped_by`
    when_silent: str = ""  # what happens in a slot without messages
    bisects: bool = False  # its notes `eta_low`, `eta_high` and `f` are those of the paper's Algorithm 1
    on_papers_count: str = ""  # why its reals differ from the paper's count; empty where that count does not apply
    signals_activity: bool = False  # its messages say which users are active


def rules_from(messages_say: Mapping[str, str]) -> list[Rule]:
    """Return the rules that a scheme declares in `About.messages_say`."""
    return [Rule(word, DIRECTIONS, sentence) for word, sentence in messages_say.items()]
