"""Where problems come from: a scenario that draws them, or channels that the user brings."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from coordee.common.errors import InputError
from coordee.common.notes import Note
from coordee.environment.problem import DEFAULT_BANDWIDTH_HZ, Problem
from coordee.model.units import Complexes, Flags, Integers, receiver_noise_w, watts
from coordee.settings.options import GEOMETRY, POWER_MODEL, Settings


@dataclass
class Source(ABC):
    """A family of problems, indexed by settings and a draw."""

    name: str
    settings: Settings = field(default_factory=dict)  # what the input itself sets
    notes: list[Note] = field(default_factory=list)  # what reading it assumed

    @abstractmethod
    def problem(self, settings: Settings) -> Problem:
        """Return the problem for these settings, among which are `seed` and `draw`."""

    @abstractmethod
    def identity(self) -> Any:
        """Return JSON data that, with the settings, fixes every problem."""

    def change_since(self, identity: object) -> str:
        """Return a sentence on how this source differs from one with the given identity."""
        return f"{self.name} has changed, or is not the input that it had"

    def remarks(self, problem: Problem, settings: Settings) -> list[Note]:
        """Return what the user should know of how this problem was read."""
        return list(self.notes)

    def problems(self, settings: Settings, draws: Sequence[int]) -> Iterator[Problem]:
        """Yield the problem of each of these draws."""
        return (self.problem(settings | {"draw": draw}) for draw in draws)

    def stored_draws(self) -> int | None:
        """Return how many draws there are, or None if any index will do."""
        return None

    def batch(self, settings: Settings, draws: Sequence[int]) -> tuple[Complexes, Integers]:
        """Return the channels [D, K, N, M] and serving BSs [D, N] of several draws."""
        problems = list(self.problems(settings, draws))
        return np.stack([p.channels for p in problems]), np.stack([p.serving for p in problems])


@dataclass(kw_only=True)
class FixedProblem(Source):
    """One problem. Draws differ only in their random starts and losses."""

    given: Problem

    def problem(self, settings: Settings) -> Problem:
        refuse_geometry(settings, self.name)
        changes = power_model(settings, self.given.bandwidth_hz)
        return self.given.replace(**changes) if changes else self.given

    def identity(self) -> Any:
        fixed = digest(*(value for name, value in self.given.fields().items() if name != "mean_gains"))
        identity = fixed if self.given.series is None else [fixed, self.given.series.identity()]
        return identity if self.given.busy is None else [identity, digest(self.given.busy)]


@dataclass(kw_only=True)
class WithTraffic(Source):
    """Another source's problems, all under the user's own traffic."""

    source: Source
    busy: Flags  # [T, N]
    busy_name: str

    def problem(self, settings: Settings) -> Problem:
        problem = copy.copy(self.source.problem(settings))
        if self.busy.shape[1] != problem.users:
            slots, users = self.busy.shape
            hint = "; transpose it" if slots == problem.users else ""
            raise InputError(f"busy must have the shape [slots, {problem.users} users], not [{slots}, {users}]{hint}")
        problem.busy = self.busy
        return problem

    def identity(self) -> object:
        return [self.source.identity(), digest(self.busy)]

    def change_since(self, identity: object) -> str:
        match identity:
            case [inner, busy_digest] if busy_digest == digest(self.busy):
                return self.source.change_since(inner)
        return f"{self.busy_name} has changed, or is not the traffic that it had"

    def remarks(self, problem: Problem, settings: Settings) -> list[Note]:
        return self.source.remarks(problem, settings) + self.notes

    def stored_draws(self) -> int | None:
        return self.source.stored_draws()


def digest(*arrays: Any) -> str:
    import hashlib

    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(np.ascontiguousarray(array).data)
    return hasher.hexdigest()


def file_digest(path: Path) -> str:
    import hashlib

    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def refuse_geometry(settings: Settings, name: str) -> None:
    for setting in settings:
        if setting in GEOMETRY:
            raise InputError(f"{setting} applies to a scenario, but {name} has its own channels")


def power_model(settings: Settings, bandwidth_hz: float = DEFAULT_BANDWIDTH_HZ) -> dict[str, Any]:
    """Return the arguments of `Problem` that these settings give, with all powers in watts."""
    arguments: dict[str, Any] = {}
    for name, value in settings.items():
        if name.endswith("_dbm"):
            arguments[name.removesuffix("dbm") + "w"] = watts(value)
        elif name in POWER_MODEL:
            arguments[name] = value
    if "noise_figure_db" in arguments:
        if "noise_w" in arguments:
            raise InputError("noise_figure_db has no effect once noise_w or noise_dbm is set; keep one")
        figure_db = arguments.pop("noise_figure_db")
        arguments["noise_w"] = receiver_noise_w(arguments.get("bandwidth_hz", bandwidth_hz), figure_db)
    return arguments
