"""File locks that are released when the process that holds them ends."""

import inspect
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from coordee.common.notes import say

if TYPE_CHECKING:
    from filelock import BaseFileLock


@contextmanager
def locked(path: Path, wait_s: float = 0.0, holder: str = "") -> Iterator[None]:
    """Hold a lock, or raise TimeoutError. Where the file system has no locks, as on some clusters, go on without.

    `holder` describes the lock's holder in the note that is printed while waiting.
    """
    lock = _lock_at(path)
    if lock and not _take(lock) and _has_locks(path):
        if wait_s:
            say(f"waiting up to {wait_s:.0f} s for {holder}")
        lock.acquire(timeout=wait_s)
    try:
        yield
    finally:
        if lock and lock.is_locked:
            lock.release()


def _lock_at(path: Path) -> "BaseFileLock | None":
    """Return an operating-system lock, or None if there is none.

    A soft lock, which is only a file, would outlive a killed process.
    """
    from filelock import FileLock, SoftFileLock

    if issubclass(FileLock, SoftFileLock):
        return None
    if "fallback_to_soft" in inspect.signature(FileLock).parameters:
        return FileLock(path, fallback_to_soft=False)
    return FileLock(path)


def _take(lock: "BaseFileLock") -> bool:
    """Try to acquire a lock without waiting, and return whether it is held."""
    with suppress(OSError, NotImplementedError):  # a time-out is an OSError
        lock.acquire(timeout=0)
    return lock.is_locked


def _has_locks(beside: Path) -> bool:
    """Return whether the file system supports locks.

    Older versions of filelock report any failure as a held lock, so this tries a new lock that no other process can
    hold.
    """
    path = beside.with_name(f"{beside.name}-{os.urandom(4).hex()}")
    probe = _lock_at(path)
    assert probe
    if works := _take(probe):
        probe.release()
    with suppress(OSError):
        path.unlink()
    return works
