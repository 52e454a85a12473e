"""File locks that end with the process that holds them."""

import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def locked(path: Path, wait_s: float) -> Iterator[None]:
    """Hold a lock, or raise TimeoutError. Where the file system has no locks, as on some clusters, go on without."""
    from filelock import FileLock, Timeout

    # A lock that is only a file would outlive a killed process, so decline it where filelock gives the choice.
    if "fallback_to_soft" in inspect.signature(FileLock).parameters:
        lock = FileLock(path, timeout=wait_s, fallback_to_soft=False)
    else:
        lock = FileLock(path, timeout=wait_s)
    with ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except Timeout:
            raise
        except (OSError, NotImplementedError):
            pass
        yield
