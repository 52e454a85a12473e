"""Sweep folders. draws.csv grows by whole draws, in order, so it is also the record of what is done."""

import itertools
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from coordee.common import atomic
from coordee.common.errors import InputError, reading
from coordee.common.locks import locked
from coordee.inputs.problem_file import check_version
from coordee.model.units import Complexes
from coordee.results.run_folder import versions, write_json

SWEEP_VERSION = 4  # of a tuned sweep, which an earlier release would resume without tuning; any other is 3
Manifest = dict[str, Any]  # as JSON holds it
_SINCE_VERSION_3 = ("shared_settings",)
_LOCK = f"{atomic.SCRATCH_PREFIX}lock"
_NPY_HEADER_BYTES = 128  # NumPy pads it, so that the first axis can grow
_SHOWN = 70  # characters of a value in an error


def claim(folder: Path, manifest_name: str, identity: Manifest, **state: object) -> Manifest:
    """Start a folder for this work unless it has been started, and return its manifest."""
    manifest = folder / manifest_name
    if not manifest.exists():
        atomic.check_writable(manifest)
        if folder.is_file():
            raise InputError(f"{folder} is a file, not a folder")
        if folder.exists() and atomic.entries(folder):
            raise InputError(f"{folder} is not empty, and has no {manifest_name} to resume; choose another folder")
        version = SWEEP_VERSION if "tuning" in identity else 3
        rewrite(manifest, {"format_version": version, **identity, **state, "versions": versions()})
    return read_manifest(manifest)


def read_manifest(path: Path) -> Manifest:
    with reading(path):
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        check_version(stored["format_version"], SWEEP_VERSION)
    return dict(stored)


def check_same(folder: Path, stored: Manifest, identity: Manifest) -> None:
    """Raise InputError if the folder was started with other settings."""
    for name, now in json.loads(json.dumps(identity)).items():
        if (then := stored.get(name, now if name in _SINCE_VERSION_3 else None)) != now:
            raise cannot_resume(folder, _first_difference(name, then, now))


def cannot_resume(folder: Path, reason: str) -> InputError:
    return InputError(
        f"{folder} was started with other settings and cannot be resumed with these: {reason}. Choose another folder"
    )


def _first_difference(name: str, then: object, now: object) -> str:
    if isinstance(then, dict) and isinstance(now, dict):
        key = next(key for key in sorted(now | then) if now.get(key, "unset") != then.get(key, "unset"))
        return _first_difference(key, then.get(key, "unset"), now.get(key, "unset"))
    if isinstance(then, list) and isinstance(now, list) and str(then)[:_SHOWN] == str(now)[:_SHOWN]:
        place, pair = next((n, pair) for n, pair in enumerate(itertools.zip_longest(then, now)) if pair[0] != pair[1])
        return _first_difference(f"{name}[{place}]", *pair)
    return f"{name} was {then!s:.{_SHOWN}}, and is now {now!s:.{_SHOWN}}"


def rewrite(manifest: Path, contents: Manifest) -> None:
    with atomic.replacing(manifest) as scratch:
        write_json(scratch, contents)


def save_rows(path: Path, first: int, rows: NDArray[Any]) -> None:
    """Write these rows of a growing .npy file. The header is written last, so it never counts missing rows."""
    with path.open("r+b" if first else "wb") as file:
        file.seek(_NPY_HEADER_BYTES + first * rows[0].nbytes)
        file.write(rows.astype("<c16").tobytes())
        file.truncate()
        header = {"descr": "<c16", "fortran_order": False, "shape": (first + len(rows), *rows.shape[1:])}
        file.seek(0)
        np.lib.format.write_array_header_1_0(file, header)
        file.flush()
        os.fsync(file.fileno())


def saved_rows(path: Path) -> Complexes:
    """Return what `save_rows` has written, without reading it."""
    with reading(path):
        return np.load(path, mmap_mode="r", allow_pickle=False) if path.exists() else np.zeros(0, complex)


@contextmanager
def locked_for_writing(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, or raise InputError if another sweep holds it."""
    path = folder / _LOCK
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(path))
        except TimeoutError:
            raise InputError(f"another sweep is writing to {folder}") from None
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


@contextmanager
def appending(folder: Path, header: str, rows: int) -> Iterator[BinaryIO]:
    """Yield draws.csv, cut back to so many rows."""
    atomic.check_writable(folder / "draws.csv")
    with (folder / "draws.csv").open("a+b") as file:
        file.seek(0)
        file.truncate(sum(map(len, itertools.islice(file, 1 + rows))) if rows else 0)
        append(file, "" if rows else f"{header}\n")
        yield file


def append(file: BinaryIO, lines: str) -> None:
    file.write(lines.encode())
    file.flush()
    os.fsync(file.fileno())
