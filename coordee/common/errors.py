"""The errors that coordee raises on purpose."""

import difflib
import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, setting or argument is wrong. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run could not finish. The command line exits with status 1."""


class ProtocolError(RunError):
    """A scheme broke the rules of the node interface."""


class SilentPeerError(RunError):
    """A rank stopped answering, so the job can only be aborted."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the nearest."""
    choices = list(known)
    nearest = [c for c in choices if c.startswith(f"{name.lower()}_")]
    nearest = nearest or difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f"did you mean {' or '.join(nearest)}?" if nearest else f"choose from {', '.join(choices)}"
    return InputError(f"unknown {what} {name!r}; {hint}")


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Name the file in any error. The libraries raise all kinds of exception on a damaged one."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    except Exception as error:
        if getattr(error, "errno", None) == errno.EMFILE:
            raise InputError(f"{path}: too many files are open; raise the limit with `ulimit -n`") from None
        reason = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path}: the file is truncated or damaged ({reason})") from None
