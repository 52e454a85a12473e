"""`solve --native`: an MPI program's `main` on a real communicator, with the library's own collectives."""

import os
import pickle
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from coordee.common.errors import ProtocolError, SilentPeerError
from coordee.communicator.program import MpiProgram, answer_of, make_blocking
from coordee.ranks import mpi
from coordee.runtime.node import Node, Station
from coordee.runtime.profiling import IN_MPI, Stopwatch
from coordee.runtime.scheme import Scheme
from coordee.runtime.steps import Listen
from coordee.runtime.supervision import located

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# The calls whose first argument is data that this rank hands to MPI; and all others that can take time.
_SENDING = (
    "Send Ssend Isend Sendrecv Bcast Reduce Allreduce Gather Gatherv Scatter Scatterv Allgather Allgatherv Alltoall"
)
_WAITING = "Recv Irecv Probe Iprobe Barrier Split Dup Wait Test Waitall Waitany"


def on_real_communicator(scheme: Scheme, comm: "Intracomm") -> Scheme:
    """Return the scheme whose nodes call `main` with `comm`, so that the runtime only does set-up and report."""
    program = scheme.programs.station
    assert isinstance(program, MpiProgram)

    def run(node: Node) -> None:
        port, module = node._port, _module_with(comm, node._port.stopwatch)
        state = program.state_for(port, module)
        make_blocking(node, _refuse_to_wait)
        try:
            with _ending_a_hang(node, program.filename), state:
                answer = answer_of(program.load(), module.COMM_WORLD, node)
            if isinstance(node, Station) and answer is not None:
                node.use(np.array(answer, dtype=complex))
        except (Exception, SystemExit) as error:  # the others may be blocked inside MPI, so only an abort can end them
            time.sleep(0.3 * min(comm.rank, 5))  # where all ranks fail alike, only the first prints the error
            raise SilentPeerError(str(located(error, node, program))) from error
        comm.Free()

    return replace(scheme, programs=replace(scheme.programs, station=run, controller=run))


def _refuse_to_wait(step: Listen) -> NoReturn:
    raise ProtocolError("a native run has no simulated time to sleep in; use time.sleep")


def _module_with(comm: "Intracomm", stopwatch: Stopwatch | None) -> types.ModuleType:
    """Return the real `mpi4py.MPI`, except that its COMM_WORLD is `comm`."""
    real, module = mpi.library(), types.ModuleType("mpi4py.MPI")
    vars(module).update(vars(real), COMM_WORLD=comm, Init=lambda: None, Finalize=lambda: None)
    if stopwatch:
        request = _timed_subclass(real.Request, stopwatch, real.Request, None)
        vars(module).update(
            Request=request, COMM_WORLD=_timed_subclass(real.Intracomm, stopwatch, real.Request, request)(comm)
        )
    return module


def _timed_subclass(base: type, stopwatch: Stopwatch, request: type, timed_request: type | None) -> type:
    """Return a class whose calls charge their time to MPI, and count the data that they are handed to send."""

    def timed(name: str) -> Callable[..., object]:
        method, sends = getattr(base, name), name.capitalize() in _SENDING.split()

        def call(*arguments: object, **keywords: object) -> object:
            if sends and (size_bytes := _bytes_handed_over(method, name, arguments, keywords)) is not None:
                stopwatch.count_message(size_bytes)
            before = stopwatch.switch_to(IN_MPI)
            try:
                result = method(*arguments, **keywords)
            finally:
                stopwatch.switch_to(before)
            return timed_request(result) if timed_request and isinstance(result, request) else result

        return staticmethod(call) if name.lower() in ("waitall", "waitany") else call

    names = [each for name in f"{_SENDING} {_WAITING}".split() for each in (name, name.lower()) if hasattr(base, each)]
    return type(base.__name__, (base,), {name: timed(name) for name in names})


def _bytes_handed_over(
    method: Callable[..., object], name: str, arguments: tuple[object, ...], keywords: dict[str, object]
) -> int | None:
    """Return the size of what a call is given to send, or None if this rank only receives in it."""
    import inspect

    from coordee.communicator.buffers import BadArgument, elements_of

    bound = inspect.signature(method).bind(*arguments, **keywords)
    bound.apply_defaults()
    comm, data, *others = bound.arguments.values()
    if name.lower().startswith(("bcast", "scatter")) and bound.arguments["root"] != comm.rank:
        return None
    if name.islower():
        return len(pickle.dumps(data, pickle.HIGHEST_PROTOCOL))
    spec = others[0] if data is sys.modules["mpi4py.MPI"].IN_PLACE else data
    has_blocks = name.startswith(("Scatter", "Alltoall")) or (spec is not data and "ather" in name)
    try:
        size_bytes = elements_of(
            spec[0] if has_blocks and isinstance(spec, list | tuple) else spec, writes=False
        ).nbytes
    except BadArgument:  # a derived datatype, for one
        return 0
    return size_bytes // comm.size if spec is not data and "ather" in name else size_bytes


@contextmanager
def _ending_a_hang(node: Node, filename: str | None) -> Iterator[None]:
    """End the job if the program stands in one call for `timeout_s`, since real MPI does not notice a deadlock."""
    has_ended, thread_id, timeout_s = threading.Event(), threading.get_ident(), node.options.timeout_s

    def watch() -> None:
        seen, looks_without_change = None, 0
        while not has_ended.wait(timeout_s / 20):
            frame: types.FrameType | None = sys._current_frames()[thread_id]
            while frame and frame.f_code.co_filename != filename:
                frame = frame.f_back
            now = (frame and frame.f_lineno, node.round, node._position.outer_step)
            seen, looks_without_change = now, looks_without_change + 1 if now == seen else 0
            if looks_without_change > 20 + min(node.address + 1, 5):  # only the first rank prints
                print(
                    f"coordee: error: rank {node.address + 1} has stood at {filename}, line {now[0]} for timeout_s = "
                    f"{timeout_s:g} s. If it is only slow, raise timeout_s; without --native, a deadlock is explained",
                    file=sys.stderr,
                    flush=True,
                )
                time.sleep(0.2)  # the launcher drops output that it has not forwarded yet
                os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()
