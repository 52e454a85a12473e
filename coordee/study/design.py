"""What a sweep is to run: each point of a grid of settings, each scheme, and the same draws for all."""

import itertools
import json
import math
import types
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from coordee.backhaul.links import HEADER_BYTES
from coordee.common.errors import InputError
from coordee.common.notes import Note
from coordee.environment.problem import Problem
from coordee.environment.sources import Source, power_model
from coordee.environment.timeline import is_time_varying
from coordee.results import remarks, sweep_folder
from coordee.results.joint_scoring import SHARED_DATA
from coordee.results.result import FURTHER_SCALARS, SCALARS, TIME_SCALARS
from coordee.results.solving import options_for
from coordee.results.sweep_folder import Manifest
from coordee.runtime.scheme import Scheme
from coordee.schemes import registry
from coordee.settings.options import Options, Settings, layered, names_in, parse_settings, without
from coordee.settings.parsers import whole
from coordee.study import applicability
from coordee.study.entries import Entry, entries_of, own_settings_of
from coordee.study.tuning_draws import Tuning

_MOST_CASES = 100_000


@dataclass(frozen=True)
class Case:
    """One scheme at one point of the grid."""

    point: Settings  # the varied settings
    entry: Entry
    settings: Settings  # all of them


@dataclass(frozen=True)
class Design:
    """The cases and the channel draws of a sweep."""

    source: Source
    settings: Settings  # those that are set for all schemes
    cases: list[Case]
    draws: range
    notes: tuple[Note, ...] = ()
    tuning: Tuning | None = None

    @classmethod
    def of(
        cls,
        source: Source,
        settings: Settings,
        vary: Mapping[str, Sequence[object]],
        schemes: object,
        draws: int | None,
    ) -> "Design":
        """Return the design for the grid of all values in `vary`."""
        for name, values in vary.items():
            if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
                raise InputError(f"vary needs a list of values for {name}")
        if (points := math.prod(map(len, vary.values()))) > _MOST_CASES:
            raise InputError(f"the grid has {points:,} points, past the limit of {_MOST_CASES:,}")
        axes, own = [], own_settings_of(schemes)
        for name, values in vary.items():
            parsed = [parse_settings({name: value}, own) for value in values]
            if "draw" in parsed[0]:
                raise InputError("draw cannot be varied: a sweep runs over the draws already")
            if len(set(map(repr, parsed))) < len(parsed):
                raise InputError(f"a value of {name} is listed twice")
            if "wiring" in parsed[0] and len({_leaf(each, "wiring") for each in parsed}) < len(parsed):
                raise InputError("the varied graphs need names that differ, as in networkx.Graph(cables, name='tree')")
            axes.append([(name.strip().lower(), value) for value in values])
        return cls.at(source, settings, [dict(point) for point in itertools.product(*axes)], schemes, draws)

    @classmethod
    def at(
        cls, source: Source, settings: Settings, points: list[Settings], schemes: object, draws: int | None
    ) -> "Design":
        """Return the design for these points, after checking that every case can run."""
        if isinstance(schemes, Sequence) and not isinstance(schemes, str):
            # Other processes cannot be sent a module, but they can be sent its file.
            schemes = [s.__file__ if isinstance(s, types.ModuleType) else s for s in schemes]
        entries, cases = entries_of(schemes), []
        own = own_settings_of(schemes)
        chosen_draws = _draws(source, settings.get("draw", 0), draws)
        notes: list[Note] = []
        for point in points:
            varied = parse_settings(point, own)
            problem = source.problem(here := layered(settings, varied))
            shown = {name: _leaf(varied.get("own", {}) | varied, name) for name in point}
            for entry, inapplicable in zip(
                entries, applicability.inapplicable_settings(entries, here, problem), strict=True
            ):
                for name in sorted(names_in(entry.settings) & names_in(varied) - {"links"}):
                    if all(name in names_in(each.settings) for each in entries):
                        raise InputError(f"{name} is varied, but {entry.label} fixes it, and no scheme leaves it free")
                    notes.append(Note(f"{entry.label} keeps its own {name}, and runs once for all its values"))
                cases.append(Case(shown, entry, layered(without(here, inapplicable), entry.settings)))
                own_problem = (
                    source.problem(cases[-1].settings) if inapplicable or power_model(entry.settings) else problem
                )
                options_for(scheme := registry.find(entry.reference), cases[-1].settings, own_problem)
                notes += [applicability.note_on(name, entry, name in names_in(varied)) for name in sorted(inapplicable)]
                notes += remarks.on_partial_backhaul(cases[-1].settings)
                notes += remarks.on_settings(entry.label, scheme, cases[-1].settings, own_problem)
        return cls(source, settings, cases, chosen_draws, tuple(dict.fromkeys(notes)))

    def tuned(self, keeping: object, takes_all_draws: bool) -> "Design":
        """Return the design with draws set aside for tuning. If the user named no count, the rest are scored."""
        tuning, draws = Tuning.of(self.source, self.cases[0].settings, keeping), self.draws
        if takes_all_draws and draws.start < tuning.draws.start:
            draws = range(draws.start, tuning.draws.start)
        if draws.start < tuning.draws.stop and tuning.draws.start < draws.stop:
            raise InputError(
                f"draws {tuning.draws[0]} to {tuning.draws[-1]} of {self.source.name} are for tuning, and cannot be "
                f"scored too; ask for at most {tuning.draws.start} from draw 0"
            )
        return replace(self, draws=draws, notes=(*self.notes, *tuning.notes), tuning=tuning)

    def of_cases(self, numbers: Sequence[int]) -> "Design":
        return replace(self, cases=[self.cases[number] for number in numbers])

    @property
    def varied(self) -> list[str]:
        return list(self.cases[0].point)

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(case.entry.label for case in self.cases))

    def scalars(self) -> tuple[str, ...]:
        """Return the columns of numbers that these cases fill."""
        first = self.source.problem(self.cases[0].settings)
        has_time_varying_case = any(is_time_varying(first, Options.among(case.settings)) for case in self.cases)
        further = {name for case in self.cases for name in registry.find(case.entry.reference).about.columns}
        if any(registry.find(case.entry.reference).programs.transmits_jointly for case in self.cases):
            further.add(SHARED_DATA)
        if first.min_rate_bit_per_s is not None or any(case.settings.get("min_rate_bit_per_s") for case in self.cases):
            further.add("floors_met")
        if not has_time_varying_case and any(case.settings.get("flops_per_s") for case in self.cases):
            further.add("speedup")
        return (
            *SCALARS,
            *(TIME_SCALARS if has_time_varying_case else ()),
            *(name for name in FURTHER_SCALARS if name in further),
        )

    def revisions(self) -> dict[str, int]:
        """Return a number for each scheme that rises whenever a release changes its rows."""
        revisions = dict.fromkeys(self.labels, 1)
        first = self.source.problem(self.cases[0].settings)
        for case in self.cases:
            revision = _revision(registry.find(case.entry.reference), case.settings, first)
            revisions[case.entry.label] = max(revisions[case.entry.label], revision)
        return revisions

    def revised_since(self, stored: Mapping[str, int]) -> list[str]:
        return [label for label, number in self.revisions().items() if stored.get(label, 1) != number]

    def identity(self) -> dict[str, object]:
        """Return all that the rows depend on."""
        first = self.cases[0]
        entries = {case.entry.label: case.entry.reference for case in self.cases}
        wirings = (case.settings.get("wiring") for case in self.cases)
        fixed = {k: v for k, v in first.settings.items() if k not in (*first.point, *first.entry.settings)}
        return {
            "input": self.source.identity(),
            "settings": {"seed": 0} | {name: value for name, value in fixed.items() if name != "timeout_s"},
            "points": [case.point for case in self.cases[:: len(entries)]],
            "schemes": [[label, *_code(reference)] for label, reference in entries.items()],
            "shared_settings": {"seed": 0} | without(self.settings, ["timeout_s", *first.point]),
            "wirings": {graph["name"]: graph["cables"] for graph in wirings if isinstance(graph, dict)},
            **({"tuning": f"keeping {self.tuning.keeping or 'the best'}"} if self.tuning else {}),
        }

    def check_same(self, folder: Path, stored: Manifest) -> None:
        """Refuse to resume a folder whose rows depend on anything else, and name the file that has changed."""
        identity = json.loads(json.dumps(self.identity()))
        references = {case.entry.label: case.entry.reference for case in self.cases}
        if stored.get("input") != identity["input"]:
            raise sweep_folder.cannot_resume(folder, self.source.change_since(stored.get("input")))
        if (then_tuned := stored.get("tuning", "off")) != (now_tuned := identity.get("tuning", "off")):
            raise sweep_folder.cannot_resume(folder, f"tuning was {then_tuned}, and is now {now_tuned}")
        for name, edges in identity.pop("wirings").items():
            if stored.get("wirings", {}).get(name, edges) != edges:
                raise sweep_folder.cannot_resume(folder, f"the wiring {name} has changed")
        for part in ("settings", "shared_settings"):  # format 4 kept only a graph's name and links
            if isinstance(kept := stored.get(part, {}).get("wiring"), dict) and isinstance(
                graph := identity[part].get("wiring"), dict
            ):
                identity[part]["wiring"] = {key: graph.get(key) for key in kept}
        for (label, *then), (same_label, *now) in zip(stored.get("schemes", ()), identity["schemes"], strict=False):
            if label == same_label and then != now and isinstance(file := references[label], registry.SchemeFile):
                helpers = [Path(file.path).with_name(f"{name}.py") for name, _ in file.helpers]
                changed = (path for path, code in zip([file.path, *helpers], now, strict=True) if code not in then)
                raise sweep_folder.cannot_resume(folder, f"{next(changed, file.path)} has changed")
        sweep_folder.check_same(folder, stored, identity)


def _revision(scheme: Scheme, settings: Settings, problem: Problem) -> int:
    """Return a scheme's own revision, and one more for each correction to the runtime that affects these runs."""
    options = Options.among(settings)
    links = (options.links or {}).values()
    has_own_rates = options.rate_bit_per_s or any("rate_bit_per_s" in link for link in links)
    has_link_preset = any(link.get("backhaul") and link.get("header_bytes") is None for link in links)
    corrections = [
        has_link_preset and options.header_bytes not in (None, HEADER_BYTES),  # a preset leaves the header alone
        scheme.programs.quantisers.follow_snr and bool(options.quantised or options.loss),  # ranges are signalled
        problem.series is not None,  # a user's BS is chosen by mean power, and a link's common phase changes nothing
        options.speed_kmh is not None and bool(has_own_rates),  # signalling is what the links carried
    ]
    time_varying_revisions = scheme.about.revision_in_time - 1 if is_time_varying(problem, options) else 0
    has_min_rates = np.any(settings.get("min_rate_bit_per_s", problem.min_rate_bit_per_s))
    qos_revisions = scheme.about.revision_under_floors - 1 if has_min_rates else 0
    return scheme.about.revision + time_varying_revisions + qos_revisions + corrections.count(True)


def _code(reference: object) -> list[object]:
    return (
        [reference.source, *reference.helpers]
        if isinstance(reference, registry.SchemeFile)
        else [getattr(reference, "source", None)]
    )


def _leaf(settings: Settings, dotted: str) -> object:
    """Return the value of a dotted setting as a table shows it: a link by its preset, and a graph by its name."""
    value = settings
    for key in dotted.split("."):
        value = value[key]
    return value.get("backhaul", value.get("name", value)) if isinstance(value, dict) else value


def _draws(source: Source, first: int, wanted: int | None) -> range:
    """Return the indices of the draws to run, after checking that the source holds them."""
    stored = source.stored_draws()
    if wanted is None:
        if stored is None:
            raise InputError("say how many draws to run, with --draws")
        wanted = stored - first
    try:
        count = whole(1, 10**9)(wanted)
    except ValueError as expected:
        raise InputError(f"--draws must be {expected}, not {wanted!r}") from None
    if stored is not None and first + count > stored:
        raise InputError(f"--draws asks for {first + count} draws, but {source.name} holds {stored}")
    return range(first, first + count)
