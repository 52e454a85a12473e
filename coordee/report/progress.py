"""Live progress on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from coordee.common.notes import LINE_COLUMNS, WIPE, expect_progress_lines
from coordee.report.console import watched_live
from coordee.runtime.node import Controller, Watcher

_LOG_QUIET_S, _LOG_INTERVAL_S = 5.0, 15.0  # a log needs no progress from a short run
_LIVE_INTERVAL_S = 0.1
_BAR_COLUMNS = 24


@contextmanager
def _showing(line: Callable[[], str]) -> Iterator[None]:
    """Redraw a line on a terminal, or append it periodically to a log. A thread does so, since a step can be long."""
    ended, is_live = threading.Event(), watched_live()
    if is_live:
        expect_progress_lines()

    def redraw() -> None:
        while not ended.wait(_LIVE_INTERVAL_S):
            print(f"\r{line()[:LINE_COLUMNS]:<{LINE_COLUMNS}}", end="", file=sys.stderr, flush=True)
        print(WIPE, end="", file=sys.stderr, flush=True)

    def log() -> None:
        wait_s, logged = _LOG_QUIET_S, ""
        while not ended.wait(wait_s):
            if (text := line()) != logged:
                sys.stderr.write(f"{text}\n")
                logged = text
            wait_s = _LOG_INTERVAL_S

    drawer = threading.Thread(target=redraw if is_live else log, daemon=True)
    drawer.start()
    try:
        yield
    finally:
        ended.set()
        drawer.join()


def _state(node: Controller) -> str:
    noted = next(reversed(node.notes.values()), {})
    parts = [f"outer step {node.outer_step}, round {node.round}"] if node.outer_step or node.round else []
    parts += [f"{sign} {noted[k]:.5f}" for k, sign in (("eta", "η"), ("g", "G"), ("bound", "bound")) if k in noted]
    if node.in_time and node.time_s:
        parts.append(f"at {node.time_s:.3f} s")
    return ", ".join(parts) or "working"


@contextmanager
def solve_progress(name: str) -> Iterator[Watcher]:
    """Show the controller's state and the time taken."""
    state, started_s = "working", time.monotonic()

    def watch(node: Controller) -> None:
        nonlocal state
        state = _state(node)

    with _showing(lambda: f"{name}: {state} ({time.monotonic() - started_s:.0f} s)"):
        yield watch


@contextmanager
def sweep_progress(name: str) -> Iterator[Callable[[int, int, str], None]]:
    """Show a progress bar and the time left. Yield the function `show(done, total, what)` that updates them."""
    reports: list[tuple[int, int, str, float]] = []  # the first report of the current stage, and the latest

    def show(done: int, total: int, what: str) -> None:
        reports[bool(reports) and reports[0][2] == what :] = [(done, total, what, time.monotonic())]

    def line() -> str:
        if not reports:
            return f"{name}: starting"
        (first, _, _, began_s), (done, total, what, now_s) = reports[0], reports[-1]
        text = f"{name} {'█' * (_BAR_COLUMNS * done // total):·<{_BAR_COLUMNS}} {done}/{total} {what}"
        if done == first:
            return text
        return f"{text}, {timedelta(seconds=round((now_s - began_s) * (total - done) / (done - first)))} left"

    with _showing(line):
        yield show
