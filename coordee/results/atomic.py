"""Writing results so that they appear whole or not at all, and keep their place's permissions."""

import os
import shutil
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from coordee.errors import InputError

SCRATCH_PREFIX = ".partial-"


def is_protected(path: Path) -> bool:
    """The mode counts for root too, whom `access` allows everything."""
    return not (os.access(path, os.W_OK) and path.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))


def check_writable(path: Path) -> None:
    """Fail before a long run, not after it."""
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
    scratch = target.with_name(f"{SCRATCH_PREFIX}{os.getpid()}{path.suffix}")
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

    The folder itself stays, and with it its mode, its owner and any shell that stands in it.
    """
    target = Path(os.path.realpath(folder))
    if not target.exists():
        scratch.rename(target)
        return
    # JSON files say what a folder is. They leave first and come last, so no mixture passes for a result.
    new = sorted(scratch.iterdir(), key=lambda entry: entry.suffix == ".json")
    bin_ = scratch / f"{SCRATCH_PREFIX}replaced"
    bin_.mkdir()
    moves = [(entry, bin_ / entry.name) for entry in sorted(old, key=lambda entry: entry.suffix != ".json")]
    moves += [(entry, target / entry.name) for entry in new]
    for entry in old:
        if (successor := scratch / entry.name) in new and successor.is_dir() == entry.is_dir():
            shutil.copymode(entry, successor)
    done = []
    try:
        for source, destination in moves:
            shutil.move(source, destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            shutil.move(destination, source)
        raise
