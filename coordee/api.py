"""The Python interface, which `coordee/__init__.py` exports."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from coordee.backhaul.addresses import CONTROLLER
from coordee.errors import InputError, SilentPeerError
from coordee.inputs.channels import Reading
from coordee.inputs.opening import files_named, open_input, understood
from coordee.model.own_settings import OwnSetting
from coordee.model.problem import Problem
from coordee.model.settings import OPTIONS, Options, parse_settings
from coordee.model.timeline import WORLD
from coordee.notes import Note, say, warning
from coordee.ranks import launcher, mpi
from coordee.ranks.team import Team
from coordee.report.views import Comparison, Result, Sweep
from coordee.results import run_folder, scoring, solving
from coordee.results.outputs import Output
from coordee.results.repeating import changes_since
from coordee.schemes import registry

__all__ = [
    "CONTROLLER",
    "Comparison",
    "OwnSetting",
    "Problem",
    "Result",
    "compare",
    "evaluate",
    "load_problem",
    "load_run",
    "solve",
    "sweep",
]


def load_problem(
    source: Any = "macro",
    *,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    serving: Any = None,
    conjugate: bool = False,
    values: str | None = None,
    users: Any = None,
    **settings: Any,
) -> Problem:
    """Return the problem of a preset, a file, a run folder or an array of channels.

    The arguments are the command line's: `load_problem(h, axes="user,bs,antenna", noise_dbm=-95)`.
    """
    given = parse_settings(settings)
    opened, merged = open_input(source, Reading(axes, variable, serving, conjugate, values, users), given)
    for name in sorted(merged.keys() & OPTIONS.keys() - {"seed", "draw"}):
        if name in given:
            raise InputError(f"{name} is a setting of a run, not of a problem; pass it to solve")
        warnings.warn(f"{opened.name} sets {name}; pass its path to solve for that to apply", stacklevel=2)
    problem = opened.problem(merged)
    _warn(understood(opened, problem, merged)[1], stacklevel=3)
    return problem


def _warn(notes: list[Note], stacklevel: int) -> None:
    for note in notes:
        if note.is_warning:
            warnings.warn(note.text, stacklevel=stacklevel)


def solve(
    problem: Any = "macro",
    scheme: Any = "paper",
    *,
    comm: Any = None,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    serving: Any = None,
    conjugate: bool = False,
    values: str | None = None,
    users: Any = None,
    **settings: Any,
) -> Result:
    """Run a scheme on a Problem, or on anything that `load_problem` takes.

    `scheme` is a name, the path of a `.py` file, or an object with `controller` and `station`.
    With `comm`, every rank of it makes this call and gets the result, or the same error. Only rank 0's
    problem and settings count, so the others may pass None for the problem.
    """

    def lead(team: Team | None) -> Result:
        how = Reading(axes, variable, serving, conjugate, values, users)
        source, merged = open_input(problem, how, parse_settings(settings, registry.find(scheme).accepts.own_settings))
        given = source.problem(merged)
        _warn(source.remarks(given, merged), stacklevel=5)
        result = solving.solve(given, scheme, merged, team)
        _warn(changes_since(source, merged, result), stacklevel=5)
        return _shown(result, source.name, problem)

    # The other ranks get no record: it holds every BS's channels.
    return _together(comm, settings, scheme, lead, lambda result: replace(result, _record=None))


def _shown(result: Any, input_name: str, given: Any) -> Result:
    files = [path.absolute() for path in files_named(given)]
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
    **settings: Any,
) -> Comparison:
    """Run several schemes on one problem, as in `schemes=["paper", "fast:bits=6"]`, and return their results.

    A scheme that fails gives a warning, and is left out. With `comm`, schemes must be names or files.
    """

    def lead(team: Team | None) -> Comparison:
        from coordee.report.progress import solve_progress
        from coordee.study.comparing import Contest
        from coordee.study.entries import own_settings_of

        given = parse_settings(settings, own_settings_of(list(registry.BUILT_IN) if schemes is None else schemes))
        opened, merged = open_input(source, Reading(axes, variable, serving, conjugate, values, users), given)
        problem = opened.problem(merged)
        contest = Contest.of(problem, merged, schemes)
        if team and not all(isinstance(entry.reference, str | registry.SchemeFile) for entry, _, _ in contest.runs):
            raise InputError("with comm, compare takes schemes by name or as files")
        _warn(opened.remarks(problem, merged), stacklevel=5)
        for note in contest.notes:
            say(note)
        results, failures = contest.run(team, solve_progress)
        _warn([*map(warning, failures)], stacklevel=5)
        return _comparison([_shown(each, opened.name, source) for each in results], failures)

    def for_others(found: Comparison) -> Comparison:
        return _comparison([replace(each, _record=None) for each in found], found.failures)

    return _together(comm, settings, None, lead, for_others)


def _comparison(results: list[Result], failures: Sequence[str] = ()) -> Comparison:
    comparison = Comparison(results)
    comparison.failures = failures
    return comparison


def evaluate(problem: Any, precoders: Any, **settings: Any) -> dict[str, Any]:
    """Score anyone's precoders on a Problem, or on a preset or file, under the summary's keys.

    In time they are one set for all slots, or a set for each. `within_power_limits` is added.
    """
    given = parse_settings(settings)
    for name in sorted(given.keys() & OPTIONS.keys() - {"seed", "draw", *WORLD}):
        raise InputError(f"{name} is a setting of a run, and changes no score")
    source, merged = open_input(problem, Reading(), given)
    return scoring.evaluate(source.problem(merged), Options.among(merged), precoders)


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
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    serving: Any = None,
    conjugate: bool = False,
    values: str | None = None,
    users: Any = None,
    **settings: Any,
) -> Sweep:
    """Run or resume a sweep in the folder `out`, and return the rows of its summary.csv.

    The draws are shared among the ranks of `comm`, or else among `jobs` processes (default: all cores).
    """

    def lead(team: Team | None) -> Sweep:
        from coordee.study.design import Design
        from coordee.study.entries import own_settings_of
        from coordee.study.sweeping import Workers
        from coordee.sweeps import run_sweep

        opened, merged = open_input(
            source,
            Reading(axes, variable, serving, conjugate, values, users),
            parse_settings(settings, own_settings_of(schemes)),
        )
        design = Design.of(opened, merged, vary or {}, schemes, draws)
        first = design.cases[0].settings
        _warn(opened.remarks(opened.problem(first), first), stacklevel=5)
        output = Output(Path(out), overwrite=False, inputs=files_named(source))
        return run_sweep(design, output, Workers(team, jobs), reference, precoders)[0]

    return _together(comm, settings, None, lead, lambda rows: rows)


def load_run(folder: str | os.PathLike[str], **backhaul: Any) -> Result:
    """Return the result stored in a run folder. Backhaul settings re-time it."""
    return _shown(run_folder.read_run(Path(folder), parse_settings(backhaul)), os.fspath(folder), folder)


def _together(
    comm: Any,
    settings: Mapping[str, Any],
    own_scheme: Any,
    lead: Callable[[Team | None], Any],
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
            team = Team(comm, timeout_s)
            if team.rank:
                return team.serve(lambda reference: registry.find_for_run(reference or own_scheme))
            return team.lead(lambda: lead(team), for_others)
        except (SilentPeerError, KeyboardInterrupt, SystemExit):
            mpi.abort_at_exit()
            raise
