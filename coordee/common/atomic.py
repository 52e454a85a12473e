"""Atomic writes: a result appears completely or not at all, and keeps the permissions of what it replaces."""

import json
import os
import shutil
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from coordee.common.errors import InputError
from coordee.common.locks import locked
from coordee.common.notes import say

SCRATCH_PREFIX = ".partial-"
# In the scratch folder of an exchange. Once _BIN, which takes the old entries, exists, the exchange is committed.
_BIN, _OLD_NAMES, _LOCK = (f"{SCRATCH_PREFIX}{name}" for name in ("replaced", "old-names", "exchanging"))
_LONGEST_WAIT_S = 60.0


def is_protected(path: Path) -> bool:
    """Return whether a path is write-protected. Its mode is checked too, since `os.access` allows root everything."""
    return not (os.access(path, os.W_OK) and path.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))


def check_writable(path: Path) -> None:
    """Raise InputError if a path cannot be written, so that a long run fails before it starts."""
    target = Path(os.path.realpath(path))
    if target.exists() and is_protected(target):
        raise InputError(f"{path} is write-protected; it is left alone")
    if target.is_dir():
        return
    parent = next(folder for folder in target.parents if folder.exists())
    if not parent.is_dir():
        raise InputError(f"cannot write {path}: {parent} is a file")
    if is_protected(parent):
        raise InputError(f"cannot write {path}: no permission to write in {parent}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file with the same suffix, which becomes `path` if all goes well."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f"{SCRATCH_PREFIX}{os.urandom(6).hex()}{path.suffix}")
    try:
        if target.exists():
            scratch.touch()
            shutil.copymode(target, scratch)
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder from which entries can be renamed into `folder`."""
    target = Path(os.path.realpath(folder))
    inside = target.exists() and (is_protected(target.parent) or os.path.ismount(target))
    scratch = (target if inside else target.parent) / f"{SCRATCH_PREFIX}{os.getpid()}-{os.urandom(4).hex()}"
    scratch.mkdir(0o700 if target.exists() else 0o777, parents=True)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def exchange(folder: Path, scratch: Path, old: Sequence[Path]) -> None:
    """Put the entries of `scratch` in place of `old`, or change nothing.

    If the process is killed midway, `finish_exchange` completes the exchange. The folder itself is kept, so its
    mode and owner stay, and it remains valid as a shell's working directory.
    """
    target = Path(os.path.realpath(folder))
    if not target.exists():
        scratch.rename(target)
        return
    for entry in old:
        if (successor := scratch / entry.name).exists() and successor.is_dir() == entry.is_dir():
            shutil.copymode(entry, successor)
    inside = scratch.rename(target / scratch.name)  # where the next command will look
    with locked(inside / _LOCK):
        (inside / _OLD_NAMES).write_text(json.dumps([entry.name for entry in old]), encoding="utf-8")
        (inside / _BIN).mkdir()
        done = []
        try:
            for source, destination in _moves_left(inside):
                shutil.move(source, destination)
                done.append((source, destination))
        except BaseException:
            for source, destination in reversed(done):
                shutil.move(destination, source)
            (inside / _BIN).rmdir()
            inside.rename(scratch)
            raise
        _clear_away(inside)


def finish_exchange(folder: Path) -> None:
    """Complete an exchange that was killed between its moves."""
    bins = folder.glob(f"{SCRATCH_PREFIX}*/{_BIN}")
    for scratch in [path.parent for path in bins if not (path.is_symlink() or path.parent.is_symlink())]:
        try:
            with locked(scratch / _LOCK, _LONGEST_WAIT_S, f"another process that is writing to {folder}"):
                if (scratch / _BIN).exists():
                    say(f"{folder} was left half replaced; finishing that first")
                    for source, destination in _moves_left(scratch):
                        shutil.move(source, destination)
                _clear_away(scratch)
        except OSError as error:
            raise InputError(f"{folder} was left half replaced, and that cannot be finished: {error}") from None


def _moves_left(scratch: Path) -> list[tuple[Path, Path]]:
    """Return the moves that remain in an exchange, as pairs of source and destination.

    JSON files identify a result folder. They leave first and arrive last, so a partial exchange never looks valid.
    """
    target, bin_, listing = scratch.parent, scratch / _BIN, scratch / _OLD_NAMES
    names = json.loads(listing.read_bytes()) if listing.exists() else []
    old = [entry for entry in entries(target) if entry.name in names and not (bin_ / entry.name).exists()]
    leaving = [(entry, bin_ / entry.name) for entry in sorted(old, key=lambda entry: entry.suffix != ".json")]
    new = sorted(entries(scratch), key=lambda entry: entry.suffix == ".json")
    return leaving + [(entry, target / entry.name) for entry in new]


def _clear_away(scratch: Path) -> None:
    """Delete the scratch folder of a finished exchange."""
    (scratch / _OLD_NAMES).unlink(missing_ok=True)  # first, or the new entries could be taken for the old
    shutil.rmtree(scratch, ignore_errors=True)


def entries(folder: Path) -> list[Path]:
    """Return a folder's entries in order, without scratch files."""
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith(SCRATCH_PREFIX))
