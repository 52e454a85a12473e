"""What each node reports about a run beside its message log, and what the controller concludes from those reports."""

from dataclasses import dataclass, field

import numpy as np

from coordee.model.units import Reals

_REPORTED = (
    "notes",
    "stop_reason",
    "asked_budget",
    "asked_neighbours",
    "answers",
    "crashed",
    "waited_for",
    "wait",
    "mistakes",
)


@dataclass
class Account:
    """One node's notes, stop reason and other state, over all episodes of a run."""

    notes: dict[int, dict[str, float]] = field(default_factory=dict)  # by exchange
    extras: dict[str, float] = field(default_factory=dict)  # further entries for the summary
    stop_reason: str | None = None
    asked_budget: bool = False
    asked_neighbours: bool = False
    answers: int = 0
    crashed: bool = False
    waited_for: list[int] = field(default_factory=list)  # in a run with a crash, the nodes on which it is blocked
    wait: str = ""  # and a sentence on that wait
    mistakes: list[str] = field(default_factory=list)  # what an MPI program left undone
    kept: dict[str, Reals] = field(default_factory=dict)  # by a repeated scheme, from one episode to the next
    random: "np.random.Generator | None" = None

    def reported(self) -> dict[str, object]:
        """Return the fields that a BS sends the controller in the report phase."""
        return {name: value for name in _REPORTED if (value := getattr(self, name))}


def waits_after_crash(accounts: dict[int, Account], is_time_varying: bool) -> list[str]:
    """Return a sentence on each node that waits for ever because another has crashed."""
    stuck = {node for node, account in accounts.items() if account.crashed}
    waiting = {node for node, account in accounts.items() if account.wait and stuck} - stuck
    if is_time_varying:  # there a wait may also be unsatisfied only because the run is over
        while further := {node for node in waiting - stuck if stuck.issuperset(accounts[node].waited_for)}:
            stuck |= further
        waiting &= stuck
    return [accounts[node].wait for node in sorted(waiting)]
