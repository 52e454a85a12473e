"""What each axis of a user's array means, and the rearrangement into [BS, user, antenna]."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordee.common.errors import InputError
from coordee.inputs.stored import Index, Stored
from coordee.model.units import Complexes, Integers

WHOLE = ("reim", "bs", "cell", "user", "rx_ant", "antenna")  # the axes that are read whole, in the order wanted
ROLES = (*WHOLE, "draw", "time")


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]  # one for each stored axis; a flattened one is like bs+antenna, slowest first
    lengths: dict[str, int]  # by single name
    picks: dict[str, int]
    tool: str | None = None
    amplitude_scale: float = 1.0
    restored: tuple[str, ...] = ()  # names for which the array shows no axis
    spelled_out: bool = True  # the user named the axes, not only a tool
    users: tuple[int, ...] | None = None  # those to read, if not all

    def length(self, name: str) -> int:
        return self.lengths.get(name, 1)

    @property
    def slots(self) -> int:
        return 1 if "time" in self.picks else self.length("time")

    @property
    def user_antennas(self) -> int:
        return 1 if "rx_ant" in self.picks else self.length("rx_ant")

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The BSs, users and antennas that are read."""
        users = self.length("user") if self.users is None else len(self.users)
        return self.length("bs"), self.length("cell") * users, self.length("antenna")

    def spelled(self) -> str:
        """Return an unambiguous `--axes` for this layout."""
        axes = []
        for group in self.names:
            parts = [name for name in group.split("+") if self.length(name) > 1]
            axes.append("+".join(f"{name}={self.picks[name]}" if name in self.picks else name for name in parts) or "_")
        if self.tool == "deepmimo" or self.amplitude_scale != 1:
            axes.insert(0, f"deepmimo,subcarriers={self.amplitude_scale**2:.0f}")
        return ",".join(axes)

    def _gather(self, read: Callable[[Index], NDArray[Any]], draw: int, slots: range) -> NDArray[Any]:
        """Read only what is needed, and return it as [slot, reim, BS, user, rx_ant, antenna]."""
        picks, order = {"draw": draw} | self.picks, ("time", *WHOLE)
        wanted = {name: np.arange(self.length(name)) for name in WHOLE}
        wanted["rx_ant"] = np.arange(self.user_antennas) + picks.get("rx_ant", 0)
        wanted["time"] = np.array(slots if self.slots > 1 else [picks.get("time", 0)])
        if self.users is not None:
            wanted["user"] = np.array(sorted(self.users))
        index: list[int | slice | list[int]] = []
        for group in self.names:
            parts = group.split("+")
            lengths = [self.length(name) for name in parts]
            chosen = np.ix_(*(wanted.get(name, [picks.get(name, 0)]) for name in parts))
            positions = np.ravel_multi_index(chosen, lengths).ravel().tolist()
            whole = len(positions) == np.prod(lengths)
            index.append(positions[0] if len(positions) == 1 else slice(None) if whole else positions)
        present = [name for group in self.names for name in group.split("+") if name in order]
        present += [name for name in order if name not in present]
        part = read(tuple(index)).reshape([len(wanted[name]) for name in present])
        part = part.transpose([present.index(name) for name in order])
        if self.users is not None:
            part = part.take(np.searchsorted(wanted["user"], self.users), order.index("user"))
        return part.reshape(-1, self.length("reim"), *self.sizes[:2], self.user_antennas, self.sizes[2])

    def channels(self, stored: Stored, draw: int = 0, slots: range = range(1)) -> Complexes:
        """Return the numbers before `amplitude_scale`, as [slot, K, N, M] or [slot, K, N, R, M]."""
        parts = self._gather(stored.read, draw, slots).swapaxes(0, 1)
        channels = parts[0].astype(complex)
        if len(parts) == 2:
            if np.iscomplexobj(parts) and parts.imag.any():
                raise InputError("an array with a reim axis must be real, but this one is complex")
            channels.imag = parts[1].real
        return channels if self.user_antennas > 1 else channels[..., 0, :]

    def antennas(self, stored: Stored, draw: int) -> Integers | None:
        """Return each BS's antenna count where the pieces of a cell array differ in it."""
        if stored.filled is None:
            return None
        filled = self._gather(stored.filled, draw, range(1))[0].all(axis=3)
        counts = filled.sum(axis=-1).max(axis=(0, 2))
        wrong = filled != (np.arange(filled.shape[-1]) < counts[:, None, None])
        if wrong.any() or not counts.all():
            _, bs, user, _ = np.argwhere(wrong if wrong.any() else ~filled)[0]
            raise InputError(
                f"the piece for BS {bs} and user {user} is empty or of another shape; "
                "cells or files may differ only in each BS's number of antennas"
            )
        return counts
