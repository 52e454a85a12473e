"""What every MPI call does first: it notes its name and its line, for the log and for any error."""

import functools
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from coordee.common.errors import InputError, ProtocolError
from coordee.communicator.buffers import BadArgument
from coordee.communicator.endpoint import Endpoint
from coordee.runtime.profiling import EMULATOR, SCHEME
from coordee.runtime.steps import MpiCall

P = ParamSpec("P")
R = TypeVar("R")


class Running:
    """The rank whose program runs at this moment. The ranks of one process take turns."""

    endpoint: Endpoint | None = None


def endpoint() -> Endpoint:
    if Running.endpoint is None:
        raise InputError("MPI calls that communicate belong in main(comm, node), and not at the top level of the file")
    return Running.endpoint


def mpi_call(method: Callable[P, R]) -> Callable[P, R]:
    name = method.__name__

    @functools.wraps(method)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        own, caller = Running.endpoint or endpoint(), sys._getframe(1)
        # Finding a frame's line is slow, so each place of a call is looked up once.
        place, stopwatch = (id(caller.f_code), caller.f_lasti, name), own.port.stopwatch
        if (known := own.calls.get(place)) is None:
            known = own.calls[place] = MpiCall(name, caller.f_code.co_filename, caller.f_lineno), caller.f_code
        own.call = known[0]
        if stopwatch:
            stopwatch.switch_to(EMULATOR)
        try:
            return method(*arguments, **keywords)
        except BadArgument as fault:
            raise ProtocolError(f"{name} on rank {own.rank}: {fault}") from None
        finally:
            if stopwatch:
                stopwatch.switch_to(SCHEME)

    return call
