"""The settings that a scheme declares for itself."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from coordee.common.errors import InputError
from coordee.settings import parsers

OwnValue = bool | int | float | str
Grid = Mapping[str, Sequence[OwnValue | None]]  # settings to tune together, and their values; None leaves one unset
LARGEST_GRID = 64  # the most candidates that tuning searches exhaustively


class OwnSetting(NamedTuple):
    """A setting that a scheme declares for itself, and that users then set like any other.

    Parameters
    ----------
    default : bool, int, float or str
        The value when the user sets none. Its type is the type of the setting.
    meaning : str, optional
        The description that `coordee settings` prints.
    least, most : float, optional
        The smallest and the largest value that a number may take.
    tries : sequence, optional
        The values that ``coordee sweep --tune`` tries, besides the default. Without any, the setting is not tuned.

    Examples
    --------
    >>> step = OwnSetting(0.5, "The step size", least=0, most=1, tries=(0.1, 1))
    >>> step.parse("step", "0.25")
    0.25
    >>> step.values_to_try("step")
    [0.5, 0.1, 1.0]
    """

    default: OwnValue
    meaning: str = ""
    least: float | None = None
    most: float | None = None
    tries: Sequence[OwnValue] = ()

    def parse(self, name: str, value: object) -> OwnValue:
        """Convert a value to the setting's type, and check its range.

        Parameters
        ----------
        name : str
            The setting's name, for the error message.
        value : object
            The value, which may be text from the command line.

        Returns
        -------
        bool, int, float or str
            The value, with the type of the default.

        Raises
        ------
        InputError
            If the value has the wrong type or is out of range.
        """
        try:
            return self._parser()(value)
        except ValueError as expected:
            raise InputError(f"{name} must be {expected}, not {value!r:.80}") from None

    def values_to_try(self, name: str) -> list[OwnValue]:
        """List the values that tuning tries.

        Parameters
        ----------
        name : str
            The setting's name, for the error message.

        Returns
        -------
        list
            The default and then `tries`, without repeats. It is empty if `tries` is.
        """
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
        """Describe the setting for `coordee settings`.

        Returns
        -------
        str
            The meaning, followed by the range if there is one.
        """
        limits = [f"{word} {n:g}" for word, n in (("at least", self.least), ("at most", self.most)) if n is not None]
        return "; ".join(filter(None, [self.meaning, " and ".join(limits)]))
