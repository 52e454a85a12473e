"""The Python interface, which `coordee/__init__.py` exports."""

import os
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from coordee.common import atomic
from coordee.common.errors import InputError, SilentPeerError
from coordee.common.notes import Note, say, warning
from coordee.environment.problem import Problem
from coordee.environment.sources import Source
from coordee.environment.timeline import WORLD
from coordee.inputs.channels import Reading
from coordee.inputs.opening import files_named, open_input, understood
from coordee.inputs.traffic_file import Traffic
from coordee.ranks import launcher, mpi
from coordee.ranks.pool import RankPool
from coordee.report.tables import queue_warnings
from coordee.report.views import Comparison, Result
from coordee.results import compare_folder, remarks, run_folder, scoring, solving
from coordee.results.outputs import Output
from coordee.results.repeating import changes_since
from coordee.schemes import registry
from coordee.settings.options import OPTIONS, Options, Settings, parse_settings

if TYPE_CHECKING:
    from coordee.report.sweep_view import Sweep


def load_problem(
    source: Any = "macro",
    *,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    serving: Any = None,
    conjugate: bool = False,
    values: str | None = None,
    users: Any = None,
    busy: Traffic | None = None,
    **settings: Any,
) -> Problem:
    """Return the problem of a preset, a file, a run folder or an array of channels.

    The arguments are the command line's: `load_problem(h, axes="user,bs,antenna", noise_dbm=-95)`.
    """
    opened, merged = _opened(source, Reading(axes, variable, serving, conjugate, values, users), settings, busy)
    of_a_run = sorted(merged.keys() & OPTIONS.keys() - {"seed", "draw"})
    for name in of_a_run:
        if name in parse_settings(settings):
            raise InputError(f"{name} is a setting of a run, not of a problem; pass it to solve")
    if of_a_run:
        lost = " and ".join(of_a_run)
        warnings.warn(
            f"{opened.name} sets {lost}, which a Problem cannot hold; pass its path or name to solve", stacklevel=2
        )
    problem = opened.problem(merged)
    _warn(understood(opened, problem, merged)[1], stacklevel=3)
    return problem


def _opened(
    source: object, how: Reading, settings: Settings, busy: Traffic | None, own: Collection[str] = ()
) -> tuple[Source, Settings]:
    """`own` names the schemes' own settings. A scheme that has one called `busy` keeps that keyword."""
    if "busy" in own and np.isscalar(busy):
        settings, busy = settings | {"busy": busy}, None
    return open_input(source, how, parse_settings(settings, own), busy)


def _warn(notes: Iterable[Note], stacklevel: int, otherwise: Callable[[Note], None] = lambda note: None) -> None:
    for note in dict.fromkeys(notes):
        if note.is_warning or note.is_change:
            warnings.warn(note.text, stacklevel=stacklevel)
        else:
            otherwise(note)


def solve(
    problem: Any = "macro",
    scheme: Any = "paper",
    *,
    comm: Any = None,
    native: bool | None = None,
    profile: bool | None = None,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    serving: Any = None,
    conjugate: bool = False,
    values: str | None = None,
    users: Any = None,
    busy: Traffic | None = None,
    **settings: Any,
) -> Result:
    """Run a scheme on a Problem, or on anything that `load_problem` takes.

    `scheme` is a name, the path of a `.py` file, or an object with `controller` and `station`.
    With `comm`, every rank of it makes this call and gets the result, or the same error. Only rank 0's
    problem and settings count, so the others may pass None for the problem.
    """

    def lead(pool: RankPool | None) -> Result:
        how = Reading(axes, variable, serving, conjugate, values, users)
        own, flags = registry.find(scheme).accepts.own_settings, {"native": native, "profile": profile}
        for name in own.keys() & flags.keys():  # a scheme's own setting keeps its name
            settings.update({} if (value := flags.pop(name)) is None else {name: value})
        source, merged = _opened(problem, how, settings, busy, own)
        given = source.problem(merged)
        _warn(source.remarks(given, merged), stacklevel=5)
        found = registry.find(scheme)
        solving.options_for(found, merged, given)
        _warn(remarks.on_settings(found.name, found, merged, given), stacklevel=5, otherwise=say)
        result = solving.solve(
            given, scheme, merged, pool, native=bool(flags.get("native")), profile=bool(flags.get("profile"))
        )
        _warn(result._remarks, stacklevel=5)
        _warn([*changes_since(source, merged, result), *map(warning, queue_warnings(result.summary()))], stacklevel=5)
        return _shown(result, source.name, problem, busy)

    # The other ranks get no record: it holds every BS's channels.
    return _together(comm, settings, scheme, lead, lambda result: replace(result, _record=None))


def _shown(result: Any, input_name: str, *inputs: object) -> Result:
    files = [path.absolute() for given in inputs for path in files_named(given)]
    return Result(**vars(result), _input_name=input_name, _input_files=files)


def compare(
    source: Any = "macro",
    schemes: Sequence[Any] | str | None = None,
    *,
    comm: Any = None,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    serving: Any = None,
    conjugate: bool = False,
    values: str | None = None,
    users: Any = None,
    busy: Traffic | None = None,
    **settings: Any,
) -> Comparison:
    """Run several schemes on one problem, as in `schemes=["paper", "fast:bits=6"]`, and return their results.

    A scheme that fails gives a warning, and is left out. With `comm`, schemes must be names or files.
    """

    def lead(pool: RankPool | None) -> Comparison:
        from coordee.report.progress import solve_progress
        from coordee.study.comparing import ComparisonPlan
        from coordee.study.entries import own_settings_of

        how = Reading(axes, variable, serving, conjugate, values, users)
        own = own_settings_of(list(registry.BUILT_IN) if schemes is None else schemes)
        opened, merged = _opened(source, how, settings, busy, own)
        problem = opened.problem(merged)
        comparison = ComparisonPlan.of(problem, merged, schemes)
        if pool and not all(isinstance(entry.reference, str | registry.SchemeFile) for entry, _, _ in comparison.runs):
            raise InputError("with comm, compare takes schemes by name or as files")
        _warn(opened.remarks(problem, merged), stacklevel=5)
        _warn(comparison.notes, stacklevel=5, otherwise=say)
        results, failures = comparison.run(pool, solve_progress)
        queues = [text for each in results for text in queue_warnings(each.summary())]
        _warn([*map(warning, failures + queues), *(note for each in results for note in each._remarks)], stacklevel=5)
        return _comparison([_shown(each, opened.name, source, busy) for each in results], failures)

    def for_others(found: Comparison) -> Comparison:
        return _comparison([replace(each, _record=None) for each in found], found.failures)

    return _together(comm, settings, None, lead, for_others)


def _comparison(results: list[Result], failures: Sequence[str] = ()) -> Comparison:
    comparison = Comparison(results)
    comparison.failures = failures
    return comparison


def evaluate(problem: Any, precoders: Any, *, busy: Traffic | None = None, **settings: Any) -> dict[str, Any]:
    """Score anyone's precoders on a Problem, or on a preset or file, under the summary's keys.

    In time they are one set for all slots, or a set for each. `within_power_limits` is added.
    """
    given = parse_settings(settings)
    for name in sorted(given.keys() & OPTIONS.keys() - {"seed", "draw", *WORLD}):
        raise InputError(f"{name} is a setting of a run, and changes no score")
    source, merged = open_input(problem, Reading(), given, busy)
    scored, options = source.problem(merged), Options.among(merged)
    _warn([*source.remarks(scored, merged), *remarks.on_world(scored, options)], stacklevel=3)
    return scoring.evaluate(scored, options, precoders)


def sweep(
    source: Any = "macro",
    *,
    out: str | os.PathLike[str],
    vary: Mapping[str, Sequence[Any]] | None = None,
    schemes: Sequence[Any] | str = ("paper",),
    draws: int | None = None,
    comm: Any = None,
    jobs: int | None = None,
    reference: str | None = None,
    precoders: bool = False,
    history: bool = False,
    messages: bool | None = None,
    tune: bool | None = None,
    tune_keeping: float | None = None,
    crossing: float | None = None,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    serving: Any = None,
    conjugate: bool = False,
    values: str | None = None,
    users: Any = None,
    busy: Traffic | None = None,
    **settings: Any,
) -> "Sweep":
    """Run, resume or grow a sweep in the folder `out`, and return the rows of its summary.csv.

    The draws are shared among the ranks of `comm`, or else among `jobs` processes (default: all cores).
    `tune` gives each scheme its most efficient settings at each point, and `tune_keeping` those that send least
    and keep that share of it. `crossing` finds where each share of the reference crosses that level.
    `messages` runs every scheme by passing its messages, as `solve` does, and not in its compiled form.
    """

    def lead(pool: RankPool | None) -> "Sweep":
        from coordee.study.design import Design
        from coordee.study.entries import own_settings_of
        from coordee.study.sweeping import Sweeper
        from coordee.study.workers import Workers
        from coordee.sweeps import draw_plots, run_sweep

        how, own = Reading(axes, variable, serving, conjugate, values, users), own_settings_of(schemes)
        asked = {
            "history": history,
            "messages": messages,
            "tune": tune,
            "tune_keeping": tune_keeping,
            "crossing": crossing,
        }
        for name in own & asked.keys():  # a scheme's own setting keeps its name
            if asked[name] is not (False if name == "history" else None):
                settings[name] = asked.pop(name)
        opened, merged = _opened(source, how, settings, busy, own)
        design = Design.of(opened, merged, vary or {}, schemes, draws)
        if asked.get("tune") or asked.get("tune_keeping") is not None:
            design = design.tuned(asked.get("tune_keeping"), takes_all_draws=draws is None)
        first = design.cases[0].settings
        _warn(opened.remarks(opened.problem(first), first), stacklevel=5)
        output = Output(Path(out), overwrite=False, inputs=files_named(source) + files_named(busy))
        _warn(design.notes, stacklevel=5, otherwise=say)
        keeps_history, level = bool(asked.get("history")), asked.get("crossing")
        sweeper = Sweeper(
            design,
            Workers(pool, jobs),
            reference,
            precoders,
            keeps_history,
            crossing=level,
            passes_messages=bool(asked.get("messages")),
        )
        rows, _ = run_sweep(sweeper, output)
        draw_plots(rows)
        return rows

    return _together(comm, settings, None, lead, lambda rows: rows)


def load_run(folder: str | os.PathLike[str], **backhaul: Any) -> Result:
    """Return the result stored in a run folder. Backhaul settings re-time it."""
    result = run_folder.read_run(Path(folder), parse_settings(backhaul))
    _warn(result._remarks, stacklevel=3, otherwise=say)
    return _shown(result, os.fspath(folder), folder)


def load_comparison(folder: str | os.PathLike[str], **backhaul: object) -> Comparison:
    """Return the results stored in a compare folder, as `compare` gave them. Backhaul settings re-time them."""
    atomic.finish_exchange(Path(folder))
    if not any((Path(folder) / name).is_file() for name in ("compare.json", "result.json")):
        raise InputError(f"{os.fspath(folder)} is not a compare folder: it has no compare.json")
    results = compare_folder.read_runs(Path(folder), parse_settings(backhaul))
    _warn((note for each in results for note in each._remarks), stacklevel=3, otherwise=say)
    return _comparison(
        [_shown(each, os.fspath(folder), folder) for each in results], compare_folder.read_failures(Path(folder))
    )


def load_sweep(folder: str | os.PathLike[str]) -> "Sweep":
    """Return what `sweep` gave for this folder. `.draws` has the rows of single draws."""
    from coordee.report.sweep_view import Sweep
    from coordee.study.stored_sweep import StoredSweep

    stored = StoredSweep.of(Path(folder))
    return Sweep.of(stored, stored.summary())


def _together(
    comm: Any,
    settings: Mapping[str, Any],
    own_scheme: Any,
    lead: Callable[[RankPool | None], Any],
    for_others: Callable[[Any], Any],
) -> Any:
    """Have rank 0 call `lead` while the other ranks serve it."""
    if comm is None:
        return lead(None)
    if not hasattr(comm, "Idup") or not comm or comm.Is_inter():
        raise InputError("comm must be an mpi4py intracommunicator that this rank belongs to")
    if comm.Get_size() == 1:
        if launch := launcher.detect():
            mpi.check_world(launch)
        return lead(None)
    try:
        timeout_s = OPTIONS["timeout_s"](settings.get("timeout_s"))
    except ValueError:  # rank 0 reports a wrong value to all
        timeout_s = Options.timeout_s
    with ExitStack() as stack:
        if not launcher.blas_threads_chosen():
            from threadpoolctl import threadpool_limits

            stack.enter_context(threadpool_limits(1))
        try:
            pool = RankPool(comm, timeout_s)
            if pool.rank:
                return pool.serve(lambda reference: registry.find_for_run(reference or own_scheme))
            return pool.lead(lambda: lead(pool), for_others)
        except (SilentPeerError, KeyboardInterrupt, SystemExit):
            mpi.abort_at_exit()
            raise
