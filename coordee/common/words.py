"""Formatting counts and lists for messages."""

from collections.abc import Sequence


def counted(number: int, noun: str) -> str:
    """Return a number with its noun in the singular or the plural, as in `3 cells`."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def listed(items: Sequence[str], most: int) -> str:
    """Join the first items with commas, and mark it if there are more."""
    return ", ".join(items if len(items) <= most else [*items[:most], "..."])
