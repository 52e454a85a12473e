"""Parsers for a setting's value, as typed on the command line or given in TOML or Python.

A parser returns a plain Python value, or raises ValueError with what it expected.
"""

import math
import re
from collections.abc import Callable
from numbers import Real
from typing import TypeVar

import numpy as np

T = TypeVar("T")
Parser = Callable[[object], T]


def _real(value: object) -> float:
    """Return a value as a float. Anything but a number gives NaN, which fails every range check."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return math.nan
    try:
        return float(value.replace("\u2212", "-") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        return math.nan


def number(least: float = -1e30, most: float = 1e30, *, above: bool = False) -> Parser[float]:
    """Return a parser of real numbers from `least` to `most`. With `above`, `least` itself is excluded."""

    def parse(value: object) -> float:
        real = _real(value)
        if not least <= real <= most or (above and real == least):
            lower = f"above {least:g}" if above else f"of at least {least:g}"
            raise ValueError(f"a finite number {lower}" + (f" and at most {most:g}" if most < 1e30 else ""))
        return real

    return parse


def whole(least: int, most: int = 2**63 - 1) -> Parser[int]:
    """Return a parser of integers from `least` to `most`."""

    def parse(value: object) -> int:
        real = _real(value)
        if real.is_integer():
            exact = isinstance(value, int | np.integer) or str(value).strip().isdecimal()
            count = int(str(value)) if exact else int(real)
            if least <= count <= most:
                return count
        limit = f"to the limit of {most:,}" if most < 2**63 - 1 or real > most else "up"
        raise ValueError(f"a whole number from {least} {limit}")

    return parse


def one_of(*words: str) -> Parser[str]:
    def parse(value: object) -> str:
        if not isinstance(value, str) or value.strip().lower() not in words:
            raise ValueError(f"one of {', '.join(words)}")
        return value.strip().lower()

    return parse


def flag(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError("true or false")
    return word in ("true", "yes", "on", "1")


def optional(parser: Parser[T]) -> Parser[T | None]:
    """Return a parser that also accepts None, `none` and `off`, all as None."""

    def parse(value: object) -> T | None:
        absent = value is None or (isinstance(value, str) and value.strip().lower() in ("none", "off"))
        return None if absent else parser(value)

    return parse


def one_or_list(parser: Parser[T]) -> Parser[T | list[T]]:
    def parse(value: object) -> T | list[T]:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, str) and ("," in value or "[" in value):
            value = value.strip().removeprefix("[").removesuffix("]").split(",")
        if not isinstance(value, list | tuple):
            return parser(value)
        if not value:
            raise ValueError("a value or a list of values")
        return [parser(item) for item in value]

    return parse


def interval(value: object) -> list[float]:
    """Parse a time interval [from, to]."""
    try:
        ends = one_or_list(number(0))(value)
    except ValueError:
        ends = []
    if not isinstance(ends, list) or len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError("[from, to], or a list of those: two times of at least 0, of which the second is later")
    return ends


def intervals(value: object) -> list[float] | list[list[float]]:
    """Return one interval as [from, to], and any other number of them as a list of those."""
    if isinstance(value, str):
        text = re.sub(r"\s*([\[\],])\s*", r"\1", value.replace("(", "[").replace(")", "]"))
        inner = text[1:-1].removesuffix(",") if text.startswith("[[") and text.endswith(("]]", "],]")) else text
        value = [] if text == "[]" else re.split(r"(?<=\]),(?=\[)", inner)
    elif not isinstance(value, list | tuple) or (value and not math.isnan(_real(value[0]))):
        value = [value]
    found = [*map(interval, value)]
    return found[0] if len(found) == 1 else found


LINK: dict[str, Parser[object]] = {
    "backhaul": optional(one_of("ideal", "fibre", "wireless", "dsl")),
    "latency_s": optional(number(0)),
    "rate_bit_per_s": optional(number(1e-3)),
    "header_bytes": optional(whole(0, 10**6)),
    "jitter_s": optional(number(0)),
}
