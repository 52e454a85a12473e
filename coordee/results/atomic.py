"""Writing results so that they appear whole or not at all, and replace nothing unasked."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from coordee.errors import InputError

IsOurs = Callable[[Path], bool]


def check_writable(path: Path) -> None:
    """Fail before a long run, not after it."""
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir():
        raise InputError(f"cannot write {path}: {parent} is a file")
    if not os.access(parent, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {parent}")


def check_new_file(path: Path, overwrite: bool) -> None:
    check_writable(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already; choose another name, or pass --overwrite")


def check_new_folder(folder: Path, overwrite: bool, is_ours: IsOurs) -> None:
    check_writable(folder)
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if any(folder.iterdir()) and not overwrite:
        raise InputError(f"{folder} is not empty; choose another folder, or pass --overwrite")
    for entry in folder.iterdir():
        if not is_ours(entry):
            raise InputError(f"{folder} holds {entry.name}, which coordee did not write; it is left alone")


def _beside(path: Path, purpose: str) -> Path:
    return path.with_name(f".{purpose}-{os.getpid()}-{path.name}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file with the same suffix, which becomes `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _beside(path, "partial")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def new_folder(folder: Path, overwrite: bool, is_ours: IsOurs) -> Iterator[Path]:
    """Yield a scratch folder, which becomes `folder` if all goes well."""
    target = folder.resolve()
    scratch, old = _beside(target, "partial"), _beside(target, "replaced")
    scratch.mkdir(parents=True)
    try:
        yield scratch
        check_new_folder(folder, overwrite, is_ours)
        if target == Path.cwd() or target.is_mount():  # these cannot be swapped for another folder
            old.mkdir()
            for source, destination in ((target, old), (scratch, target)):
                for entry in list(source.iterdir()):
                    shutil.move(entry, destination)
        else:
            if target.exists():
                target.rename(old)
            scratch.rename(target)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
