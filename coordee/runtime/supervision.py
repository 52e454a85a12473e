"""Running a scheme's own code, and turning its mistakes into errors that say where they happened."""

import inspect
import traceback
from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from coordee.backhaul.addresses import prose
from coordee.common.errors import InputError, ProtocolError, RunError, SilentPeerError
from coordee.runtime.node import Node, Station
from coordee.runtime.profiling import EMULATOR, SCHEME
from coordee.runtime.steps import Listen, Program, Receive, Send

N = TypeVar("N", bound=Node)


def supervised(
    node: N, function: Callable[[N], object], on_waking: Callable[[], Program[None] | tuple[()]] | None = None
) -> Program[None]:
    """Run a scheme's function on a node. `on_waking` runs after each of its waits."""
    stopwatch = node._port.stopwatch
    try:
        if stopwatch:
            stopwatch.switch_to(SCHEME)
        answer = function(node)
        if isinstance(answer, Generator):  # a node that never signals may be a plain function
            program, reply = answer, None
            while True:
                try:
                    step = program.send(reply)
                except StopIteration as end:
                    answer = end.value
                    break
                if not isinstance(step, (Send, Receive, Listen)):
                    hint = "use `yield from` for a helper" if inspect.isgenerator(step) else "use `return`"
                    raise ProtocolError(
                        f"{prose(node.address)} yielded {type(step).__name__}, not node.send(...) or "
                        f"node.receive(...); {hint}"
                    )
                node.check_yielded(step)
                if stopwatch:
                    stopwatch.switch_to(EMULATOR)
                reply = yield step
                if on_waking and not isinstance(step, Send):  # sending takes no time
                    yield from on_waking()
                if stopwatch:
                    stopwatch.switch_to(SCHEME)
        node.check_yielded()
        if isinstance(node, Station) and answer is not None:
            node.use(np.array(answer, dtype=complex))
    except (Exception, SystemExit) as error:  # a node that exits would leave the others waiting
        raise located(error, node, function) from error
    finally:
        if stopwatch:
            stopwatch.switch_to(EMULATOR)


def located(error: BaseException, node: Node, function: object) -> Exception:
    """Return a scheme's exception as one of coordee's errors, with the line of the scheme that raised it."""
    if isinstance(error, InputError | SilentPeerError):  # the second has been located already
        return type(error)(str(error))
    filename = getattr(getattr(function, "__code__", None), "co_filename", getattr(function, "filename", None))
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    place = f" ({filename}, line {lines[-1]})" if lines else ""
    if isinstance(error, MemoryError):
        return RunError(f"{prose(node.address)} ran out of memory ({error}); use fewer cells, users or antennas")
    if isinstance(error, RunError):
        return type(error)(f"{error}{place}")
    return RunError(f"{prose(node.address)} raised {type(error).__name__}: {error}{place}")
