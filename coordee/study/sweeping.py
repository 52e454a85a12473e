"""Running a sweep in its folder: starting, resuming, extending or growing it."""

import itertools
import shutil
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

from coordee.common import atomic
from coordee.common.errors import InputError, unknown
from coordee.common.notes import Note, say
from coordee.common.words import counted
from coordee.results import sweep_folder
from coordee.results.csv_file import line_of, write_table
from coordee.results.labels import Labels, check_distinct
from coordee.results.result import TIME_SCALARS, Table
from coordee.results.sweep_folder import Manifest
from coordee.settings.options import Options, without
from coordee.study import history
from coordee.study.crossings import can_cross, checked_level
from coordee.study.design import Design
from coordee.study.evaluation import Evaluator, Finished
from coordee.study.growing import Earlier
from coordee.study.layout import RATES, USER_LABELS, Choice, Layout
from coordee.study.stored_sweep import StoredSweep, Totals
from coordee.study.tasks import Tasks
from coordee.study.tuning import Tuner, with_choice
from coordee.study.workers import Workers

ShowProgress = Callable[[int, int, str], None]  # how many are done, of how many, and of what
_TASKS_PER_WORKER = 4
_GROWING = f"{atomic.SCRATCH_PREFIX}growing"


@dataclass(frozen=True)
class Sweeper:
    """Runs a design on the workers, and stores its rows in a folder."""

    design: Design
    workers: Workers
    reference: str | None = None
    keeps_precoders: bool = False
    keeps_history: bool = False
    show: ShowProgress = lambda done, total, what: None
    crossing: float | None = None
    passes_messages: bool = False
    user_labels: Labels = field(default_factory=dict)  # these replace the stored ones, and "" removes one

    def __post_init__(self) -> None:
        if self.crossing is not None:
            checked_level(self.crossing, [case.point for case in self.design.cases], self.design.labels)

    def run(self, folder: Path) -> Table:
        """Finish draws.csv, then write summary.csv and return its rows."""
        if self._reference() not in (None, *self.design.labels):
            raise unknown("scheme to refer to", str(self.reference), self.design.labels)
        columns = (*self.design.scalars(), *(history.COLUMNS if self.keeps_history else ()), RATES)
        atomic.finish_exchange(folder)
        earlier = Earlier.within(self.design, folder, columns)
        if earlier is None:
            return self._finish(folder, self._claim(folder, columns), None)
        # The larger sweep grows in a folder of its own, so that the earlier one stays whole until it is done.
        self._check_same_options(folder, before := sweep_folder.read_manifest(folder / "sweep.json"))
        self._check_keeps_draws(folder, earlier.sweep)
        work = folder / _GROWING
        with sweep_folder.locked_for_writing(folder):
            try:
                manifest = self._claim(work, columns)
            except InputError:
                say(f"an unfinished attempt to grow {folder} in another way is dropped")
                shutil.rmtree(work)
                manifest = self._claim(work, columns)
            say(f"{folder} grows, and keeps {counted(len(earlier.usable) * len(earlier.sweep.layout.draws), 'row')}")
            if self.design.tuning:
                manifest["choices"] = before.get("choices", {}) | manifest.get("choices", {})
            if "crossing" in before and can_cross(manifest["points"], self.design.varied[0]):
                manifest["crossing"] = before["crossing"]
            manifest[USER_LABELS] = before.get(USER_LABELS, {}) | manifest.get(USER_LABELS, {})
            rows = self._finish(work, manifest, earlier)
            if not earlier.is_all_usable and earlier.sweep.layout.draws:
                kept = _set_aside(folder)
                warnings.warn(
                    f"an earlier release's rows in {folder} were solved again, and are kept as {kept}", stacklevel=1
                )
            else:
                _put_in_order(folder, earlier.sweep)
            atomic.exchange(folder, work, earlier.files())
        return rows

    def _reference(self) -> str | None:
        """Return the reference scheme as typed. The user may have named it by its label."""
        by_label = {text: scheme for scheme, text in self.user_labels.items()}
        if self.reference is None or self.reference in self.design.labels:
            return self.reference
        return by_label.get(self.reference, self.reference)

    def _relabelled(self, folder: Path, manifest: Manifest) -> Manifest:
        """Store the user's labels beside any that the folder has, and return its manifest."""
        labels = {
            scheme: text for scheme, text in {**manifest.get(USER_LABELS, {}), **self.user_labels}.items() if text
        }
        check_distinct(self.design.labels, labels)
        manifest = without(manifest, [USER_LABELS]) | ({USER_LABELS: labels} if labels else {})
        if labels != (stored := sweep_folder.read_manifest(folder / "sweep.json")).get(USER_LABELS, {}):
            sweep_folder.rewrite(folder / "sweep.json", stored | {USER_LABELS: labels})
        return manifest

    def _claim(self, folder: Path, columns: tuple[str, ...]) -> Manifest:
        """Start the folder, or check that it holds this same sweep. Return its manifest."""
        design = self.design
        state = {"draws": len(design.draws), "revisions": design.revisions(), "precoders": self.keeps_precoders}
        if self.passes_messages:
            state["messages"] = True
        manifest = sweep_folder.claim(folder, "sweep.json", design.identity(), **state, columns=columns)
        design.check_same(folder, manifest)
        self._check_same_options(folder, manifest)
        return manifest

    def _check_same_options(self, folder: Path, manifest: Manifest) -> None:
        if self.keeps_precoders != manifest.get("precoders", False):
            raise sweep_folder.cannot_resume(folder, "--precoders differs")
        if self.passes_messages != manifest.get("messages", False):  # after an edit to a scheme, the rows may differ
            raise sweep_folder.cannot_resume(folder, "--messages differs")
        if self.keeps_history != (history.BY_KIND in manifest.get("columns", ())):
            raise sweep_folder.cannot_resume(folder, "--history differs")

    def _check_keeps_draws(self, folder: Path, stored: StoredSweep) -> None:
        if len(self.design.draws) < (done := len(stored.layout.draws)):
            raise InputError(
                f"{folder} has finished {counted(done, 'draw')}, and can only grow; ask for {done} or more"
            )

    def _finish(self, folder: Path, manifest: Manifest, earlier: Earlier | None) -> Table:
        """Tune if asked, solve the missing draws, and write summary.csv. Return its rows."""
        total = len(self.design.draws)
        with sweep_folder.locked_for_writing(folder):
            done = self._draws_to_keep(folder, manifest)
            manifest = self._relabelled(folder, manifest)
            layout = Layout.of(manifest | {"draws": total})
            if done < total:
                manifest = manifest | {"revisions": self.design.revisions()}
            if self.crossing is not None:
                manifest = manifest | {"crossing": float(self.crossing)}
                sweep_folder.rewrite(folder / "sweep.json", manifest)
            design = self._tuned(folder, manifest, layout) if self.design.tuning else self.design
            totals, blocks = Totals(layout, self._reference()), StoredSweep(folder, layout).numbers()
            with sweep_folder.appending(folder, line_of(layout.header), done * len(layout.cases)) as file:
                if done < total or manifest["draws"] != total:
                    sweep_folder.rewrite(folder / "sweep.json", manifest | {"draws": total})
                evaluator = Evaluator(design, layout, self.keeps_precoders, passes_messages=self.passes_messages)
                for finished in self._append(folder, file, evaluator, done, earlier):
                    # Sum up while the workers compute, in blocks that do not depend on how they share the draws.
                    while totals.count + layout.draws_per_block <= finished:
                        totals.add(next(blocks))
            for block in blocks:
                totals.add(block)
        rows = totals.rows()
        with atomic.replacing(folder / "summary.csv") as scratch:
            write_table(scratch, rows)
        return rows

    def _tuned(self, folder: Path, manifest: Manifest, layout: Layout) -> Design:
        """Return the design under each case's choice. Each goes into the manifest as soon as it is made."""
        tuner = Tuner(self.design, layout, self.passes_messages)
        keys, choices = layout.keys, manifest.get("choices", {})
        cases = dict(zip(keys, self.design.cases, strict=True))
        searches = [numbers for numbers in tuner.alike() if any(keys[number] not in choices for number in numbers)]

        def keep(found: tuple[list[int], Choice]) -> None:
            choices.update({keys[number]: found[1] for number in found[0]})
            manifest["choices"] = {key: choices[key] for key in keys if key in choices}
            sweep_folder.rewrite(folder / "sweep.json", manifest)

        if searches:
            self.show(0, len(searches), "tuned")
            made = self.workers.run(tuner, searches, keep, len(searches) == 1, self._timeout_s())
            for done, _ in enumerate(made, start=1):
                self.show(done, len(searches), "tuned")
        return replace(self.design, cases=[with_choice(cases[key], choices[key]["assignments"]) for key in keys])

    def _timeout_s(self) -> float:
        return Options.among(self.design.cases[0].settings).timeout_s

    def _draws_to_keep(self, folder: Path, manifest: Manifest) -> int:
        """Return how many of the stored draws can stay, and leave the folder's files agreeing on them."""
        stored = StoredSweep.of(folder)
        self._check_keeps_draws(folder, stored)
        _put_in_order(folder, stored)
        done, revised = len(stored.layout.draws), self.design.revised_since(manifest.get("revisions", {}))
        if revised and done:
            fate = "they stay"
            if done < len(self.design.draws):
                fate, done = f"it starts again, and keeps the old rows as {_set_aside(folder)}", 0
            warnings.warn(
                f"the rows of {', '.join(revised)} in {folder} are an earlier release's; {fate}", stacklevel=1
            )
        for name in sorted(stored.layout.array_files) if self.keeps_precoders and done else ():
            if len(saved := sweep_folder.saved_rows(folder / name)) < done:
                done, kept = len(saved), _set_aside(folder)
                warnings.warn(
                    f"{name} lacks draws, so those are solved again; the old rows are in {kept}", stacklevel=1
                )
            elif len(saved) > done > 0:  # the sweep was killed between writing the arrays and their rows
                sweep_folder.save_rows(folder / name, done - 1, saved[done - 1 : done].copy())
        return done

    def _append(
        self, folder: Path, file: BinaryIO, evaluator: Evaluator, done: int, earlier: Earlier | None
    ) -> Iterator[int]:
        """Run the draws that are left, and yield the count as it grows."""
        layout, draws = evaluator.layout, evaluator.layout.draws
        work: Iterator[Finished] = self._solved(folder, evaluator, draws[done:])
        if earlier and done < (known := len(earlier.sweep.layout.draws)):
            gaps = self._solved(folder, replace(evaluator, skipped=frozenset(earlier.usable)), draws[done:known])
            work = itertools.chain(earlier.filling(gaps, layout, done), self._solved(folder, evaluator, draws[known:]))
        if done < len(draws):
            self.show(done, len(draws), "draws")
        remarks = Counter[Note]()
        for finished in work:
            for name, rows in finished.arrays.items():
                sweep_folder.save_rows(folder / name, done, rows)
            sweep_folder.append(file, finished.lines)
            done += len(finished.draws)
            remarks.update(finished.remarks)
            self.show(done, len(draws), "draws")
            yield done
        for note, count in remarks.items():
            warnings.warn(f"in {counted(count, 'draw')}, {note.text}", stacklevel=1)

    def _solved(self, folder: Path, evaluator: Evaluator, draws: range) -> Iterator[Finished]:
        """Solve these draws on the workers, and yield the results in order."""
        if not draws:
            return
        slow, workers = evaluator.slow_cases(), self.workers.count
        for label, reason in {case.entry.label: reason for case, reason in slow}.items():
            say(f"{label} runs by message passing, which is slow: {reason}")
        most = min(evaluator.draws_per_task(), max(8, len(draws) // (_TASKS_PER_WORKER * workers)))
        is_time_varying = not set(TIME_SCALARS).isdisjoint(evaluator.layout.columns)
        name = zlib.crc32(repr((sorted(evaluator.skipped), self.design.revisions())).encode())
        tasks = Tasks(draws, most, folder, f"{name:08x}")
        is_small = len(draws) <= (1 if slow or is_time_varying else most)
        arrivals = self.workers.run(evaluator, tasks, tasks.keep, is_small, self._timeout_s())
        for number, finished in enumerate(tasks.in_order(arrivals), start=1):
            if slow and number == 2 * workers and finished.took_s:  # each worker's first task includes its start-up
                left_s = finished.took_s / len(finished.draws) * (draws.stop - finished.draws.stop) / workers
                say(f"going by the first draws, expect about {left_s:,.0f} s more")
            yield finished


def _put_in_order(folder: Path, stored: StoredSweep) -> None:
    if stored.tidied is not None:
        say(f"{folder / 'draws.csv'} was sorted or saved anew; it is put in order, and kept as {_set_aside(folder)}")
        with atomic.replacing(folder / "draws.csv") as scratch:
            scratch.write_bytes("".join([f"{line_of(stored.layout.header)}\n", *stored.tidied]).encode())


def _set_aside(folder: Path) -> str:
    """Copy draws.csv to an unused name, and return that name."""
    name = next(name for n in itertools.count(1) if not (folder / (name := f"draws-earlier-{n}.csv")).exists())
    with atomic.replacing(folder / name) as scratch:
        shutil.copyfile(folder / "draws.csv", scratch)
    return name
