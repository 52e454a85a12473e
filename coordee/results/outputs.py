"""Safe output paths: a result never replaces an input, or a file that coordee cannot show that it wrote."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from coordee.common import atomic
from coordee.common.errors import InputError
from coordee.environment.sources import file_digest
from coordee.results import recognition
from coordee.results.run_folder import SCHEME_FILE, write_json

CHECKSUMS = "checksums.json"
_KEPT = "kept-"


@dataclass(frozen=True)
class Output:
    """A file or folder to be written, and the inputs that it must not replace."""

    path: Path
    overwrite: bool
    inputs: Sequence[Path] = ()

    def check_spares_inputs(self, *replaced: Path) -> None:
        """Raise InputError if one of these paths is an input."""
        for path in replaced:
            for given in self.inputs:
                if path.exists() and given.exists() and path.samefile(given):
                    also = "" if path == given else f" {given}"
                    raise InputError(f"{path} is the input{also}, which no output may replace; choose another --out")

    def check_file(self) -> None:
        """Raise InputError unless the output may be written as a single file."""
        path = self.path
        self.check_spares_inputs(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder")
        if path.exists():
            ours = recognition.is_single_file(path) and _is_ours(path, _listed(path.parent))
            if not (path.is_file() and (ours or not path.stat().st_size)):
                raise InputError(f"{path} exists already, and is not as coordee wrote it; it is left alone")
            if not self.overwrite:
                raise InputError(f"{path} exists already; choose another name, or pass --overwrite")
        atomic.check_writable(path)

    @contextmanager
    def new_file(self) -> Iterator[Path]:
        """Yield a scratch file, which replaces the output atomically if no error occurs."""
        self.check_file()
        with atomic.replacing(self.path) as scratch:
            yield scratch
        if (listed := _listed(self.path.parent)) is not None and self.path.name in (*listed, *recognition.VIEWS):
            _list(self.path, self.path)

    @contextmanager
    def addition(self, name: str) -> Iterator[Path]:
        """Yield a scratch file, which is added to the saved folder under this name."""
        with atomic.replacing(self.path / name) as scratch:
            yield scratch
            _list(self.path / name, scratch)

    def check_folder(self) -> list[Path]:
        """Raise InputError unless the output may be written as a folder. Return the entries that would be replaced."""
        folder = self.path
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder")
        self.check_spares_inputs(folder)
        atomic.finish_exchange(folder)
        atomic.check_writable(folder)
        old = atomic.entries(folder) if folder.exists() else []
        if old and not self.overwrite:
            raise InputError(f"{folder} is not empty; choose another folder, or pass --overwrite")
        if old:
            self._check_replaceable(folder)
        return [entry for entry in old if not _is_kept(entry)]

    def _check_replaceable(self, folder: Path) -> None:
        listed = _listed(folder)
        for entry in atomic.entries(folder):
            if folder == self.path and _is_kept(entry):
                continue
            self.check_spares_inputs(entry)
            expected = entry.name in (*(listed or recognition.NAMES), *recognition.VIEWS, CHECKSUMS) or entry.is_dir()
            if entry.is_symlink() or not expected or not _is_ours(entry, listed):
                fault = "has been changed" if entry.name in (listed or ()) else "coordee cannot show that it wrote"
                raise InputError(f"{folder} holds {entry.name}, which {fault}; move it, or choose another folder")
            atomic.check_writable(entry)
            if entry.is_dir():
                self._check_replaceable(entry)

    @contextmanager
    def new_folder(self) -> Iterator[Path]:
        """Yield a scratch folder, whose entries become the output's if all goes well."""
        with atomic.scratch_folder(self.path) as scratch:
            yield scratch
            old = self.check_folder()
            _write_checksums(scratch)
            kept = _keep_unproven_schemes(self.path, scratch) if old else []
            atomic.exchange(self.path, scratch, old)
        for name in kept:
            warnings.warn(f"the old run's scheme may have been edited, so it is kept as {name}", stacklevel=1)


def _list(path: Path, contents: Path) -> None:
    """Add a file to its folder's checksums."""
    with atomic.replacing(path.with_name(CHECKSUMS)) as scratch:
        write_json(scratch, (_listed(path.parent) or {}) | {path.name: file_digest(contents)})


def _write_checksums(folder: Path) -> None:
    entries = atomic.entries(folder)
    for entry in filter(Path.is_dir, entries):
        _write_checksums(entry)
    write_json(
        folder / CHECKSUMS, {entry.name: "folder" if entry.is_dir() else file_digest(entry) for entry in entries}
    )


def _listed(folder: Path) -> dict[str, str] | None:
    """Return the checksums that coordee left in a folder, if it left any."""
    try:
        listed = json.loads((folder / CHECKSUMS).read_bytes())
    except (OSError, ValueError):
        return None
    ours = isinstance(listed, dict) and ({"result.json", "log.npz"} <= listed.keys() or "compare.json" in listed)
    return listed if ours else None


def _is_ours(entry: Path, listed: dict[str, str] | None) -> bool:
    """Return whether coordee wrote this entry, going by its checksum or, without one, by its contents."""
    if listed is None:
        return recognition.is_recognised(entry)
    if entry.name in listed:
        return listed[entry.name] == ("folder" if entry.is_dir() else entry.is_file() and file_digest(entry))
    return entry.name == CHECKSUMS or recognition.is_single_file(entry)


def _is_kept(entry: Path) -> bool:
    return entry.name.startswith(_KEPT) and entry.name.endswith(SCHEME_FILE)


def _keep_unproven_schemes(folder: Path, scratch: Path) -> list[Path]:
    """Keep each copied scheme file that has no checksum and differs from the new run's. Return the new paths.

    Without a checksum, nothing shows whether the user has edited the copy.
    """
    known = {path.read_bytes() for path in (*scratch.rglob(SCHEME_FILE), *filter(_is_kept, atomic.entries(folder)))}
    kept = []
    for path in sorted(folder.rglob(SCHEME_FILE)):
        if _listed(path.parent) is None and (code := path.read_bytes()) not in known:
            kept.append(folder / f"{_KEPT}{file_digest(path)[:8]}-{SCHEME_FILE}")
            (scratch / kept[-1].name).write_bytes(code)
    return kept
