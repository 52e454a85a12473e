"""A user's own channels, from a file or an array, as a source of problems."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordee.errors import InputError
from coordee.inputs import variables
from coordee.inputs.axes import Layout, layout_of
from coordee.inputs.stored import Stored, in_memory, reading
from coordee.model import parsers
from coordee.model.problem import Problem
from coordee.model.scenario import NOISE_FIGURE_DB, PRESETS
from coordee.model.settings import Settings
from coordee.model.sources import Source, digest, power_model, refuse_geometry
from coordee.model.units import Integers, squared

_HELD_IN_MEMORY = 2**22  # entries; a sweep would otherwise unpack a small file once a draw


@dataclass(frozen=True)
class Reading:
    """How to read a channel file: the options --axes, --variable, --serving and --conjugate."""

    axes: str | Sequence[str] | None = None
    variable: str | None = None
    serving: Any = None
    conjugate: bool = False

    def given(self) -> list[str]:
        return [f"--{name}" for name, value in vars(self).items() if value is not None and value is not False]


@dataclass(kw_only=True)
class Channels(Source):
    data: Path | NDArray[Any]
    how: Reading
    _serving: Integers | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        _, layout = self._opened
        with reading(self.name):
            self._serving = self._understood_serving(layout)

    def __getstate__(self) -> dict[str, Any]:
        """Another process opens the file for itself."""
        return {name: value for name, value in vars(self).items() if name != "_opened"}

    @cached_property
    def _opened(self) -> tuple[Stored, Layout]:
        with reading(self.name):
            if isinstance(self.data, Path):
                found = variables.variables_in(self.data, variables.format_of(self.data))
            else:
                found = {"it": in_memory(self.data)}
            stored = variables.choose(found, self.how.variable)
            layout = layout_of(stored, self.how.axes)
            if layout.length("draw") > 1 and math.prod(stored.shape) <= _HELD_IN_MEMORY:
                whole = stored.whole()
                stored = Stored(stored.shape, whole.__getitem__, filled=stored.filled)
            return stored, layout

    def _understood_serving(self, layout: Layout) -> Integers | None:
        cells, given = layout.length("bs"), self.how.serving
        if isinstance(given, str) and given.strip().lower() == "strongest":
            return None
        if given is None and "cell" in layout.lengths:
            return np.repeat(np.arange(cells), layout.length("user"))
        if given is None:
            if cells > 1:
                self.notes.append("each user is served by its strongest BS; --serving chooses otherwise")
            return None
        try:
            listed = given if isinstance(given, str) else np.ravel(given)
            serving = np.atleast_1d(parsers.one_or_list(parsers.whole(0, 2**31))(listed))
        except ValueError:
            raise InputError(f"--serving must be strongest or a list of BSs, not {given!r:.60}") from None
        users = layout.length("cell") * layout.length("user")
        if len(serving) != users:
            raise InputError(f"--serving lists {len(serving)} users, but the channels have {users}")
        if serving.min() > 0 and serving.max() == cells:
            self.notes.append("--serving counts from 1; results count from 0")
            return serving - 1
        if serving.max() >= cells:
            raise InputError(f"--serving must count the {cells} BSs from 0 to {cells - 1}, or from 1 to {cells}")
        if serving.min() > 0:
            self.notes.append("warning: --serving is read as counting from 0, which leaves BS 0 without users")
        return serving

    def stored_draws(self) -> int | None:
        _, layout = self._opened
        return layout.length("draw") if "draw" in layout.lengths and "draw" not in layout.picks else None

    def problem(self, settings: Settings) -> Problem:
        refuse_geometry(settings, self.name)
        stored, layout = self._opened
        draw, draws = settings.get("draw", 0), self.stored_draws()
        with reading(self.name):
            if draws is not None and draw >= draws:
                raise InputError(f"there is no draw {draw}; the draws are 0 to {draws - 1}")
            channels, antennas = layout.channels(stored, draw), layout.antennas(stored, draw)
        if self.how.conjugate:
            np.conjugate(channels, out=channels)
        return Problem(channels, self._serving, antennas=antennas, **power_model(_defaults(settings) | settings))

    def remarks(self, problem: Problem, settings: Settings) -> list[str]:
        remarks = [f"{name} is not set, so it is {value:g}" for name, value in _defaults(settings).items()]
        if (self.stored_draws() or 1) > 1:
            remarks.append(f"there are {self.stored_draws()} draws; `solve` takes the one that draw=N names")
        if (self._opened[1].tool or "").startswith("sionna") and 0.3 < squared(problem.channels).mean() < 3:
            remarks.append("warning: the gains average about 1; normalize=True erases path loss between cells")
        return self.notes + remarks

    def identity(self) -> Any:
        if isinstance(self.data, Path):
            import hashlib

            with self.data.open("rb") as file:
                contents = hashlib.file_digest(file, "sha256").hexdigest()
        else:
            contents = digest(self.data)
        _, layout = self._opened
        serving = None if self._serving is None else self._serving.tolist()
        how = [
            list(layout.names),
            layout.picks,
            layout.amplitude_scale,
            self.how.variable,
            self.how.conjugate,
        ]
        return [contents, *how, serving]


def _defaults(settings: Settings) -> Settings:
    """Return the paper's noise and power limit, where the settings give none."""
    defaults = {}
    if not {"noise_w", "noise_dbm", "noise_figure_db"} & settings.keys():
        defaults["noise_figure_db"] = NOISE_FIGURE_DB
    if not {"power_max_w", "power_max_dbm"} & settings.keys():
        defaults["power_max_dbm"] = PRESETS["macro"]["power_max_dbm"]
    return defaults
