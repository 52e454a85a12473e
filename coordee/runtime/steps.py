"""What a node's program can yield."""

from collections.abc import Generator, Mapping
from typing import Any, NamedTuple, TypeVar

from coordee.backhaul.payload import Value


class Send(NamedTuple):
    receiver: int
    phase: int
    tag: str
    values: Mapping[str, Value]


class Receive(NamedTuple):
    sender: int
    phase: int
    expected: dict[str, int | None]  # kind → length, where that is stated


class Listen(NamedTuple):
    """Wait until one of `senders` is heard or the clock shows `until_s`. With no senders, that is a sleep."""

    senders: tuple[int, ...]
    until_s: float
    take_all: bool = False
    is_timer: bool = False  # `until_s` is some time from now, and no slot's start


class TimeIsUp(BaseException):
    """Thrown into a program that may go no further: at the end of a time-varying run, or at a static run's deadline."""


Step = Send | Receive | Listen
T = TypeVar("T", covariant=True)
Program = Generator[Step, Any, T]
