"""Several schemes on one problem."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace

from coordee.backhaul.links import DEFAULT_BACKHAUL, names_a_backhaul
from coordee.common.errors import InputError, RunError, SilentPeerError
from coordee.common.notes import Note
from coordee.environment.problem import Problem
from coordee.environment.sources import power_model
from coordee.environment.timeline import Timeline
from coordee.ranks.pool import RankPool
from coordee.results import remarks, solving
from coordee.results.labels import Labels, with_label
from coordee.results.result import Result
from coordee.runtime.node import Watcher
from coordee.schemes import registry
from coordee.settings.graphs import has_lengths
from coordee.settings.options import Options, Settings, layered, without
from coordee.study import applicability
from coordee.study.entries import Entry, entries_of


@dataclass(frozen=True)
class ComparisonPlan:
    """Runs that have been checked, and not yet made."""

    runs: list[tuple[Entry, Problem, Settings]]
    notes: list[Note]
    user_labels: Labels = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, settings: Settings, schemes: object = None) -> "ComparisonPlan":
        notes, default = [], {}
        if not names_a_backhaul(settings):
            default = {"backhaul": DEFAULT_BACKHAUL}
            notes.append(Note(f"no backhaul is set, so times are for backhaul={DEFAULT_BACKHAUL}"))
        given, settings = settings, settings | default
        runs = []
        entries = _default_entries(settings, problem, notes) if schemes is None else entries_of(schemes)
        for entry, inapplicable in zip(
            entries, applicability.inapplicable_settings(entries, settings, problem), strict=True
        ):
            notes += [applicability.note_on(name, entry) for name in sorted(inapplicable)]
            own = power_model(dict.fromkeys(inapplicable) | entry.settings)
            shared = given if has_lengths(entry.settings.get("wiring")) else settings  # a preset would override lengths
            applied = layered(without(shared, inapplicable), entry.settings)
            scheme, own_problem = registry.find(entry.reference), problem.replace(**own) if own else problem
            solving.options_for(scheme, applied, own_problem)
            notes += remarks.on_settings(entry.label, scheme, applied, own_problem)
            runs.append((entry, own_problem, applied))
        return cls(runs, list(dict.fromkeys(notes)))

    @property
    def schemes(self) -> list[str]:
        """The schemes as typed."""
        return [entry.label for entry, _, _ in self.runs]

    def run(
        self, pool: RankPool | None, progress: Callable[[str], AbstractContextManager[Watcher]]
    ) -> tuple[list[Result], list[str]]:
        """Return the results, and a line for each scheme that failed. If all did, raise that."""
        results, failures = [], []
        for entry, problem, settings in self.runs:
            with progress(entry.label) as watch:
                try:
                    result = solving.solve(problem, entry.reference, settings, pool, watch, label=entry.label)
                except SilentPeerError:
                    raise
                except RunError as error:
                    failures.append(f"{entry.label} failed: {error}")
                    continue
            result = replace(result, _summary=result.summary() | {"scheme": entry.label})
            results.append(with_label(result, self.user_labels.get(entry.label)))
        if not results:
            raise RunError("; ".join(failures))
        return results, failures


def _default_entries(settings: Settings, problem: Problem, notes: list[Note]) -> list[Entry]:
    """Return the default schemes, without those that cannot honour the settings.

    The user did not ask for them by name, so leaving one out is a note and not an error.
    """
    options = Options.among(settings)
    entries = entries_of(
        registry.COMPARED_WHEN_TIME_VARYING if Timeline.of(problem, options) else registry.COMPARED_WHEN_STATIC
    )
    refused = {entry.label: registry.find(entry.reference).unhonoured(options, problem.demands()) for entry in entries}
    if all(refused.values()):
        names = sorted({name for names in refused.values() for name in names})
        raise InputError(f"none of the default schemes can honour all of {', '.join(names)}; choose with --scheme")
    notes += [
        Note(f"{label} is left out: it cannot honour {' or '.join(each)}") for label, each in refused.items() if each
    ]
    return [entry for entry in entries if not refused[entry.label]]
