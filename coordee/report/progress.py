"""Live progress on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from coordee.ranks import launcher
from coordee.runtime.node import Controller, Watcher

_LAUNCHERS = ("mpiexec", "mpirun", "hydra", "prte", "orte")
_LOG_QUIET_S, _LOG_INTERVAL_S = 5.0, 15.0


def watched_live() -> bool:
    """Tell whether standard error reaches a terminal or a notebook. Under mpiexec it is a pipe to the launcher."""
    if sys.stderr.isatty() or launcher.detect() is None:
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    destination = ""
    with suppress(OSError):
        for process in launcher.ancestors():
            if not (process / "comm").read_text().startswith(_LAUNCHERS):
                break
            destination = str((process / "fd/2").readlink())
    return destination.startswith(("/dev/pts", "/dev/tty"))


def _meter(**options: Any) -> Any:
    """Return a line that redraws itself on a terminal, and only rarely in a log."""
    from tqdm import tqdm

    tqdm.monitor_interval = 0
    return tqdm(file=sys.stderr, leave=False, ncols=79, nrows=24, miniters=0, mininterval=_interval_s(), **options)


def _interval_s() -> float:
    return 0.1 if watched_live() else _LOG_INTERVAL_S


def _quiet_s() -> float:
    """A log needs no progress from a short run."""
    return 0.0 if watched_live() else _LOG_QUIET_S


def _state(node: Controller) -> str:
    noted = next(reversed(node.notes.values()), {})
    parts = [f"outer step {node.outer_step}, round {node.round}"] if node.outer_step or node.round else []
    parts += [f"{sign} {noted[k]:.5f}" for k, sign in (("eta", "η"), ("g", "G"), ("bound", "bound")) if k in noted]
    if node.in_time and node.time_s:
        parts.append(f"at {node.time_s:.3f} s")
    return ", ".join(parts) or "working"


@contextmanager
def solve_progress(name: str) -> Iterator[Watcher]:
    """Show the controller's state and the time taken. A thread draws it, since one step alone can take minutes."""
    state, ended, started_s = "working", threading.Event(), time.monotonic()

    def watch(node: Controller) -> None:
        nonlocal state
        state = _state(node)

    def line() -> str:
        return f"{name}: {state} ({time.monotonic() - started_s:.0f} s)"

    def draw() -> None:
        if ended.wait(_quiet_s()):
            return
        with _meter(bar_format="{desc}", desc=line()) as meter:
            while not ended.wait(_interval_s()):
                meter.set_description_str(line())

    drawer = threading.Thread(target=draw, daemon=True)
    drawer.start()
    try:
        yield watch
    finally:
        ended.set()
        drawer.join()


@contextmanager
def sweep_progress(name: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the draws done and their total, which shows a bar and the time left."""
    meters: list[Any] = []

    def show(done: int, total: int) -> None:
        if not meters:
            layout = "{desc} {bar} {n}/{total} draws, {remaining} left"
            pace = {"smoothing": 0.05, "delay": _quiet_s()}
            meters.append(_meter(desc=name, total=total, initial=done, bar_format=layout, **pace))
        meters[0].update(done - meters[0].n)

    try:
        yield show
    finally:
        for meter in meters:
            meter.close()
