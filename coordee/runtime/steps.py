"""What a node's program can yield."""

from collections.abc import Generator, Mapping
from functools import lru_cache
from pathlib import PurePath
from typing import Any, NamedTuple, TypeVar

from coordee.backhaul.payload import Value


class Send(NamedTuple):
    receiver: int
    phase: int
    tag: str
    values: Mapping[str, Value]


class MpiCall(NamedTuple):
    """The call of an MPI program that a node is in."""

    name: str
    file: str
    line: int
    arguments: str = ""  # those that decide what it matches, such as `source=1, tag=7`
    collective: str | None = None  # for a collective, the context of its communicator

    def given(self, arguments: str, collective: str | None = None) -> "MpiCall":
        return MpiCall(self.name, self.file, self.line, arguments, collective)

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def at(self) -> str:
        """The place as one word, for a message's header."""
        return _as_one_word(self.file, self.line)


@lru_cache(maxsize=1024)
def _as_one_word(file: str, line: int) -> str:
    return f"{'_'.join(PurePath(file).name.split())}:{line}"


class Receive(NamedTuple):
    sender: int
    phase: int
    expected: dict[str, int | None]  # kind → length, where that is stated
    call: MpiCall | None = None


class Listen(NamedTuple):
    """Wait for a message from one of `senders`, or until the time `until_s`. With no senders, this is a sleep."""

    senders: tuple[int, ...]
    until_s: float
    take_all: bool = False
    is_timer: bool = False  # `until_s` is some time from now, and no slot's start
    call: MpiCall | None = None


class TimeIsUp(BaseException):
    """Thrown into a program that must stop: at a crash, a static run's deadline, or a time-varying run's end."""


class BlockedForever(TimeIsUp):
    """Thrown into a program that waits at `step` when no node will send anything more."""

    def __init__(self, step: Receive | Listen) -> None:
        self.step = step


NOT_YET = object()  # the reply to a step for which the node must block
Step = Send | Receive | Listen
T = TypeVar("T", covariant=True)
Program = Generator[Step, Any, T]
