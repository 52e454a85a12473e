"""A worker rank: it executes the master's commands until the master shuts it down."""

import math
import time
from collections.abc import Callable
from typing import Any

from coordee.common.errors import InputError, RunError, SilentPeerError
from coordee.ranks.control import GRACE_S, ControlChannel, picklable, timeout_error
from coordee.runtime.profiling import Stopwatch
from coordee.runtime.scheduler import Runtime
from coordee.runtime.scheme import Scheme

# After a message of one of these kinds, a worker that reports continually owes the master a new status.
_CHANGES_STATUS = ("frame", "run", "grant", "keep reporting")


def serve(control: ControlChannel, find_scheme: Callable[[Any], Scheme]) -> Any:
    """Execute the master's commands, and return its final answer or raise its error."""
    try:
        answer = _execute_commands(control, find_scheme)
    except SilentPeerError:
        raise
    except Exception as error:
        failure = picklable(error, control.rank)
        control.send([0], "failed", (None, failure))
        give_up = time.monotonic() + GRACE_S + _stagger_s(control.rank)
        while (arrival := control.receive(give_up - time.monotonic()))[1] != "shutdown":
            if time.monotonic() > give_up:
                raise SilentPeerError(str(failure)) from error
        answer = arrival[2]
    try:
        control.close(answer)
    except SilentPeerError:
        time.sleep(_stagger_s(control.rank) + 1)  # the master is about to report the time-out
        raise
    if isinstance(answer, Exception):
        raise answer
    return answer


def _execute_commands(control: ControlChannel, find_scheme: Callable[[Any], Scheme]) -> Any:
    """Handle frames and control messages until the shutdown command, and return that command's body."""
    runtime: Runtime | None = None
    frames: list[bytes] = []  # in a mesh, a neighbour's frame can overtake the master's command to run
    work: Any = None
    grants, reports, owes_report = 0, False, False
    while True:
        running = runtime is not None and not runtime.finished
        wait_s = control.timeout_s + _stagger_s(control.rank) + 1 if running else math.inf
        _, kind, body = control.receive(0.0 if owes_report else wait_s)
        if kind == "shutdown":
            if runtime and isinstance(body, Exception):
                runtime.print_unreported_output()
            return body
        if kind == "frame":
            frames.append(body)
        elif kind == "run":
            reference, plan = body
            control.run = plan.run
            control.timeout_s, grants, reports = plan.options.timeout_s, 0, False
            runtime = control.runtime_for(find_scheme(reference), plan)
        elif kind == "grant" and runtime:
            runtime.allow(body)
            grants += 1
        elif kind == "start profile":
            control.connection.stopwatch = Stopwatch()
        elif kind == "end profile":
            control.send([0], "profile", control.own_profile(body))
        elif kind == "echo":
            control.send([0], "echo")
        elif kind == "work":
            work = body
        elif kind == "task":
            control.send([0], "done", work(body, lambda: control.heartbeat([0])))
        elif not kind and not owes_report:
            raise timeout_error("rank 0 (the controller)", control.timeout_s)
        if runtime is not None:
            frames = [frame for frame in frames if not runtime.accept(frame)]
            try:
                runtime.advance()
            except SilentPeerError:
                raise
            except (InputError, RunError) as error:  # the master may have further runs to make
                runtime.print_unreported_output()
                control.send([0], "failed", (control.run, picklable(error, control.rank)))
                runtime, owes_report = None, False
                continue
            reports |= runtime.needs_grants or kind == "keep reporting"
            if not kind:  # nothing more has come, so all of this rank's nodes are blocked
                control.send([0], "status", control.status(runtime, grants))
            owes_report = bool(kind) and (
                owes_report or kind == "status request" or (reports and kind in _CHANGES_STATUS)
            )


def _stagger_s(rank: int) -> float:
    """Return a delay that lets rank 1 alone report a failure that several workers notice at once."""
    return 0.0 if rank == 1 else 1.5
