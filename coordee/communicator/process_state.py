"""What each real MPI process has to itself. Ranks that share a process swap it in whenever it is their turn to run."""

import io
import random
import sys
import types
from collections.abc import Callable, Iterator, MutableMapping
from typing import TextIO

import numpy as np

from coordee.environment.randomness import Purpose, stream
from coordee.runtime.port import Port


class _Output(io.TextIOBase):
    """Standard output that goes to the node's log, from where rank 0 prints it in an order that repeats."""

    def __init__(self, port: Port) -> None:
        self._port = port

    def write(self, text: str) -> int:
        self._port.log.printed.append((self._port.clock.tick, text))
        return len(text)


class _GlobalRandom:
    """The global generators of NumPy and of Python, seeded for one rank."""

    def __init__(self, port: Port) -> None:
        seeded = stream(port.options.seed, port.options.draw, Purpose.GLOBAL_GENERATORS, port.node + 1)
        seed = int(seeded.integers(2**32))
        self._numpy, self._python = np.random.RandomState(seed).get_state(), random.Random(seed).getstate()

    def swap(self) -> None:
        numpy, python = self._numpy, self._python
        self._numpy, self._python = np.random.get_state(), random.getstate()  # noqa: NPY002
        np.random.set_state(numpy)  # noqa: NPY002
        random.setstate(python)


class ProcessState:
    """One rank's standard output, its own copies of the scheme's modules, and its global random generators.

    As a context, it puts these in place and takes them away again.
    """

    def __init__(self, port: Port, uses_global_random: bool) -> None:
        self.modules: dict[str, types.ModuleType] = {}  # by their names in `sys.modules`, where `pickle` looks
        self._output: TextIO = _Output(port)  # type: ignore[assignment]
        self._random = _GlobalRandom(port) if uses_global_random else None
        self._rebound: list[tuple[MutableMapping[str, object] | types.CellType, str, object]] = []

    def rebind_mpi(self, function: Callable[..., object], mpi: types.ModuleType) -> None:
        """Let a function that was written against the real `mpi4py.MPI` see `mpi` instead, while this rank runs."""
        if (real := sys.modules.get("mpi4py.MPI")) is None:
            return
        names = {id(value): name for name, value in vars(real).items() if not isinstance(value, int | str | None)}
        for holder, name, value in _variables_of(getattr(function, "__func__", function)):
            if value is real:
                self._rebound.append((holder, name, mpi))
            elif not name.startswith("__") and id(value) in names and hasattr(mpi, names[id(value)]):
                self._rebound.append((holder, name, getattr(mpi, names[id(value)])))
        self._swap_variables()

    def __enter__(self) -> None:
        sys.modules.update(self.modules)
        self._swap()

    def __exit__(self, *error: object) -> None:
        self._swap()

    def _swap(self) -> None:
        sys.stdout, self._output = self._output, sys.stdout
        if self._random:
            self._random.swap()
        if self._rebound:
            self._swap_variables()

    def _swap_variables(self) -> None:
        for index, (holder, name, value) in enumerate(self._rebound):
            if isinstance(holder, types.CellType):
                holder.cell_contents, value = value, holder.cell_contents
            else:
                holder[name], value = value, holder[name]
            self._rebound[index] = holder, name, value


def _variables_of(function: object) -> Iterator[tuple[MutableMapping[str, object] | types.CellType, str, object]]:
    """Yield a function's global variables, and those that it has from an enclosing function."""
    variables = getattr(function, "__globals__", {})
    yield from ((variables, name, value) for name, value in list(variables.items()))
    for cell in getattr(function, "__closure__", None) or ():
        try:
            yield cell, "", cell.cell_contents
        except ValueError:  # the variable has no value yet
            continue
