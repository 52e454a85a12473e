"""Running a blocking `main(comm, node)` as a node's program.

`main` runs in a greenlet, which is a coroutine with a stack of its own. When an MPI call must send or wait, the
greenlet switches out, and the generator around it yields that step to the runtime, as any other scheme would.
"""

import contextvars
import inspect
import re
import types
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from greenlet import getcurrent, greenlet

from coordee.common.errors import ProtocolError
from coordee.communicator.calls import Running
from coordee.communicator.comm import COMM_WORLD
from coordee.communicator.endpoint import Endpoint
from coordee.communicator.module import MPI
from coordee.communicator.private_modules import PrivateModules
from coordee.communicator.process_state import ProcessState
from coordee.runtime.node import Node
from coordee.runtime.port import Port
from coordee.runtime.profiling import EMULATOR
from coordee.runtime.steps import NOT_YET, Listen, Program, Receive, Send, Step, TimeIsUp

Main = Callable[[object, Node], object]

_STEPS_WITHOUT_A_ROUND = 500_000  # an MPI program may pass many messages that have nothing to do with precoders


class MpiProgram:
    """The program of every node, the controller's too. Each rank gets its own copy of the file's global variables."""

    def __init__(
        self, load: Callable[[], Main], filename: str | None, source: str | None, own_function: Main | None = None
    ) -> None:
        """`load` runs the scheme's file for one rank, and returns its `main`.

        Without the `source` text, the program is taken to use everything that its text would show.
        """
        self.filename, self.load, self._own_function = filename, load, own_function
        self._may_send_synchronously = source is None or "ssend" in source.lower()
        self._uses_global_random = source is None or bool(re.search(r"\brandom\b(?!\.default_rng|\(\))", source))
        self._ranks: dict[int, _Rank] = {}  # by address; a rank lasts from one pass of a time-varying run to the next

    @classmethod
    def of_function(cls, main: Main) -> "MpiProgram":
        """Return the program of a caller's own function. The ranks of one process share its global variables."""
        try:
            source: str | None = inspect.getsource(inspect.getmodule(main) or main)
        except (OSError, TypeError):
            source = None
        return cls(lambda: main, getattr(getattr(main, "__code__", None), "co_filename", None), source, main)

    def __call__(self, node: Node) -> Program[object]:
        port = node._port
        rank = self._ranks.get(node.address)
        if rank is None or rank.port is not port:
            rank = self._ranks[node.address] = _Rank(port, self.state_for(port, MPI))
        may_send_synchronously = self._may_send_synchronously or port.options.strict_sends
        return rank.run(node, self.load, may_send_synchronously)

    def state_for(self, port: Port, mpi: types.ModuleType) -> ProcessState:
        """Return the state of one rank, in which `mpi4py.MPI` is `mpi`."""
        modules = PrivateModules(mpi, None if self._own_function else folder_of(self.filename))
        if self._own_function:
            modules.rebind_in(self._own_function)
        return ProcessState(port, modules, self._uses_global_random)


def folder_of(filename: str | None) -> str | None:
    return str(Path(filename).parent) if filename else None


class _Rank:
    def __init__(self, port: Port, state: ProcessState) -> None:
        self.port, self.state = port, state
        size = len(port.backhaul.nodes)
        self._as_world = {"_members": tuple(range(size)), "rank": port.node + 1, "size": size}
        self._main: Main | None = None
        port.relays_bit_counts = port.options.budgeted
        port.position.watchdog.most_steps = _STEPS_WITHOUT_A_ROUND

    def run(self, node: Node, load: Callable[[], Main], may_send_synchronously: bool) -> Program[object]:
        def body() -> object:
            self._main = self._main or load()
            return answer_of(self._main, COMM_WORLD, node)

        def carry_out(step: Step) -> object:
            # Switching out costs more than most steps. But the runtime must see a live BS wake, to renew its CSI.
            reply = self.port.carry_out(step) if isinstance(step, at_once) else NOT_YET
            if reply is NOT_YET:
                assert coroutine.parent
                return coroutine.parent.switch(step)
            if isinstance(reply, TimeIsUp):
                raise reply
            return reply

        at_once = Send if self.port.position.is_live else (Send, Receive)

        endpoint, coroutine, stopwatch = (
            Endpoint(self.port, carry_out, may_send_synchronously),
            greenlet(body),
            self.port.stopwatch,
        )
        coroutine.gr_context = contextvars.copy_context()
        make_blocking(node, carry_out)
        replies: tuple[object, ...] = ()
        try:
            while True:
                step = self._resume(coroutine, endpoint, coroutine.switch, *replies)
                if coroutine.dead:
                    node._account.mistakes += endpoint.mistakes()
                    return step
                replies = ((yield step),)  # type: ignore[misc]
                if stopwatch:
                    stopwatch.switch_to(EMULATOR)  # it goes on inside an MPI call
        finally:
            while coroutine:  # the node was stopped; a `finally` in its program may try to communicate again
                self._resume(coroutine, endpoint, coroutine.throw)

    def _resume(self, coroutine: greenlet, endpoint: Endpoint, how: Callable[..., object], *replies: object) -> object:
        coroutine.parent = getcurrent()
        world = vars(COMM_WORLD)
        before = Running.endpoint, world.copy()
        Running.endpoint = endpoint
        world.update(self._as_world)
        try:
            with self.state:
                return how(*replies)
        finally:
            Running.endpoint = before[0]
            world.update(before[1])


def make_blocking(node: Node, carry_out: Callable[[Listen], object]) -> None:
    """Let `node.sleep` and `node.next_slot` wait without a `yield`, and refuse the node's own ways of sending."""

    def blocking(make_step: Callable[..., Listen]) -> Callable[..., None]:
        def wait(*arguments: float, **keywords: float) -> None:
            step = make_step(*arguments, **keywords)
            node.check_yielded(step)
            carry_out(step)

        return wait

    def refuse(*arguments: object, **keywords: object) -> NoReturn:
        raise ProtocolError("main(comm, node) communicates through comm, and not through the node's send or receive")

    vars(node).update(sleep=blocking(node.sleep), next_slot=blocking(node.next_slot))
    vars(node).update(dict.fromkeys(("send", "receive", "listen", "poll"), refuse))


def answer_of(main: Main, comm: object, node: Node) -> object:
    """Call `main`. A rank may also end by `sys.exit(0)`, as a process may."""
    try:
        answer = main(comm, node)
    except SystemExit as end:
        if end.code:
            raise
        return None
    if isinstance(answer, types.GeneratorType):
        raise ProtocolError("main(comm, node) is ordinary blocking code, and must not contain `yield`")
    return answer
