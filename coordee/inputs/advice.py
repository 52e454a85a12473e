"""Suggestions for `--axes` when it does not match the array. Each keeps the names that the user gave."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from coordee.common.errors import InputError
from coordee.common.notes import Note
from coordee.inputs import tools
from coordee.inputs.layout import Layout
from coordee.inputs.stored import Stored, shown

_MOST_READINGS = 6
_MOST_AXES = 9
_NEEDED = ("bs", "user", "antenna")


def for_unnamed(stored: Stored) -> str:
    """Suggest axes for an array whose axes were not named."""
    axes, named = len(stored.shape), []
    for tool, forms in tools.TOOLS.items():
        fits = any(form.count(",") + 1 == axes and ("reim" not in form or stored.shape[0] == 2) for form in forms)
        if fits and (tool != "quadriga" or stored.matlab):
            named.append(f"{tool},subcarriers=TOTAL" if tool == "deepmimo" else tool)
    own = list(itertools.islice(_completions(stored, [], {}), _MOST_READINGS))
    if own and own[0].endswith("reim"):  # no tool saves the parts last
        return _offer(own)
    # So many axes mostly come from a simulator, whose named layout also applies its scaling.
    return _offer(named + own if axes > 4 else own + named)


def for_named(stored: Stored, names: list[str], picks: dict[str, int]) -> str:
    """Suggest axes when the number of names does not match the array."""
    if len(names) < len(stored.shape):
        return _offer(itertools.islice(_completions(stored, names, picks), _MOST_READINGS))
    return _offer(_flattenings(_with_picks(names, picks), stored.shape))


def for_tool(tool: str) -> str:
    """List the layouts that a channel simulator saves."""
    return f"{tool} saves {' | '.join(tools.TOOLS[tool])}; or name every axis after the tool's name"


def for_unpicked(stored: Stored, layout: Layout, name: str) -> str:
    """Explain that an axis needs an index, and how to give one."""
    length, other = layout.length(name), tools.other_reading(layout.tool, layout.names)
    fact = f"the {name} axis of the {shown(stored.shape)} array has {length} entries"
    choose = f"choose one in --axes, from {name}=0 to {name}={length - 1}"
    if other and looks_swapped(layout):
        cells, users, antennas = layout.sizes
        return f"read this way, {fact}, with {cells} BSs, {users} users and {antennas} antennas a BS. {other}"
    if length == 2 and not layout.tool and _may_hold_parts(stored):
        return f"{fact}; name it reim if they are the real and imaginary parts, or else {choose}"
    return f"{fact}; {choose}. {other or 'Only bs, cell, user, rx_ant, antenna, draw and time are read whole'}"


def looks_swapped(layout: Layout) -> bool:
    """Return whether BSs and users seem swapped: users have more antennas than BSs, or BSs outnumber users."""
    return layout.length("rx_ant") > layout.length("antenna") or layout.length("bs") > layout.sizes[1]


def on_restored(stored: Stored, layout: Layout) -> Note:
    """Return a note that dropped axes were restored, with the `--axes` to use if they were flattened instead."""
    lengths = ", ".join(f"{name}={layout.length(name)}" for name in (*layout.names, *layout.restored) if name != "_")
    said = (
        f"the array is {shown(stored.shape)}, so {' and '.join(layout.restored)} "
        f"{'is' if len(layout.restored) == 1 else 'are'} restored with length one, which MATLAB drops: {lengths}"
    )
    if layout.tool or stored.outer_axes:
        return Note(said)
    names = _with_picks([*layout.names, *layout.restored], layout.picks)
    flattened = " or ".join(itertools.islice(_flattenings(names, stored.shape), 1))
    if not flattened:
        return Note(said)
    is_doubtful = bool({*layout.restored} & {*_NEEDED})
    return Note(f"{said}. If it is flattened instead, write --axes {flattened}", is_warning=is_doubtful)


def _offer(readings: Iterable[str]) -> str:
    listed = " | ".join(readings)
    return f"Among those that fit: {listed}" if listed else "Name each axis in order, with _ for one of length one"


def _with_picks(groups: list[str], picks: dict[str, int]) -> list[str]:
    return ["+".join(f"{n}={picks[n]}" if n in picks else n for n in group.split("+")) for group in groups]


def _may_hold_parts(stored: Stored) -> bool:
    """Return whether the array could hold real and imaginary parts, which are real numbers of either sign."""
    if stored.outer_axes > 1:
        return False
    try:
        sample = stored.read(tuple(list(range(min(length, 3))) for length in stored.shape))
    except InputError:
        return False
    return not np.imag(sample).any() and not (sample.real > 0).all()


def _completions(stored: Stored, names: list[str], picks: dict[str, int]) -> Iterator[str]:
    """Yield readings that keep the names in their order, and name the other axes too."""
    shape, said = stored.shape, {name for group in names for name in group.split("+")}
    if len(shape) > _MOST_AXES:
        return
    pairs = [axis for axis in reversed(range(len(shape))) if shape[axis] == 2]
    enough = sum(length > 1 for length in shape) > len({*_NEEDED} & said if names else _NEEDED)
    parts: list[int | None] = [*pairs] if "reim" not in said and pairs and _may_hold_parts(stored) else []
    # With an axis to spare for the parts, any other reading would solve the real part alone.
    for reim in parts if parts and enough else [None, *parts]:
        free = [axis for axis in range(len(shape)) if axis != reim]
        placings = list(itertools.combinations(free, len(names)))
        # A name that the user gave is more likely that of a long axis than of one of length one.
        wasted = [sum(shape[a] == 1 and n != "_" for a, n in zip(each, names, strict=True)) for each in placings]
        for places in itertools.compress(placings, (count == min(wasted) for count in wasted)):
            named = dict(zip(places, _with_picks(names, picks), strict=True))
            if all(_suits(names[n], picks, shape[axis]) for n, axis in enumerate(places)):
                left = [axis for axis in free if axis not in named and shape[axis] > 1]
                roles = [role for role in _NEEDED if role not in said]
                if "draw" not in said and len(left) > len(roles):
                    roles.append("draw")
                roles += [f"other{n}=0" for n in range(1, len(left) - len(roles) + 1)]
                for order in itertools.permutations(roles, len(left)):
                    if "user" in order or "user" in said or not left:
                        every = {reim: "reim"} | named | dict(zip(left, order, strict=True))
                        yield ",".join(every.get(axis, "_") for axis in range(len(shape)))


def _suits(name: str, picks: dict[str, int], length: int) -> bool:
    return {"_": length == 1, "reim": length == 2}.get(name, picks.get(name, 0) < length)


def _flattenings(names: list[str], shape: tuple[int, ...]) -> Iterator[str]:
    """Yield the ways to join neighbouring names, the last ones first, each with the size that it needs."""
    for cuts in itertools.combinations(range(1, len(names)), max(len(shape) - 1, 0)):
        groups = [names[a:b] for a, b in itertools.pairwise((0, *cuts, len(names)))]
        joined = [(group, length) for group, length in zip(groups, shape, strict=False) if len(group) > 1]
        if all(length > 1 and "_" not in group for group, length in joined) and math.prod(shape) > 1:
            flat = {name for group, _ in joined for name in group}
            size = "antennas=M" if "antenna" in flat else "cells=K" if flat & {"bs", "cell"} else "users_per_cell=U"
            yield f"{','.join('+'.join(group) for group in groups)} --set {size}"
