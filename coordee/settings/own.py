"""The settings that a scheme declares for itself."""

from typing import NamedTuple

from coordee.errors import InputError
from coordee.settings import parsers

OwnValue = bool | int | float | str


class OwnSetting(NamedTuple):
    """A scheme's own setting. It has the type of its default, and a number lies from `least` to `most`."""

    default: OwnValue
    meaning: str = ""
    least: float | None = None
    most: float | None = None

    def parse(self, name: str, value: object) -> OwnValue:
        try:
            return self._parser()(value)
        except ValueError as expected:
            raise InputError(f"{name} must be {expected}, not {value!r:.80}") from None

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
