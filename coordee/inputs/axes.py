"""Matching `--axes` to an array."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from coordee.common.errors import InputError, unknown
from coordee.inputs import advice, tools
from coordee.inputs.layout import ROLES, WHOLE, Layout
from coordee.inputs.stored import Stored, shown
from coordee.settings.options import Settings

Axes = str | Sequence[str] | None
# The setting that gives the length of each part of a flattened axis.
SIZES = {"antenna": "antennas", "bs": "cells", "cell": "cells", "user": "users_per_cell", "rx_ant": "user_antennas"}


def layout_of(stored: Stored, axes: Axes, sizes: Settings) -> Layout:
    """Match `--axes` to the array, or raise an InputError that suggests what would match."""
    shape = shown(stored.shape)
    if 0 in stored.shape:
        raise InputError(f"the array is empty: its shape is {shape}")
    if axes is None:
        raise InputError(f"name the axes of the {shape} array with --axes. {advice.for_unnamed(stored)}")
    names, picks = _parsed(axes)
    tool, scale = names[0] if names[0] in tools.TOOLS else None, 1.0
    if tool == "deepmimo" and not picks.get("subcarriers"):
        raise InputError(
            "DeepMIMO divides amplitudes by the root of its total number of subcarriers, which the array "
            "does not show; state it, as in --axes deepmimo,subcarriers=512"
        )
    if tool == "deepmimo" or (not tool and _states_total(names, picks, stored)):
        scale, names = math.sqrt(picks.pop("subcarriers")), [name for name in names if name != "subcarriers"]
    spelled_out = any(name in ("bs", "user", "antenna", "_") for group in names for name in group.split("+"))
    if tool:
        names = [name for name in names[1:] if name != "subcarriers"]
        names = names if spelled_out else _of_tool(tool, names, picks, stored)

    # DeepMIMO's nested cells hold one link each.
    split_known = tool == "quadriga" or stored.outer_exact or (tool == "deepmimo" and stored.nested and not spelled_out)
    fits = _fits(names, stored, split_known)
    if not fits:
        hint = advice.for_tool(tool) if tool else advice.for_named(stored, names, picks)
        raise InputError(f"--axes {tool or ','.join(names)} names {len(names)} axes, but the array is {shape}. {hint}")
    faults = []
    layouts: dict[object, Layout] = {}  # by the lengths that they give the names
    for matched, literal in fits:
        restored = tuple(name for name in names if name not in matched and name != "_")
        try:
            lengths = _lengths(dict(zip(matched, stored.shape, strict=True)) | dict.fromkeys(restored, 1), sizes)
            layout = Layout(matched, lengths, picks, tool, scale, restored, spelled_out)
            _check(layout, stored)
        except InputError as fault:
            faults.append(fault)
            continue
        if literal:
            return layout
        layouts.setdefault(tuple(item for item in lengths.items() if item[1] > 1), layout)
    if not layouts:
        raise faults[0]
    layout, *others = layouts.values()
    if others:
        readings = " or ".join(each.spelled() for each in layouts.values())
        outer, inner = shown(stored.shape[: stored.outer_axes]), shown(stored.shape[stored.outer_axes :])
        raise InputError(f"--axes fits {outer} cells of {inner} arrays in more than one way; write {readings}")
    return layout


def _states_total(names: list[str], picks: dict[str, int], stored: Stored) -> bool:
    """Return whether an entry is DeepMIMO's total, as in subcarriers=512, and not an axis of that name."""
    return bool(picks.get("subcarriers")) and ("subcarrier" in names or len(names) > len(stored.shape))


def with_users(layout: Layout, given: object) -> Layout:
    """Return the layout that reads only the users that `--users` lists."""
    count, users = layout.length("user"), list[int]()
    listed = given.tolist() if hasattr(given, "tolist") else given
    listed = range(count)[listed] if isinstance(listed, slice) else listed
    for item in listed if isinstance(listed, list | tuple | range) else str(listed).strip("[] ").split(","):
        match = re.fullmatch(r"\s*(\d+)(?:\.0)?(?:[:-](\d+)(?::([1-9]\d*))?)?\s*", str(item))
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"--users lists users or ranges FIRST:LAST:STEP, counted from 0, not {item!r:.40}")
        first, last = int(match[1]), int(match[2] or match[1])
        chosen = range(first, last + 1, int(match[3] or 1))
        if chosen[-1] >= count:
            raise InputError(f"--users names user {chosen[-1]}, but the users are 0 to {count - 1}")
        users += chosen
    if len(set(users)) < len(users):
        raise InputError("--users names a user twice")
    return replace(layout, users=tuple(users))


def _parsed(axes: str | Sequence[str]) -> tuple[list[str], dict[str, int]]:
    groups: list[str] = []
    seen: list[str] = []
    picks = {}
    for entry in axes.split(",") if isinstance(axes, str) else axes:
        parts = str(entry).lower().split("+")
        for part in parts:
            match = re.fullmatch(r"\s*([a-z_][\w-]*)\s*(?:[=:]\s*(\d+))?\s*", part)
            if match is None:
                raise InputError(f"--axes: {entry!r} is neither a name nor a name with an index, like subcarrier=0")
            name, index = match.groups()
            if name in seen and name != "_":
                raise InputError(f"--axes names {name} twice")
            if name.removesuffix("s") in ROLES and name not in (*ROLES, "times", "rx_ants"):
                raise unknown("axis", name, ROLES)
            if index is not None and name in WHOLE and name != "rx_ant":
                hint = "; choose users with --users" if name == "user" else ""
                raise InputError(f"--axes: the {name} axis is read whole, so it takes no index{hint}")
            seen.append(name)
            if index is not None:
                picks[name] = int(index)
        groups.append("+".join(seen[-len(parts) :]))
    if not groups:
        raise InputError("--axes names no axes")
    return groups, picks


def _of_tool(tool: str, given: list[str], picks: dict[str, int], stored: Stored) -> list[str]:
    names = tools.axis_names_of(tool, stored, "time" in given)
    if "snapshot" in names and "snapshot" not in picks:  # QuaDRiGa's word for time
        names, given = [*names[:-1], "time"], [name for name in given if name != "snapshot"]
    for name in given:
        if name not in names or (name not in picks and name not in ("time", "rx_ant")):
            raise unknown(f"{tool} axis to pick from", name, [f"{n}=0" for n in names if n not in WHOLE])
    return names


def _fits(names: list[str], stored: Stored, split_known: bool) -> list[tuple[tuple[str, ...], bool]]:
    """Return each way to assign these names to the stored axes, and whether it assumes no dropped axis."""
    if not stored.outer_axes:
        matched = _matched(names, stored.shape, stored.matlab)
        return [] if matched is None else [(matched, True)]
    outer, inner = stored.shape[: stored.outer_axes], stored.shape[stored.outer_axes :]
    fits = []
    for split in [len(outer)] if split_known else range(len(names) + 1):
        head, tail = _matched(names[:split], outer, stored.matlab), _matched(names[split:], inner, stored.matlab)
        if head is not None and tail is not None:
            # MATLAB stores every vector with two axes, so matching a name to the second is no evidence.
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


def _lengths(groups: dict[str, int], sizes: Settings) -> dict[str, int]:
    """Return each name's length. A flattened axis may leave one of its parts to be worked out."""
    names = {name for group in groups for name in group.split("+")} - {"_"}
    lengths = {group: length for group, length in groups.items() if group in names}

    def known(name: str) -> int | None:
        cells = lengths.get("bs") or lengths.get("cell") or sizes.get("cells") or ("bs" not in names) or None
        given = sizes.get(SIZES.get(name, ""))
        if isinstance(given, list):
            if name != "user" or "cell" in names:
                raise InputError(f"{SIZES[name]} must be one number to split an axis")
            return sum(given)
        if name == "user" and "cell" not in names:
            return given and cells and given * int(cells)
        return {"reim": 2, "_": 1, "bs": cells, "cell": cells}.get(name, given)

    flattened = [group for group in groups if "+" in group]
    while flattened:
        flattened.sort(key=lambda group: sum(known(name) is None for name in group.split("+")))
        group = flattened.pop(0)
        parts = {name: known(name) for name in group.split("+")}
        unknowns = [name for name, length in parts.items() if length is None]
        if len(unknowns) > 1:
            needed = " or ".join(dict.fromkeys(f"--set {SIZES[name]}=..." for name in unknowns if name in SIZES))
            hint = f"say how they split, with {needed}" if needed else "name all that is picked from it as one axis"
            raise InputError(f"the {group} axis has {groups[group]} entries; {hint}")
        rest, remainder = divmod(groups[group], math.prod(n for n in parts.values() if n is not None) or 2**62)
        if remainder or (not unknowns and rest != 1):
            stated = " x ".join(f"{name} ({length or 'any'})" for name, length in parts.items())
            raise InputError(f"the {group} axis has {groups[group]} entries, which is not {stated}")
        lengths |= {name: int(length or rest) for name, length in parts.items() if name != "_"}
    return lengths


def _check(layout: Layout, stored: Stored) -> None:
    shape = shown(stored.shape)
    for position, (name, length) in enumerate(zip(layout.names, stored.shape, strict=True), start=1):
        if name == "_" and length > 1:
            raise InputError(f"_ marks an axis of length one, but axis {position} of the {shape} array has {length}")
    for name, length in layout.lengths.items():
        if name not in ROLES and length > 1 and name not in layout.picks:
            raise InputError(advice.for_unpicked(stored, layout, name))
    if (
        layout.tool
        and not layout.spelled_out
        and layout.user_antennas > layout.length("antenna")
        and tools.other_reading(layout.tool, layout.names)
    ):
        raise InputError(
            advice.for_unpicked(stored, layout, "rx_ant") + ". Otherwise name every axis after the tool's name"
        )
    for name, index in layout.picks.items():
        if index >= layout.length(name):
            fault = f"--axes picks {name}={index}, but that axis runs from 0 to {layout.length(name) - 1}"
            raise InputError(f"{fault}. {tools.other_reading(layout.tool, layout.names)}".rstrip(". "))
    if "reim" in layout.lengths and layout.length("reim") != 2:
        raise InputError(f"the reim axis must have length 2, not {layout.length('reim')}")
    if "cell" in layout.lengths and layout.length("cell") != layout.length("bs"):
        raise InputError(f"the {shape} array has {layout.length('cell')} cells but {layout.length('bs')} BSs")
