"""What each axis of a user's array means, and the rearrangement into [BS, user, antenna]."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coordee.errors import InputError, unknown
from coordee.inputs.stored import Index, Stored, shown
from coordee.model.limits import check_size
from coordee.model.units import Complexes, Integers

_ORDER = ("reim", "bs", "cell", "user", "antenna")  # the axes that are read whole
_ROLES = (*_ORDER, "draw")
_SIONNA = "user,rx_ant,bs,antenna,time,subcarrier"
_DEEPMIMO = "user,rx_ant,antenna,subcarrier"
# The forms in which each tool's output is saved; the number of axes tells them apart.
LAYOUTS = {
    "sionna": (f"draw,{_SIONNA}",),
    "sionna-rt": (_SIONNA, f"reim,{_SIONNA}"),
    "deepmimo": (f"bs,{_DEEPMIMO}", _DEEPMIMO),
    "quadriga": ("user,bs,rx_ant,antenna,carrier,snapshot",),
}


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]  # one for each stored axis
    lengths: dict[str, int]
    picks: dict[str, int]
    tool: str | None = None
    amplitude_scale: float = 1.0

    def length(self, name: str) -> int:
        return self.lengths.get(name, 1)

    def spelled(self) -> str:
        """Return the --axes that can only be read in this way."""
        picked = {name: f"{name}={index}" for name, index in self.picks.items()}
        return ",".join(picked.get(name, name) if self.length(name) > 1 else "_" for name in self.names)

    def _index(self, draw: int) -> Index:
        picks = {"draw": draw} | self.picks
        return tuple(slice(None) if name in _ORDER else picks.get(name, 0) for name in self.names)

    def _arranged(self, part: np.ndarray) -> np.ndarray:
        """Return the axes as [reim, BS, user, antenna]."""
        present = [name for name in self.names if name in _ORDER]
        part = part.transpose([present.index(name) for name in _ORDER if name in present])
        return part.reshape(self.length("reim"), self.length("bs"), -1, self.length("antenna"))

    def channels(self, stored: Stored, draw: int) -> Complexes:
        parts = self._arranged(stored.read(self._index(draw)))
        channels = parts[0].astype(complex)
        if len(parts) == 2:
            if np.iscomplexobj(parts) and parts.imag.any():
                raise InputError("an array with a reim axis must be real, but this one is complex")
            channels.imag = parts[1].real
        return channels if self.amplitude_scale == 1 else channels * self.amplitude_scale

    def antennas(self, stored: Stored, draw: int) -> Integers | None:
        """Return each BS's antenna count where the pieces of a cell array differ in it."""
        if stored.filled is None:
            return None
        filled = self._arranged(stored.filled(self._index(draw)))
        counts = filled.sum(axis=-1).max(axis=(0, 2))
        wrong = filled != (np.arange(filled.shape[-1]) < counts[:, None, None])
        if wrong.any() or not counts.all():
            _, bs, user, _ = np.argwhere(wrong if wrong.any() else ~filled)[0]
            raise InputError(
                f"the cell for BS {bs} and user {user} is empty or of another shape; "
                "cells may differ only in each BS's number of antennas"
            )
        return counts


def layout_of(stored: Stored, axes: str | Sequence[str] | None) -> Layout:
    """Match `--axes` to the array, or say what would match."""
    if 0 in stored.shape:
        raise InputError(f"the array is empty: its shape is {shown(stored.shape)}")
    if axes is None:
        raise InputError(f"name the axes of the {shown(stored.shape)} array with --axes. {_options(stored)}")
    names, picks = _parsed(axes)
    tool, scale = names[0] if names[0] in LAYOUTS else None, 1.0
    if tool == "deepmimo":
        if not picks.get("subcarriers"):
            raise InputError(
                "DeepMIMO divides amplitudes by the root of its total number of subcarriers, which the array "
                "does not show; state it, as in --axes deepmimo,subcarriers=512"
            )
        scale = math.sqrt(picks.pop("subcarriers"))
    if tool:
        forms = [form.split(",") for form in LAYOUTS[tool]]
        given, names = names[1:], next((form for form in forms if len(form) == len(stored.shape)), forms[0])
        if tool == "deepmimo" and stored.matlab:  # where a missing axis is a dropped one
            names = forms[0]
        for name in given:
            if name != "subcarriers" and (name not in names or name not in picks):
                raise unknown(f"{tool} axis to pick from", name, [f"{n}=0" for n in names if n not in _ORDER])

    fits = _fits(names, stored, split_known=tool == "quadriga")
    if not fits:
        raise InputError(
            f"--axes {','.join(names)} names {len(names)} axes, but the array is {shown(stored.shape)}. "
            + _options(stored)
        )
    faults = []
    layouts: dict[object, Layout] = {}  # by the lengths that they give the names
    for matched, literal in fits:
        lengths = {name: n for name, n in zip(matched, stored.shape, strict=True) if name != "_"}
        layout = Layout(matched, dict.fromkeys(names, 1) | lengths, picks, tool, scale)
        if fault := _fault(layout, stored):
            faults.append(fault)
        elif literal:
            layouts = {None: layout}
            break
        else:
            layouts.setdefault(tuple(item for item in lengths.items() if item[1] > 1), layout)
    if not layouts:
        raise InputError(faults[0])
    layout, *others = layouts.values()
    if others:
        readings = " or ".join(each.spelled() for each in layouts.values())
        outer, inner = shown(stored.shape[: stored.outer_axes]), shown(stored.shape[stored.outer_axes :])
        raise InputError(f"--axes fits {outer} cells of {inner} arrays in more than one way; write {readings}")
    check_size(layout.length("bs"), layout.length("cell") * layout.length("user"), layout.length("antenna"))
    return layout


def _parsed(axes: str | Sequence[str]) -> tuple[list[str], dict[str, int]]:
    names: list[str] = []
    picks = {}
    for entry in axes.split(",") if isinstance(axes, str) else axes:
        match = re.fullmatch(r"\s*([a-z_][\w-]*)\s*(?:[=:]\s*(\d+))?\s*", str(entry).lower())
        if match is None:
            raise InputError(f"--axes: {entry!r} is neither a name nor a name with an index, like subcarrier=0")
        name, index = match.groups()
        if name in names and name != "_":
            raise InputError(f"--axes names {name} twice")
        if name.removesuffix("s") in _ROLES and name not in _ROLES:
            raise unknown("axis", name, _ROLES)
        if index is not None and name in _ORDER:
            raise InputError(f"--axes: the {name} axis is read whole, so it takes no index")
        names.append(name)
        if index is not None:
            picks[name] = int(index)
    if not names:
        raise InputError("--axes names no axes")
    return names, picks


def _fits(names: list[str], stored: Stored, split_known: bool) -> list[tuple[tuple[str, ...], bool]]:
    """Return each way to give the stored axes these names, and whether it supposes no dropped axis."""
    if not stored.outer_axes:
        matched = _matched(names, stored.shape, stored.matlab)
        return [] if matched is None else [(matched, True)]
    outer, inner = stored.shape[: stored.outer_axes], stored.shape[stored.outer_axes :]
    fits = []
    for split in [len(outer)] if split_known else range(len(names) + 1):
        head, tail = (
            _matched(names[:split], outer, stored.matlab),
            _matched(names[split:], inner, stored.matlab),
        )
        if head is not None and tail is not None:
            # Every vector shows a second axis, so a name that lands on it proves nothing.
            shown_as_is = list(tail) == names[split:] and (inner[-1:] != (1,) or tail[-1] == "_")
            one_for_a_vector = len(names) - split == 1
            fits.append((head + tail, split == len(outer) and (shown_as_is or one_for_a_vector)))
    return sorted(fits, key=lambda fit: not fit[1])


def _matched(names: list[str], shape: tuple[int, ...], matlab: bool) -> tuple[str, ...] | None:
    # MATLAB drops trailing axes of length one, yet shows a vector with two axes.
    if len(names) == len(shape) or (matlab and len(names) > len(shape)):
        return tuple(names[: len(shape)])
    if matlab and len(names) == 1 and len(shape) == 2 and 1 in shape:
        return (names[0], "_") if shape[1] == 1 else ("_", names[0])
    return None


def _fault(layout: Layout, stored: Stored) -> str | None:
    shape = shown(stored.shape)
    for position, (name, length) in enumerate(zip(layout.names, stored.shape, strict=True), start=1):
        if name == "_" and length > 1:
            return f"_ marks an axis of length one, but axis {position} of the {shape} array has {length}"
        if name not in _ROLES and length > 1 and name not in layout.picks:
            return (
                f"the {name} axis of the {shape} array has {length} entries; choose one in --axes, from "
                f"{name}=0 to {name}={length - 1}. Only bs, cell, user, antenna and draw are read whole"
            )
    for name, index in layout.picks.items():
        if index >= layout.length(name):
            return f"--axes picks {name}={index}, but that axis runs from 0 to {layout.length(name) - 1}"
    if "reim" in layout.lengths and layout.length("reim") != 2:
        return f"the reim axis must have length 2, not {layout.length('reim')}"
    if "cell" in layout.lengths and layout.length("cell") != layout.length("bs"):
        return f"the {shape} array has {layout.length('cell')} cells but {layout.length('bs')} BSs"
    return None


def _options(stored: Stored) -> str:
    long_axes = [axis for axis, length in enumerate(stored.shape) if length > 1]
    roles = ["bs", "user", "antenna", "draw"][: max(len(long_axes), 3)]
    roles += [f"other{n}=0" for n in range(1, len(long_axes) - len(roles) + 1)]
    options = []
    for order in itertools.islice(itertools.permutations(roles, len(long_axes)), 6):
        named = dict(zip(long_axes, order, strict=True))
        if "user" in order:
            options.append(",".join(named.get(axis, "_") for axis in range(len(stored.shape))))
    tools = [t for t, forms in LAYOUTS.items() if any(f.count(",") + 1 == len(stored.shape) for f in forms)]
    return f"Among those that fit: {' | '.join(options + tools) or 'bs,user,antenna'}"
