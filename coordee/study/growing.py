"""Growing a sweep by further values or schemes, without solving its finished rows again."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coordee.common.errors import reading
from coordee.results import sweep_folder
from coordee.results.result import FURTHER_SCALARS
from coordee.study.design import Design
from coordee.study.evaluation import Finished
from coordee.study.layout import Layout
from coordee.study.stored_sweep import StoredSweep


@dataclass(frozen=True)
class Earlier:
    """A stored sweep whose cases are some of a design's."""

    sweep: StoredSweep
    usable: dict[int, int]  # the stored number of each case whose rows a fresh sweep would give, by its new number
    has_precoders: bool

    @classmethod
    def within(cls, design: Design, folder: Path, columns: tuple[str, ...]) -> "Earlier | None":
        """Return None unless the folder holds a smaller sweep. One with other settings is refused."""
        if not (folder / "sweep.json").exists():
            return None
        manifest = sweep_folder.read_manifest(folder / "sweep.json")
        with reading(folder / "sweep.json"):
            stored = Layout.of(manifest)
        numbers = {(repr(sorted(case.point.items())), case.entry.label): n for n, case in enumerate(design.cases)}
        places = [numbers.get((repr(sorted(point.items())), label), -1) for point, label in stored.cases]
        if -1 in places or places == list(numbers.values()):
            return None
        part = design.of_cases(places)
        part.check_same(folder, manifest)

        has_columns = set(columns) - set(stored.columns) <= set(FURTHER_SCALARS)  # those are blank where they are new
        revised = part.revised_since(manifest.get("revisions", {}))
        usable = {new: old for old, new in enumerate(places) if has_columns and stored.cases[old][1] not in revised}
        sweep, has_precoders = StoredSweep.of(folder), manifest.get("precoders", False)
        if has_precoders:
            saved = {new: sweep_folder.saved_rows(folder / stored.precoders_file(old)) for new, old in usable.items()}
            usable = {new: old for new, old in usable.items() if len(saved[new]) >= len(sweep.layout.draws)}
        return cls(sweep, usable, has_precoders)

    @property
    def is_all_usable(self) -> bool:
        return len(self.usable) == len(self.sweep.layout.cases)

    def files(self) -> list[Path]:
        """Return what the grown sweep replaces."""
        names = {
            "sweep.json",
            "draws.csv",
            "summary.csv",
            *(self.sweep.layout.array_files if self.has_precoders else ()),
        }
        return [path for name in sorted(names) if (path := self.sweep.folder / name).exists()]

    def filling(self, work: Iterator[Finished], layout: Layout, done: int) -> Iterator[Finished]:
        """Complete the rows that were left empty for the usable cases, from the draw after the first `done`."""
        for _ in self.sweep.numbers():  # this refuses a table that has been changed
            pass
        stored, cases = itertools.islice(self.sweep.texts(), done, None), len(layout.cases)
        for finished in work:
            lines, arrays = finished.lines.split("\n")[:-1], finished.arrays
            for first in range(0, len(lines), cases):
                rows = next(stored)
                for new, old in self.usable.items():
                    lines[first + new] += ",".join(rows[old].get(column, "") for column in layout.columns)
            draws = slice(done, done := done + len(lines) // cases)
            for new, old in self.usable.items() if self.has_precoders else ():
                saved = sweep_folder.saved_rows(self.sweep.folder / self.sweep.layout.precoders_file(old))
                arrays[layout.precoders_file(new)] = np.array(saved[draws])
            yield finished._replace(lines="\n".join([*lines, ""]))
