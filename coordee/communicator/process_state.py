"""What each real MPI process has to itself. Ranks that share a process swap it in whenever it is their turn to run."""

import io
import random
import sys
from typing import TextIO

import numpy as np

from coordee.communicator.private_modules import PrivateModules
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
    """One rank's standard output, its own modules, and its global random generators.

    As a context, it puts these in place and takes them away again.
    """

    def __init__(self, port: Port, modules: PrivateModules, uses_global_random: bool) -> None:
        self._modules = modules
        self._output: TextIO = _Output(port)  # type: ignore[assignment]
        self._random = _GlobalRandom(port) if uses_global_random else None

    def __enter__(self) -> None:
        self._modules.__enter__()
        self._swap()

    def __exit__(self, *error: object) -> None:
        self._swap()
        self._modules.__exit__()

    def _swap(self) -> None:
        sys.stdout, self._output = self._output, sys.stdout
        if self._random:
            self._random.swap()
