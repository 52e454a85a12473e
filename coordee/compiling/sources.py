"""The source files on which compiled code can depend. Numba copies in every constant and function that it reads."""

import hashlib
import time
from functools import cache
from pathlib import Path

# Every file counts, except in these folders. They compile nothing, and no module that does may import them, as
# tests/compiling/test_cache.py checks. A folder that is missing here only costs a needless compilation.
ABOVE_COMPILED_CODE = frozenset({"cli", "report", "reproduction", "study"})
_PACKAGE = Path(__file__).parent.parent
_LOADED_AT_S = time.time()


@cache
def _files() -> list[Path]:
    found = (path for path in _PACKAGE.rglob("*.py") if path.is_file())  # an editor's lock is a broken symlink
    return sorted(path for path in found if path.relative_to(_PACKAGE).parts[0] not in ABOVE_COMPILED_CODE)


@cache
def digest() -> bytes:
    """Return a hash of all the source files on which compiled code can depend."""
    hasher = hashlib.sha256()
    for path in _files():
        hasher.update(path.relative_to(_PACKAGE).as_posix().encode() + hashlib.sha256(path.read_bytes()).digest())
    return hasher.digest()


def edited_since_import() -> Path | None:
    """Return a file that may differ from the module in memory, as in a notebook. No digest then describes the code."""
    now_s = time.time()  # a time in the future comes from another machine's clock
    return next((path for path in _files() if not path.exists() or _LOADED_AT_S < path.stat().st_mtime <= now_s), None)
