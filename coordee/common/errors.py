"""The errors that coordee raises on purpose."""

import difflib
import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, a setting or an argument is wrong.

    The message names the cause. The command line prints it and exits with status 2.

    Parameters
    ----------
    *args
        The message, as for `ValueError`.

    Examples
    --------
    >>> import coordee
    >>> try:
    ...     coordee.solve(antenas=4)
    ... except coordee.InputError as error:
    ...     print(error)
    unknown setting 'antenas'; did you mean antennas?
    """


class RunError(RuntimeError):
    """A run could not finish, as when a scheme fails or deadlocks, or an MPI rank stops responding.

    The message names the cause. The command line prints it and exits with status 1.

    Parameters
    ----------
    *args
        The message, as for `RuntimeError`.
    """


class ProtocolError(RunError):
    """A scheme broke the rules of the node interface."""


class SilentPeerError(RunError):
    """A rank did not respond within the time-out, so the MPI job can only be aborted."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the nearest."""
    choices = list(known)
    nearest = [c for c in choices if c.startswith(f"{name.lower()}_")]
    nearest = nearest or difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f"did you mean {' or '.join(nearest)}?" if nearest else f"choose from {', '.join(choices)}"
    return InputError(f"unknown {what} {name!r}; {hint}")


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn any error while reading a file into an InputError that names the file.

    The libraries raise many kinds of exception on a damaged file.
    """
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
