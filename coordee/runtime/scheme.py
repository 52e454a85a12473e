"""What the runtime needs to know of a scheme."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from coordee.backhaul.links import LINK_SETTINGS, Backhaul, check_station
from coordee.backhaul.quantiser import LogScale
from coordee.errors import InputError
from coordee.model.settings import Options
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station

ALWAYS_HONOURED = frozenset({"seed", "draw", "timeout_s", "deadline_s", "bit_budget", *LINK_SETTINGS})
# The runtime applies these to any scheme that sends per-user values.
LINK_EFFECTS = frozenset({"bits", "loss", "delay_rounds", "dropout_bs", "dropout_round", "controller_host"})


@dataclass(frozen=True)
class Scheme:
    name: str
    controller: Callable[[Controller], Program[None] | None]
    station: Callable[[Station], Any]  # a program that returns its precoders, or None for those in use
    honours: frozenset[str]
    # What the set-up message tells each BS beyond its slice of the problem.
    briefing: Callable[[Network], dict[str, Any]] = lambda network: {}
    # The quantiser of each kind of value when `bits` is set. Other per-user values scale themselves.
    scales: Callable[[Network, int], dict[str, LogScale]] = lambda network, bits: {}
    round_cost: Callable[[Network, Options], RoundCost] = lambda network, options: RoundCost()
    runs_algorithm_2: bool = False  # so the paper's flop counts apply
    default_starts: int | None = None
    source: str | None = None  # the text of a user's scheme file

    def unhonoured(self, options: Options) -> list[str]:
        return [name for name in options.changed() if name not in self.honours | ALWAYS_HONOURED]

    def check(self, options: Options, cells: int) -> None:
        """Refuse options that this scheme would ignore, or that do not fit together."""
        if refused := self.unhonoured(options):
            raise InputError(f"the scheme {self.name} cannot honour {' or '.join(refused)}")
        links = Backhaul(options)
        links.check_stations(cells)
        check_station("dropout_bs", options.dropout_bs, cells)
        if (options.dropout_bs is None) != (options.dropout_round is None):
            raise InputError("dropout_bs and dropout_round go together: which BS drops out, and when")
        if options.dropout_bs is not None and options.dropout_bs == options.controller_host:
            raise InputError("dropout_bs is the controller_host, and a run cannot lose its controller")
        if options.deadline_s is not None and not links.timed:
            raise InputError("deadline_s needs a backhaul to keep time on; set backhaul=fibre, for instance")
