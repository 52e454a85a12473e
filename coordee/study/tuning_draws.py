"""Setting draws aside for tuning."""

from typing import NamedTuple

import numpy as np

from coordee.common.errors import InputError
from coordee.common.notes import Note
from coordee.common.words import counted
from coordee.environment.sources import Source
from coordee.environment.timeline import is_time_varying
from coordee.settings.options import Options, Settings
from coordee.settings.parsers import number

_FIRST_DRAW = 4 * 10**9  # of a scenario; no sweep that begins at 0 gets that far
_MOST_DRAWS, _FEWEST_DRAWS, _FEWEST_SCORED = 512, 4, 2
_SHARE_OF_A_FILE = 4


class Tuning(NamedTuple):
    """The target of tuning, and the draws that are set aside for it."""

    keeping: float | None  # the share of the best efficiency to reach; None asks for the best
    draws: range
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, source: Source, settings: Settings, keeping: object) -> "Tuning":
        """Choose the tuning draws. They do not depend on how many draws are scored, so that a sweep can grow."""
        try:
            share = None if keeping is None else number(0, 1, above=True)(keeping)
        except ValueError:
            raise InputError(f"--tune-keeping is a share above 0 and up to 1, such as 0.99, not {keeping!r}") from None
        if (stored := source.stored_draws()) is not None:
            count = min(max(stored // _SHARE_OF_A_FILE, _FEWEST_DRAWS), _MOST_DRAWS)
            if stored < count + _FEWEST_SCORED:
                raise _too_few(source, stored)
            said = f"of the {stored:,} draws in {source.name}, the last {count:,} are for tuning, and are not scored"
            return cls(share, range(stored - count, stored), (Note(said),))
        draws = range(_FIRST_DRAW, _FIRST_DRAW + _MOST_DRAWS)
        one, other = (source.problem(settings | {"draw": draw}) for draw in draws[:2])
        if not np.array_equal(one.channels, other.channels):
            return cls(share, draws)
        options = Options.among(settings)
        if one.series is not None or not (is_time_varying(one, options) and np.any(options.speed_kmh)):
            raise _too_few(source, 1)
        return cls(share, draws, (Note(f"{source.name} is one drop, so tuning uses it too, with other fading"),))


def _too_few(source: Source, stored: int) -> InputError:
    return InputError(
        f"{source.name} holds {counted(stored, 'draw')}, too few to tune on: tuning takes at least {_FEWEST_DRAWS} "
        f"that are not scored, and an interval {_FEWEST_SCORED} more"
    )
