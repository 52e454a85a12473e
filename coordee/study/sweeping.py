"""Running a sweep in its folder: starting, resuming, extending or growing it."""

import itertools
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from coordee.errors import InputError, unknown
from coordee.model.settings import Options
from coordee.notes import say
from coordee.results import atomic, sweep_folder
from coordee.results.csv_file import write_table
from coordee.results.result import Table
from coordee.results.sweep_folder import Manifest
from coordee.study import history
from coordee.study.design import Design
from coordee.study.evaluation import Evaluator, Finished
from coordee.study.growing import Earlier
from coordee.study.layout import RATES, Layout
from coordee.study.stored_sweep import StoredSweep, Totals
from coordee.study.workers import Workers
from coordee.words import counted

ShowProgress = Callable[[int, int], None]
_TASKS_PER_WORKER = 4
_GROWING = f"{atomic.SCRATCH_PREFIX}growing"


@dataclass(frozen=True)
class Sweeper:
    design: Design
    workers: Workers
    reference: str | None = None
    keeps_precoders: bool = False
    keeps_history: bool = False
    show: ShowProgress = lambda done, total: None

    def run(self, folder: Path) -> Table:
        """Finish draws.csv, then write summary.csv and return its rows."""
        if self.reference not in (None, *self.design.labels):
            raise unknown("scheme to refer to", str(self.reference), self.design.labels)
        columns = (*self.design.scalars(), *(history.COLUMNS if self.keeps_history else ()), RATES)
        earlier = Earlier.within(self.design, folder, columns)
        if earlier is None:
            return self._finish(folder, self._claim(folder, columns), None)

        # The larger sweep grows in a folder of its own, so that the earlier one stays whole until it is done.
        self._check_only_grows(folder, sweep_folder.read_manifest(folder / "sweep.json"))
        work = folder / _GROWING
        with sweep_folder.locked_for_writing(folder):
            try:
                manifest = self._claim(work, columns)
            except InputError:  # it is left from an attempt to grow in another way
                shutil.rmtree(work)
                manifest = self._claim(work, columns)
            say(f"{folder} grows, and keeps {counted(len(earlier.usable) * len(earlier.sweep.layout.draws), 'row')}")
            rows = self._finish(work, manifest, earlier)
            if not earlier.is_all_usable and earlier.sweep.layout.draws:
                kept = _set_aside(folder)
                warnings.warn(
                    f"an earlier release's rows in {folder} were solved again, and are kept as {kept}", stacklevel=1
                )
            atomic.exchange(folder, work, earlier.files())
            shutil.rmtree(work)
        return rows

    def _claim(self, folder: Path, columns: tuple[str, ...]) -> Manifest:
        design = self.design
        state = {"draws": len(design.draws), "revisions": design.revisions(), "precoders": self.keeps_precoders}
        manifest = sweep_folder.claim(folder, "sweep.json", design.identity(), **state, columns=columns)
        self._check_only_grows(folder, manifest)
        return manifest

    def _check_only_grows(self, folder: Path, manifest: Manifest) -> None:
        changes = {
            f"draws was {manifest['draws']}, and can only grow": len(self.design.draws) < manifest["draws"],
            "--precoders differs": self.keeps_precoders != manifest.get("precoders", False),
            "--history differs": self.keeps_history != (history.BY_KIND in manifest.get("columns", ())),
        }
        for change in filter(changes.get, changes):
            raise InputError(f"{folder} was started with other settings and cannot be resumed with these: {change}")

    def _finish(self, folder: Path, manifest: Manifest, earlier: Earlier | None) -> Table:
        total, revised = len(self.design.draws), self.design.revised_since(manifest.get("revisions", {}))
        layout = Layout.of(manifest | {"draws": total})
        for note in self.design.notes:
            say(note)
        with sweep_folder.appending(folder, layout.header, len(layout.cases)) as (file, done):
            if revised and done:
                fate = "they stay"
                if done < total:
                    fate, done = f"it starts again, and keeps the old rows as {_set_aside(folder)}", 0
                    file.seek(0)
                    file.truncate(len(file.readline()))
                warnings.warn(
                    f"the rows of {', '.join(revised)} in {folder} are an earlier release's; {fate}", stacklevel=1
                )
            if done < total:
                sweep_folder.rewrite(
                    folder / "sweep.json", manifest | {"draws": total, "revisions": self.design.revisions()}
                )
            totals, blocks = Totals(layout, self.reference), StoredSweep(folder, layout).numbers()
            for finished in self._append(folder, file, layout, done, earlier):
                # Sum up while the workers are busy, in blocks that do not depend on how they share the draws.
                while totals.count + layout.draws_per_block <= finished:
                    totals.add(next(blocks))
            for block in blocks:
                totals.add(block)
        rows = totals.rows()
        with atomic.replacing(folder / "summary.csv") as scratch:
            write_table(scratch, rows)
        return rows

    def _append(
        self, folder: Path, file: BinaryIO, layout: Layout, done: int, earlier: Earlier | None
    ) -> Iterator[int]:
        """Run the draws that are left, and yield the count as it grows."""
        evaluator, draws = Evaluator(self.design, layout, self.keeps_precoders), layout.draws
        work: Iterator[Finished] = self._solved(evaluator, draws[done:])
        if earlier and done < (known := len(earlier.sweep.layout.draws)):
            gaps = self._solved(replace(evaluator, skipped=frozenset(earlier.usable)), draws[done:known])
            work = itertools.chain(earlier.filling(gaps, layout, done), self._solved(evaluator, draws[known:]))
        if done < len(draws):
            self.show(done, len(draws))
        for lines, arrays in work:
            for name, rows in arrays.items():
                sweep_folder.save_rows(folder / name, done, rows)
            sweep_folder.append(file, lines)
            done += lines.count("\n") // len(self.design.cases)
            self.show(done, len(draws))
            yield done

    def _solved(self, evaluator: Evaluator, draws: range) -> Iterator[Finished]:
        if not draws:
            return
        slow, workers = evaluator.slow_cases(), self.workers.count
        for label, reason in {case.entry.label: reason for case, reason in slow}.items():
            say(f"{label} passes its messages one by one, which is slow: {reason}")
        per_task = min(evaluator.draws_per_task(len(slow)), max(8, len(draws) // (_TASKS_PER_WORKER * workers)))
        timeout_s, ended_s = Options.among(self.design.cases[0].settings).timeout_s, []
        for finished in self.workers.map(evaluator, draws, per_task, timeout_s):
            ended_s.append(time.monotonic())
            if slow and len(ended_s) == 2 * workers:  # the first task of each worker includes its start-up
                each_s = (ended_s[-1] - ended_s[workers - 1]) / workers / per_task
                left = max(len(draws) - len(ended_s) * per_task, 0)
                say(f"going by the first draws, expect about {each_s * left:,.0f} s more")
            yield finished


def _set_aside(folder: Path) -> str:
    name = next(name for n in itertools.count(1) if not (folder / (name := f"draws-earlier-{n}.csv")).exists())
    with atomic.replacing(folder / name) as scratch:
        shutil.copyfile(folder / "draws.csv", scratch)
    return name
