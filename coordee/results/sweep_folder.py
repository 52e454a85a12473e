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

from coordee.errors import InputError
from coordee.inputs.problem_file import check_version
from coordee.inputs.stored import reading
from coordee.locks import locked
from coordee.model.units import Reals
from coordee.results import atomic
from coordee.results.run_folder import versions, write_json

SWEEP_VERSION = 3
Manifest = dict[str, Any]  # as JSON holds it
_SINCE_VERSION_3 = ("shared_settings",)
_LOCK = f"{atomic.SCRATCH_PREFIX}lock"
_NPY_HEADER_BYTES = 128  # NumPy pads it, so that the first axis can grow
_WORDS = {"True": "1", "False": "0", "": "nan"}


def claim(folder: Path, manifest_name: str, identity: Manifest, **state: object) -> Manifest:
    """Start a folder for this work, or check that it was started for the very same work. Return its manifest."""
    manifest = folder / manifest_name
    if not manifest.exists():
        atomic.check_writable(manifest)
        if folder.is_file():
            raise InputError(f"{folder} is a file, not a folder")
        if folder.exists() and any(not entry.name.startswith(atomic.SCRATCH_PREFIX) for entry in folder.iterdir()):
            raise InputError(f"{folder} is not empty, and has no {manifest_name} to resume; choose another folder")
        rewrite(manifest, {"format_version": SWEEP_VERSION, **identity, **state, "versions": versions()})
    stored = read_manifest(manifest)
    check_same(folder, stored, identity)
    return stored


def read_manifest(path: Path) -> Manifest:
    with reading(path):
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        check_version(stored["format_version"], SWEEP_VERSION)
    return dict(stored)


def check_same(folder: Path, stored: Manifest, identity: Manifest) -> None:
    for name, now in json.loads(json.dumps(identity)).items():
        then = stored.get(name, now if name in _SINCE_VERSION_3 else None)
        if isinstance(now, dict) and isinstance(then, dict) and now != then:
            name = next(
                key for key in sorted(now | then) if now.get(key) != then.get(key) or key not in now.keys() & then
            )
            now, then = now.get(name, "unset"), then.get(name, "unset")
        if now != then:
            raise InputError(
                f"{folder} was started with other settings and cannot be resumed with these: "
                f"{name} was {then!s:.70}, and is now {now!s:.70}. Choose another folder"
            )


def rewrite(manifest: Path, contents: Manifest) -> None:
    with atomic.replacing(manifest) as scratch:
        write_json(scratch, contents)


def save_rows(path: Path, first: int, rows: NDArray[Any]) -> None:
    """Write these rows of a growing .npy file. Its header comes last, and so never promises too many."""
    with path.open("r+b" if first else "wb") as file:
        file.seek(_NPY_HEADER_BYTES + first * rows[0].nbytes)
        file.write(rows.astype("<c16").tobytes())
        file.truncate()
        header = {"descr": "<c16", "fortran_order": False, "shape": (first + len(rows), *rows.shape[1:])}
        file.seek(0)
        np.lib.format.write_array_header_1_0(file, header)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def locked_for_writing(folder: Path) -> Iterator[None]:
    path = folder / _LOCK
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(path, wait_s=0))
        except TimeoutError:
            raise InputError(f"another sweep is writing to {folder}") from None
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


@contextmanager
def appending(folder: Path, header: list[str], rows_per_draw: int) -> Iterator[tuple[BinaryIO, int]]:
    """Yield draws.csv, cut back to its last whole draw, and how many draws it holds."""
    path, first_line = folder / "draws.csv", (",".join(header) + "\n").encode()
    atomic.check_writable(path)
    with locked_for_writing(folder), path.open("a+b") as file:
        file.seek(0)
        found = file.readline()
        if not first_line.startswith(found):
            raise InputError(f"{path} has been changed: its header is not this sweep's")
        file.write(first_line[len(found) :])
        file.seek(len(first_line))
        draws, whole_bytes = _count_draws(file, rows_per_draw)
        file.truncate(len(first_line) + whole_bytes)
        yield file, draws


def whole_draws(folder: Path, header: list[str], rows_per_draw: int) -> int:
    """Return how many draws draws.csv holds, and leave it as it is."""
    if not (folder / "draws.csv").exists():
        return 0
    with (folder / "draws.csv").open("rb") as file:
        if not ",".join(header).startswith(file.readline().decode("utf-8-sig").rstrip("\r\n")):
            raise InputError("draws.csv has been changed: its header is not this sweep's")
        return _count_draws(file, rows_per_draw)[0]


def _count_draws(file: BinaryIO, rows_per_draw: int) -> tuple[int, int]:
    """Return the whole draws from here on, and their bytes."""
    draws = whole_bytes = 0
    while len(lines := list(itertools.islice(file, rows_per_draw))) == rows_per_draw and lines[-1][-1:] == b"\n":
        draws, whole_bytes = draws + 1, whole_bytes + sum(map(len, lines))
    return draws, whole_bytes


def append(file: BinaryIO, lines: str) -> None:
    file.write(lines.encode())
    file.flush()
    os.fsync(file.fileno())


def blocks(folder: Path, rows_per_block: int, rows: int, columns: range) -> Iterator[Reals]:
    """Yield these columns of draws.csv as numbers. The file may grow between blocks."""
    with (folder / "draws.csv").open(encoding="utf-8") as file:
        wanted = itertools.islice(file, 1, 1 + rows)
        while lines := list(itertools.islice(wanted, rows_per_block)):
            text = "".join(lines).replace("\n", ",\n")
            for word, number in [*_WORDS.items()] * 2:  # twice, since neighbours share a comma
                text = text.replace(f",{word},", f",{number},")
            yield np.loadtxt(text.split("\n"), delimiter=",", quotechar='"', comments=None, usecols=columns, ndmin=2)
