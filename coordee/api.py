"""The functions of the Python interface, which `coordee/__init__.py` exports."""

import os
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from coordee.backhaul.links import LINK_SETTINGS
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
from coordee.results.labels import checked_label, with_label
from coordee.results.outputs import Output
from coordee.results.repeating import changes_since
from coordee.schemes import registry
from coordee.settings.options import OPTIONS, Options, Settings, parse_settings

if TYPE_CHECKING:
    from coordee.report.sweep_view import Sweep

_OF_SHARED_DATA = {*LINK_SETTINGS, "controller_host"}  # what the scores of joint precoders depend on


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
    """Build the problem of a preset, a file, a run folder or an array of channels.

    Parameters
    ----------
    source : str, path, list of paths or array_like, optional
        A preset (``"macro"``, ``"macro-edge"``, ``"small-cell"`` or ``"hotspot"``), a scenario ``.toml``, a problem
        ``.npz``, a run folder, or your own channels as an array or a file. Several files are stacked along a new
        first axis.
    axes : str or sequence of str, optional
        The name of each axis of your channels, in order, as in ``"user,bs,antenna"``. ``bs+antenna`` is a flattened
        axis, and ``subcarrier=0`` selects one index. The name of a channel simulator, such as ``"sionna"``, stands
        for its layout. See docs/how-to/use-my-channels.md.
    variable : str, optional
        The array to read, if the file holds several.
    serving : array_like of int, shape (N,), or "strongest", optional
        The BS that serves each user. Without it or a ``cell`` axis, each user is served by its strongest BS.
    conjugate : bool, optional
        True if a user receives hᴴw, as in the paper. By default it receives h·w, without conjugation.
    values : {"amplitude", "power", "db"}, optional
        Whether the numbers are amplitudes (the default), power gains, or gains in dB.
    users : sequence of int or str, optional
        The users to read, counted from 0, as a list or as ``"FIRST:LAST:STEP"``. By default all are read.
    busy : array_like of bool, shape (T, N), or path, optional
        Your own traffic: true where a user is active, that is, has data in that slot.
    **settings
        Settings of the scenario and the power model, such as ``cells=7`` or ``noise_dbm=-95``, and ``seed`` and
        ``draw``. `coordee settings` lists them.

    Returns
    -------
    Problem
        The channels, of shape (K, N, M) or (K, N, R, M), with the user association and the power model. It holds no
        settings of a run, such as ``speed_kmh``; pass those to `solve`.

    Raises
    ------
    InputError
        If the source cannot be read, or a setting is unknown, out of range or a setting of a run.

    Examples
    --------
    >>> import coordee
    >>> coordee.load_problem("small-cell", users_per_cell=3, seed=1).channels.shape
    (3, 9, 4)

    Your own channels may have their axes in any order:

    >>> import numpy as np
    >>> h = np.exp(1j * np.arange(24)).reshape(4, 2, 3)
    >>> problem = coordee.load_problem(h, axes="user,bs,antenna", serving=[0, 0, 1, 1], noise_w=0.1, power_max_w=1)
    >>> problem.channels.shape
    (2, 4, 3)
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
    """Open an input, and return it with the merged settings.

    `own` names the schemes' own settings. A scheme that has one called `busy` keeps that keyword.
    """
    if "busy" in own and np.isscalar(busy):
        settings, busy = settings | {"busy": busy}, None
    return open_input(source, how, parse_settings(settings, own), busy)


def _warn(notes: Iterable[Note], stacklevel: int, otherwise: Callable[[Note], None] = lambda note: None) -> None:
    """Issue warnings and notes of changed input as Python warnings, and pass the other notes to `otherwise`."""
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
    label: str | None = None,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    serving: Any = None,
    conjugate: bool = False,
    values: str | None = None,
    users: Any = None,
    busy: Traffic | None = None,
    **settings: Any,
) -> Result:
    """Run one scheme on one problem, and count the messages that it sends over the backhaul.

    The objective is the energy efficiency, equation (4) of the paper: the weighted sum rate divided by the total
    power consumption.

    Parameters
    ----------
    problem : Problem, str, path or array_like, optional
        A `Problem`, or anything that `load_problem` takes.
    scheme : str, path or object, optional
        A name that `coordee schemes` lists, the path of a ``.py`` file, or an object such as a module or a `Scheme`.
        A file or an object defines either the node programs ``controller`` and ``station``, or an ordinary mpi4py
        program ``main(comm, node)``, in which rank 0 is the controller and rank j + 1 is BS j.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that run the controller and the BSs. Every rank must make this call, and gets the result or the same
        error. Only rank 0's problem and settings are used, so the others may pass None for the problem. Without
        `comm`, all nodes run in this process.
    native : bool, optional
        Run a ``main(comm, node)`` program on a real communicator, with no emulated backhaul, so that its messages are
        neither counted nor timed. This needs static channels and a `comm` of exactly K + 1 ranks.
    profile : bool, optional
        Measure each real rank's wall-clock time and what it sends through MPI, and add them to the summary under
        ``"profile"``.
    label : str, optional
        The name under which tables, plots and the replay show the scheme. If the scheme has a setting of its own
        called ``label``, this is that setting instead.
    axes, variable, serving, conjugate, values, users, busy : optional
        How to read your own channels and traffic; see `load_problem`.
    **settings
        Any setting that `coordee settings` lists, such as ``bits=6`` or ``backhaul="fibre"``, or a scheme's own.

    Returns
    -------
    Result
        Its ``precoders`` are complex, in √W, of shape (N, M), or (N, D, M) for multi-antenna users. Its ``summary()``
        has the energy efficiency, the rates and the signalling overhead. Only rank 0's result has the message log.

    Raises
    ------
    InputError
        If an input is wrong, or the scheme does not support a setting.
    RunError
        If the run cannot finish, as when the scheme fails or deadlocks.

    See Also
    --------
    compare : Run several schemes on one problem.
    sweep : Run schemes over many settings and channel draws.

    Examples
    --------
    >>> import coordee
    >>> result = coordee.solve("small-cell", scheme="fast", seed=1, backhaul="fibre")
    >>> result.precoders.shape
    (6, 4)
    >>> summary = result.summary()
    >>> summary["ee_bit_per_j"] > 0, summary["traffic"]["signalling"]["messages"] > 0
    (True, True)
    """

    def lead(pool: RankPool | None) -> Result:
        how = Reading(axes, variable, serving, conjugate, values, users)
        own = registry.find(scheme).accepts.own_settings
        flags: dict[str, object] = {"native": native, "profile": profile, "label": label}
        for name in own.keys() & flags.keys():  # a scheme's own setting keeps its name
            settings.update({} if (value := flags.pop(name)) is None else {name: value})
        shown_as = None if flags.get("label") is None else checked_label(label)
        source, merged = _opened(problem, how, settings, busy, own)
        given = source.problem(merged)
        _warn(source.remarks(given, merged), stacklevel=5)
        found = registry.find(scheme)
        solving.options_for(found, merged, given)
        _warn(remarks.on_settings(found.name, found, merged, given), stacklevel=5, otherwise=say)
        result = solving.solve(
            given, scheme, merged, pool, native=bool(flags.get("native")), profile=bool(flags.get("profile"))
        )
        result = with_label(result, shown_as)
        _warn(result._remarks, stacklevel=5)
        _warn([*changes_since(source, merged, result), *map(warning, queue_warnings(result.summary()))], stacklevel=5)
        return _public_result(result, source.name, problem, busy)

    # The other ranks get no record: it holds every BS's channels.
    return _run_on_ranks(comm, settings, scheme, lead, lambda result: replace(result, _record=None))


def _public_result(result: Any, input_name: str, *inputs: object) -> Result:
    """Return a result as the public `Result`, which knows its input files so that saving cannot overwrite them."""
    files = [path.absolute() for given in inputs for path in files_named(given)]
    return Result(**vars(result), _input_name=input_name, _input_files=files)


def compare(
    source: Any = "macro",
    schemes: Sequence[Any] | Mapping[str, Any] | str | None = None,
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
    """Run several schemes on the same problem.

    Parameters
    ----------
    source : Problem, str, path or array_like, optional
        A `Problem`, or anything that `load_problem` takes.
    schemes : sequence, mapping or str, optional
        The schemes, each as `solve` takes it, or their names separated by commas. A name may carry settings for that
        scheme alone, as in ``"fast:bits=6"``. The default is the paper's scheme and a set of baselines. A mapping
        gives each scheme a label for tables, plots and the replay, as in ``{"Pricing, coarse": "fast:bits=4"}``.
    comm : mpi4py.MPI.Intracomm, optional
        As in `solve`. With it, the schemes must be names or files.
    axes, variable, serving, conjugate, values, users, busy : optional
        How to read your own channels and traffic; see `load_problem`.
    **settings
        Any setting that `coordee settings` lists, such as ``bits=6`` or ``backhaul="fibre"``, or a scheme's own.

    Returns
    -------
    Comparison
        A list with a `Result` for each scheme, which can also be indexed by name. A scheme that fails is left out,
        with a warning and an entry in ``failures``.

    Raises
    ------
    InputError
        If an input is wrong, or none of the schemes supports a setting.

    Examples
    --------
    >>> import coordee
    >>> comparison = coordee.compare("small-cell", ["fast", "fast:bits=6"], seed=1)
    >>> exact, quantised = (result.summary()["traffic"]["signalling"]["bits"] for result in comparison)
    >>> quantised < exact
    True
    """

    def lead(pool: RankPool | None) -> Comparison:
        from coordee.report.progress import solve_progress
        from coordee.study.comparing import ComparisonPlan
        from coordee.study.entries import own_settings_of, user_labels, without_labels

        how = Reading(axes, variable, serving, conjugate, values, users)
        listed, labels = without_labels(schemes)
        own = own_settings_of(list(registry.BUILT_IN) if listed is None else listed)
        opened, merged = _opened(source, how, settings, busy, own)
        problem = opened.problem(merged)
        comparison = ComparisonPlan.of(problem, merged, listed)
        pairs = zip(comparison.schemes, labels, strict=False)
        comparison = replace(comparison, user_labels=user_labels(comparison.schemes, pairs))
        if pool and not all(isinstance(entry.reference, str | registry.SchemeFile) for entry, _, _ in comparison.runs):
            raise InputError("with comm, compare takes schemes by name or as files")
        _warn(opened.remarks(problem, merged), stacklevel=5)
        _warn(comparison.notes, stacklevel=5, otherwise=say)
        results, failures = comparison.run(pool, solve_progress)
        queues = [text for each in results for text in queue_warnings(each.summary())]
        _warn([*map(warning, failures + queues), *(note for each in results for note in each._remarks)], stacklevel=5)
        return _comparison([_public_result(each, opened.name, source, busy) for each in results], failures)

    def for_others(found: Comparison) -> Comparison:
        return _comparison([replace(each, _record=None) for each in found], found.failures)

    return _run_on_ranks(comm, settings, None, lead, for_others)


def _comparison(results: list[Result], failures: Sequence[str] = ()) -> Comparison:
    comparison = Comparison(results)
    comparison.failures = failures
    return comparison


def evaluate(problem: Any, precoders: Any, *, busy: Traffic | None = None, **settings: Any) -> dict[str, Any]:
    """Compute the rates and the energy efficiency of given precoders.

    Parameters
    ----------
    problem : Problem, str or path
        A `Problem`, a preset, a scenario or problem file, or a run folder.
    precoders : array_like of complex
        The precoders in √W, of shape (N, M), or (N, D, M) for multi-antenna users. With time-varying channels or
        traffic they apply to every slot, unless they have a leading axis of T slots. For joint transmission the
        shape is (N, K·M), with the BSs side by side, and the rates are those that the backhaul can carry.
    busy : array_like of bool, shape (T, N), or path, optional
        Your own traffic: true where a user is active.
    **settings
        Settings of the problem, the fading and the traffic, and for joint transmission those of the links. Those that
        only affect a scheme are refused.

    Returns
    -------
    dict
        The scores under the keys of a run's summary, such as ``ee_bit_per_j``, ``sum_rate_bit_per_s`` and
        ``tx_power_w``, and also ``within_power_limits``. Exceeding a power limit gives a warning, not an error.

    Raises
    ------
    InputError
        If an input is wrong, or the precoders have the wrong shape or are not finite.

    Examples
    --------
    One user at an SNR of 1 has a rate of ln 2 nat/s/Hz:

    >>> import coordee
    >>> problem = coordee.Problem([[[1 + 0j]]], [0], noise_w=1, power_max_w=2)
    >>> scores = coordee.evaluate(problem, [[1.0]])
    >>> round(scores["sum_rate_nat_per_s_hz"], 4), scores["within_power_limits"]
    (0.6931, True)
    """
    given = parse_settings(settings)
    for name in sorted(given.keys() & OPTIONS.keys() - {"seed", "draw", *WORLD, *_OF_SHARED_DATA}):
        raise InputError(f"{name} is a setting of a run, and does not affect the scores of given precoders")
    source, merged = open_input(problem, Reading(), given, busy)
    scored, options = source.problem(merged), Options.among(merged)
    _warn([*source.remarks(scored, merged), *remarks.on_world(scored, options)], stacklevel=3)
    return scoring.evaluate(scored, options, precoders, sorted(given.keys() & _OF_SHARED_DATA))


def sweep(
    source: Any = "macro",
    *,
    out: str | os.PathLike[str],
    vary: Mapping[str, Sequence[Any]] | None = None,
    schemes: Sequence[Any] | Mapping[str, Any] | str = ("paper",),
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
    """Run schemes over a grid of settings and many channel draws, and store the results in a folder.

    Calling it again with the same folder resumes the sweep, or extends it by further draws, values or schemes.

    Parameters
    ----------
    source : Problem, str, path or array_like, optional
        A `Problem`, or anything that `load_problem` takes.
    out : str or path
        The sweep folder, which receives the tables and the plots.
    vary : mapping of str to sequence, optional
        The values of each varied setting. Every combination is one point of the grid.
    schemes : sequence, mapping or str, optional
        The schemes, as in `compare`. Changing their labels solves nothing again.
    draws : int, optional
        The number of channel draws at each point. By default, all that a channel file holds.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks among which the draws are distributed. Every rank must make this call.
    jobs : int, optional
        The number of processes when there is no `comm`. By default there is one for each core.
    reference : str, optional
        The scheme to which the others' energy efficiency is compared. By default it is the first.
    precoders : bool, optional
        Also save each draw's precoders and channels as ``.npy`` files.
    history : bool, optional
        Also store and plot each run's convergence and its bits by message kind. This is slow.
    messages : bool, optional
        Run every scheme by message passing, as `solve` does, instead of in the compiled simulator. This is slow.
    tune : bool, optional
        At each point, give each scheme the settings that maximise its energy efficiency.
    tune_keeping : float, optional
        Tune for the fewest bits instead, among the settings that reach this fraction of the scheme's best energy
        efficiency.
    crossing : float, optional
        Find where each scheme's energy efficiency, as a fraction of the reference's, crosses this level.
    axes, variable, serving, conjugate, values, users, busy : optional
        How to read your own channels and traffic; see `load_problem`.
    **settings
        Any setting that `coordee settings` lists, such as ``bits=6`` or ``backhaul="fibre"``, or a scheme's own.

    Returns
    -------
    Sweep
        The rows of ``summary.csv`` as a list of dicts, one for each point and scheme. Its ``draws`` has the rows of
        the single draws, and its methods draw the plots.

    Raises
    ------
    InputError
        If an input is wrong, or the folder holds something other than this sweep.
    RunError
        If the sweep cannot finish.

    Examples
    --------
    A sweep as small as this one is quicker by message passing, which needs no compilation:

    >>> import coordee
    >>> grid = {"power_max_dbm": [20, 30]}
    >>> rows = coordee.sweep("small-cell", vary=grid, schemes="fast", draws=2, out="runs/power", jobs=1, messages=True)
    >>> [row["power_max_dbm"] for row in rows], len(rows.draws)
    ([20.0, 30.0], 4)
    >>> len(coordee.load_sweep("runs/power"))
    2
    """

    def lead(pool: RankPool | None) -> "Sweep":
        from coordee.study.design import Design
        from coordee.study.entries import own_settings_of, user_labels, without_labels
        from coordee.study.sweeping import Sweeper
        from coordee.study.workers import Workers
        from coordee.sweeps import draw_plots, run_sweep

        listed, labels = without_labels(schemes)
        how, own = Reading(axes, variable, serving, conjugate, values, users), own_settings_of(listed)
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
        design = Design.of(opened, merged, vary or {}, listed, draws)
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
            user_labels=user_labels(design.labels, zip(design.labels, labels, strict=False)),
        )
        rows, _ = run_sweep(sweeper, output)
        draw_plots(rows)
        return rows

    return _run_on_ranks(comm, settings, None, lead, lambda rows: rows)


def load_run(folder: str | os.PathLike[str], **backhaul: Any) -> Result:
    """Read the result that is stored in a run folder.

    Parameters
    ----------
    folder : str or path
        A folder written by `Result.save` or by ``coordee solve --out``.
    **backhaul
        Backhaul settings, such as ``backhaul="dsl"`` or ``latency_s=0.002``. With them, the stored messages are timed
        again on that backhaul. The folder is not changed.

    Returns
    -------
    Result
        The result, as `solve` returned it.

    Raises
    ------
    InputError
        If the folder is not a run folder or is damaged, or the run cannot be timed on another backhaul.

    Examples
    --------
    >>> import coordee
    >>> coordee.solve("small-cell", scheme="fast").save("runs/fast")
    >>> fibre, dsl = (coordee.load_run("runs/fast", backhaul=name).summary() for name in ("fibre", "dsl"))
    >>> fibre["coordination_time_s"] < dsl["coordination_time_s"]
    True
    """
    result = run_folder.read_run(Path(folder), parse_settings(backhaul))
    _warn(result._remarks, stacklevel=3, otherwise=say)
    return _public_result(result, os.fspath(folder), folder)


def load_comparison(folder: str | os.PathLike[str], **backhaul: object) -> Comparison:
    """Read the results that are stored in a compare folder.

    Parameters
    ----------
    folder : str or path
        A folder written by `Comparison.save` or by ``coordee compare --out``.
    **backhaul
        Backhaul settings, such as ``backhaul="dsl"`` or ``latency_s=0.002``. With them, the stored messages are timed
        again on that backhaul. The folder is not changed.

    Returns
    -------
    Comparison
        The results, as `compare` returned them.

    Raises
    ------
    InputError
        If the folder is not a compare folder or is damaged, or a run cannot be timed on another backhaul.
    """
    atomic.finish_exchange(Path(folder))
    if not any((Path(folder) / name).is_file() for name in ("compare.json", "result.json")):
        raise InputError(f"{os.fspath(folder)} is not a compare folder: it has no compare.json")
    results = compare_folder.read_runs(Path(folder), parse_settings(backhaul))
    _warn((note for each in results for note in each._remarks), stacklevel=3, otherwise=say)
    return _comparison(
        [_public_result(each, os.fspath(folder), folder) for each in results],
        compare_folder.read_failures(Path(folder)),
    )


def load_sweep(folder: str | os.PathLike[str]) -> "Sweep":
    """Read the results that are stored in a sweep folder.

    Parameters
    ----------
    folder : str or path
        A folder written by `sweep` or by ``coordee sweep``.

    Returns
    -------
    Sweep
        The rows of the summary, as `sweep` returned them. Its ``draws`` has the rows of the single draws.

    Raises
    ------
    InputError
        If the folder is not a sweep folder or is damaged.
    """
    from coordee.report.sweep_view import Sweep
    from coordee.study.stored_sweep import StoredSweep

    stored = StoredSweep.of(Path(folder))
    return Sweep.of(stored, stored.summary())


def _run_on_ranks(
    comm: Any,
    settings: Mapping[str, Any],
    own_scheme: Any,
    lead: Callable[[RankPool | None], Any],
    for_others: Callable[[Any], Any],
) -> Any:
    """Call `lead` on rank 0 while the other ranks of `comm` run the nodes or tasks that it assigns to them.

    Rank 0 returns the result of `lead`, and the other ranks return `for_others` of that result.
    """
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
