"""A user's own channels, from a file or an array, as a source of problems."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordee.common.errors import InputError, reading
from coordee.common.notes import Note, warning
from coordee.environment.problem import Problem
from coordee.environment.scenario import NOISE_FIGURE_DB, PRESETS
from coordee.environment.sources import Source, digest, file_digest, power_model, refuse_geometry
from coordee.inputs import advice, tools
from coordee.inputs.axes import Axes, layout_of, with_users
from coordee.inputs.formats import format_of
from coordee.inputs.layout import Layout
from coordee.inputs.stored import Stored, in_memory, stacked, take
from coordee.inputs.variables import choose, variables_in
from coordee.model.units import Complexes, Integers, Reals, as_array, link_gains, squared
from coordee.settings import parsers
from coordee.settings.limits import MAX_USERS, check_size
from coordee.settings.options import Settings

_BLOCK_ENTRIES, _LARGEST = 2**18, 1e60
_VALUES = ("amplitude", "power", "db")
_HELD_IN_MEMORY = 2**22  # entries; a sweep would otherwise unpack a small file for every draw


@dataclass(frozen=True)
class Reading:
    """How to read a channel file. Each field is the command-line flag of the same name."""

    axes: Axes = None
    variable: str | None = None
    serving: Any = None
    conjugate: bool = False
    values: str | None = None
    users: Any = None

    def given(self) -> list[str]:
        return [f"--{name}" for name, value in vars(self).items() if value is not None and value is not False]


@dataclass(kw_only=True)
class Channels(Source):
    data: list[Path] | NDArray[Any]  # several files stack along a new first axis
    how: Reading
    sizes: Settings = field(default_factory=dict)  # those that split a flattened axis
    # The base of relative paths. A worker, or the caller later on, may have another working directory.
    _folder: Path = field(default_factory=Path.cwd, init=False)
    _serving: Integers | None = field(default=None, init=False)
    _link_gains: dict[int, Reals] = field(default_factory=dict, init=False)  # by draw

    def __post_init__(self) -> None:
        if self.how.values is not None:
            if (kind := str(self.how.values).strip().lower()) not in _VALUES:
                raise InputError(f"--values must be amplitude, power or db, not {self.how.values!r:.40}")
            self.how = replace(self.how, values=kind)
        stored, layout = self._opened
        with reading(self.name):
            self._serving = self._serving_bss(layout)
        self.notes += stored.notes
        if layout.restored:
            self.notes.append(advice.on_restored(stored, layout))

    def __getstate__(self) -> dict[str, Any]:
        """Leave the open file out when pickling, since another process opens it for itself."""
        return {name: value for name, value in vars(self).items() if name != "_opened"}

    @cached_property
    def _opened(self) -> tuple[Stored, Layout]:
        arrays = [self._array(each) for each in (self.data if isinstance(self.data, list) else [self.data])]
        with reading(self.name):
            stored = arrays[0]
            if len(arrays) > 1:
                joined = stacked((len(arrays),), arrays, any(array.matlab for array in arrays))
                if isinstance(joined, str):
                    raise InputError(f"together they are {joined}")
                notes = tuple(note for array in arrays for note in array.notes)
                skipped = arrays[0].skipped_columns
                stored = replace(joined, outer_exact=not joined.nested, notes=notes, skipped_columns=skipped)
            layout = layout_of(stored, self.how.axes, self.sizes)
            if self.how.users is not None:
                layout = with_users(layout, self.how.users)
            if layout.sizes[1] > MAX_USERS:
                raise InputError(f"{layout.sizes[1]:,} users are past the limit of {MAX_USERS:,}; choose with --users")
            check_size(*layout.sizes[:2], layout.user_antennas, layout.sizes[2])
            if layout.length("draw") > 1 and math.prod(stored.shape) <= _HELD_IN_MEMORY:
                stored = replace(stored, read=partial(take, stored.whole()))
            return stored, layout

    def _array(self, data: Path | NDArray[Any]) -> Stored:
        def fits(stored: Stored) -> bool:
            try:
                return not layout_of(stored, self.how.axes or [], self.sizes).restored
            except InputError:
                return False

        with reading(data if isinstance(data, Path) else self.name):
            if isinstance(data, Path):
                found = variables_in(self._folder / data, format_of(self._folder / data))
            else:
                found = {"it": in_memory(data)}
            links = [name for name in found if name.endswith("user.channel")]  # as MATLAB's DeepMIMO nests them
            return choose(found, self.how.variable or (links[0] if len(links) == 1 else None), fits)

    def _serving_bss(self, layout: Layout) -> Integers | None:
        """Return each user's serving BS, from `--serving` or by default, and note any assumption made."""
        (cells, users, _), given = layout.sizes, self.how.serving
        if isinstance(given, str) and given.strip().lower() == "strongest":
            return None
        if given is None and "cell" in layout.lengths:
            return np.repeat(np.arange(cells), users // cells)
        if given is None:
            if cells > 1:
                over = ", by the mean power over all slots" if layout.slots > 1 else ""
                self.notes.append(Note(f"each user is served by its strongest BS{over}; --serving chooses otherwise"))
            return None
        try:
            listed = given if isinstance(given, str) else as_array(given).ravel()
            serving = np.atleast_1d(parsers.one_or_list(parsers.whole(0, 2**31))(listed))
        except ValueError:
            raise InputError(f"--serving must be strongest or a list of BSs, not {given!r:.60}") from None
        if len(serving) != users:
            raise InputError(f"--serving lists {len(serving)} users, but the channels have {users}")
        if serving.min() > 0 and serving.max() == cells:
            self.notes.append(Note("--serving counts from 1; results count from 0"))
            return serving - 1
        if serving.max() >= cells:
            raise InputError(f"--serving must count the {cells} BSs from 0 to {cells - 1}, or from 1 to {cells}")
        if serving.min() > 0:
            self.notes.append(warning("--serving is read as counting from 0, which leaves BS 0 without users"))
        return serving

    def stored_draws(self) -> int | None:
        _, layout = self._opened
        return layout.length("draw") if "draw" in layout.lengths and "draw" not in layout.picks else None

    def problem(self, settings: Settings) -> Problem:
        stored, layout = self._opened
        flattened = any("+" in name for name in layout.names)
        refuse_geometry({k: v for k, v in settings.items() if not flattened or self.sizes.get(k) != v}, self.name)
        draw, draws = settings.get("draw", 0), self.stored_draws()
        with reading(self.name):
            if draws is not None and draw >= draws:
                raise InputError(f"there is no draw {draw}; the draws are 0 to {draws - 1}")
            antennas = layout.antennas(stored, draw)
        series, serving = self.series(draw) if layout.slots > 1 else None, self._serving
        if series and serving is None:
            serving = series.link_gains().argmax(axis=0)
        problem = Problem(
            self.read(draw, range(1))[0],
            serving,
            antennas=antennas,
            **power_model(_defaults(settings) | settings),
        )
        problem.series = series
        return problem

    def series(self, draw: int) -> "StoredSeries":
        return StoredSeries(self, draw, self._opened[1].slots)

    def link_gains(self, draw: int) -> Reals:
        """Return each link's ‖h‖² [K, N], as a mean over the slots. A run reports any bad value that it meets."""
        if draw not in self._link_gains:
            layout = self._opened[1]
            slots, step = range(layout.slots), max(1, _BLOCK_ENTRIES // math.prod(layout.sizes))
            blocks = (self.read(draw, slots[first : first + step]) for first in slots[::step])
            sums = [link_gains(np.where(np.abs(block) < _LARGEST, block, 0), 3).sum(axis=0) for block in blocks]
            self._link_gains[draw] = np.sum(sums, axis=0) / len(slots)
        return self._link_gains[draw]

    def read(self, draw: int, slots: range) -> Complexes:
        """Return amplitudes [slots, K, N, M]."""
        stored, layout = self._opened
        with reading(self.name):
            channels, antennas = layout.channels(stored, draw, slots), layout.antennas(stored, draw)
            channels = _amplitudes(channels, self.how.values)
        for cell, count in enumerate([] if antennas is None else antennas):
            channels[:, cell, ..., count:] = 0  # zero padding must not be read as a gain of 0 dB
        if layout.amplitude_scale != 1:
            channels *= layout.amplitude_scale
        return np.conjugate(channels, out=channels) if self.how.conjugate else channels

    def remarks(self, problem: Problem, settings: Settings) -> list[Note]:
        tool = self._opened[1].tool or ""
        remarks = [Note(f"{name} is not set, so it is {value:g}") for name, value in _defaults(settings).items()]
        if (self.stored_draws() or 1) > 1:
            remarks.append(Note(f"there are {self.stored_draws()} draws; `solve` takes the one that draw=N names"))
        if problem.series and "slot_s" not in settings:
            assumed = f"the time axis has {problem.series.slots:,} slots; slot_s is not set, so each lasts 1 ms"
            remarks.append(warning(f"{assumed}. {tools.time_step(tool)}") if tool else Note(assumed))
        if tool.startswith("sionna") and 0.3 < squared(problem.channels).mean() < 3:
            remarks.append(warning("the gains average about 1; normalize=True erases path loss between cells"))
        return self.notes + remarks + self._misreading_warnings(problem)

    def _misreading_warnings(self, problem: Problem) -> list[Note]:
        """Return warnings where the values suggest that the file is being misread."""
        (stored, layout), suspicions = self._opened, []
        if self.how.values is None and not problem.channels.imag.any():
            suspicions.append(
                "the values are all real, and are read as amplitudes; "
                "say what they are with --values amplitude, --values power or --values db"
            )
        if self.how.values in ("power", "db") and problem.antennas.max() > 1:
            suspicions.append("gains have no phases, so every antenna of a BS is taken to be in phase")
        if (other := tools.other_reading(layout.tool, layout.names)) and advice.looks_swapped(layout):
            suspicions.append(f"BSs and users may have changed places. {other}")
        if layout.tool and (last := layout.length("subcarrier") - 1):
            with reading(self.name):
                first, final = (
                    squared(replace(layout, picks=layout.picks | {"subcarrier": n}).channels(stored)).sum(axis=-1)
                    for n in (0, last)
                )
            reached = first > 0
            if (final[reached] == 0).any() or (
                reached.sum() > 3 and np.mean(final[reached] < first[reached] / 30) > 0.75
            ):
                suspicions.append("the subcarriers fade out as path taps do; save a frequency response, not a CIR")
        return [warning(doubt) for doubt in suspicions]

    def identity(self) -> Any:
        if isinstance(self.data, list):
            contents = " ".join(file_digest(self._folder / path) for path in self.data)
        else:
            contents = digest(self.data)
        stored, layout = self._opened
        serving = None if self._serving is None else self._serving.tolist()
        how = [
            [
                "snapshot" if (layout.tool, name, layout.slots) == ("quadriga", "time", 1) else name
                for name in layout.names
            ],
            layout.picks,
            layout.amplitude_scale,
            self.how.variable,
            self.how.conjugate,
        ]
        further = {"values": None if self.how.values == "amplitude" else self.how.values, "users": layout.users}
        further["skipped_columns"] = stored.skipped_columns
        return [contents, *how, serving, *([name, value] for name, value in further.items() if value)]

    def change_since(self, identity: object) -> str:
        then = identity[0] if isinstance(identity, list) else ""
        if then == (now := self.identity()[0]):
            return (
                f"{self.name} is read differently; see --axes, --variable, --values, --users, --serving and --conjugate"
            )
        if isinstance(self.data, list):
            for path, checksum in zip(self.data, now.split(), strict=True):
                if checksum not in str(then):
                    return f"{path} has changed, or is not the input that it had"
        return super().change_since(identity)


@dataclass
class StoredSeries:
    """A time series of channels, read from the user's file one block of slots at a time."""

    source: Channels
    draw: int
    slots: int
    _last: tuple[range, Complexes] | None = None  # the BSs ask for the same block in turn

    def read(self, first: int, count: int) -> Complexes:
        wanted = range(first, first + count)
        if self._last is None or self._last[0] != wanted:
            block = self.source.read(self.draw, wanted)
            for slot, *place in np.argwhere(~(np.abs(block) < _LARGEST))[:1].tolist():
                raise InputError(f"{self.source.name}: in slot {first + slot}, channels{place} is not a usable number")
            self._last = (wanted, block)
        return self._last[1]

    def link_gains(self) -> Reals:
        return self.source.link_gains(self.draw)

    def identity(self) -> Any:
        return [self.source.identity(), self.draw]


def _amplitudes(values: Complexes, kind: str | None) -> Complexes:
    if kind in (None, "amplitude"):
        return values
    if values.imag.any():
        raise InputError(f"--values {kind} needs real gains, but these are complex, as amplitudes are")
    if kind == "power" and (values.real < 0).any():
        raise InputError("--values power needs gains of 0 or more; for gains in dB, write --values db")
    with np.errstate(over="ignore"):
        return (np.sqrt(values.real) if kind == "power" else 10 ** (values.real / 20)).astype(complex)


def _defaults(settings: Settings) -> Settings:
    """Return the paper's noise and power limit, where the settings give none."""
    defaults = {}
    if not {"noise_w", "noise_dbm", "noise_figure_db"} & settings.keys():
        defaults["noise_figure_db"] = NOISE_FIGURE_DB
    if not {"power_max_w", "power_max_dbm"} & settings.keys():
        defaults["power_max_dbm"] = PRESETS["macro"]["power_max_dbm"]
    return defaults
