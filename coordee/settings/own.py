"""The settings that a scheme declares for itself."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from coordee.common.errors import InputError
from coordee.settings import parsers

OwnValue = bool | int | float | str
Grid = Mapping[str, Sequence[OwnValue | None]]  # settings to tune together, and their values; None leaves one unset
LARGEST_GRID = 64  # of candidates that are all tried


class OwnSetting(NamedTuple):
    """A scheme's own setting. It has the type of its default, and a number lies from `least` to `most`."""

    default: OwnValue
    meaning: str = ""
    least: float | None = None
    most: float | None = None
    tries: Sequence[OwnValue] = ()  # the values that `--tune` tries, beside the default

    def parse(self, name: str, value: object) -> OwnValue:
        try:
            return self._parser()(value)
        except ValueError as expected:
            raise InputError(f"{name} must be {expected}, not {value!r:.80}") from None

    def values_to_try(self, name: str) -> list[OwnValue]:
        if isinstance(self.tries, str) or not isinstance(self.tries, Collection):
            raise InputError(f"the tries of {name} must be a list of values, not {self.tries!r:.80}")
        tried = [self.parse(f"each of the tries of {name}", value) for value in self.tries]
        return list(dict.fromkeys([self.default, *tried])) if tried else []

    def _parser(self) -> parsers.Parser[OwnValue]:
        if isinstance(self.default, bool):
            return parsers.flag
        if isinstance(self.default, str):
            return str
        bounds = {name: bound for name, bound in (("least", self.least), ("most", self.most)) if bound is not None}
        if isinstance(self.default, int):
            return parsers.whole(int(bounds.get("least", -(2**62))), int(bounds.get("most", 2**63 - 1)))
        return parsers.number(bounds.get("least", -1e30), bounds.get("most", 1e30))

    def described(self) -> str:
        """Return the meaning, with the range if there is one."""
        limits = [f"{word} {n:g}" for word, n in (("at least", self.least), ("at most", self.most)) if n is not None]
        return "; ".join(filter(None, [self.meaning, " and ".join(limits)]))
