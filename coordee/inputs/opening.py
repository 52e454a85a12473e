"""Opening INPUT: a preset, a scenario, a problem file, a run folder or the user's own channels."""

import glob
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coordee.common.errors import InputError, reading, unknown
from coordee.common.notes import Note, warning
from coordee.common.words import counted, listed
from coordee.environment.problem import Problem
from coordee.environment.scenario import PRESETS, Scenario
from coordee.environment.sources import FixedProblem, Source, WithTraffic, power_model
from coordee.environment.timeline import BURSTS
from coordee.inputs import variables
from coordee.inputs.axes import SIZES
from coordee.inputs.channels import Channels, Reading
from coordee.inputs.formats import format_of
from coordee.inputs.problem_file import read_problem
from coordee.inputs.stored_run import StoredRun
from coordee.inputs.traffic_file import Traffic, read_traffic
from coordee.model.units import Complexes, as_array
from coordee.settings.options import Settings, layered

_PLAUSIBLE_SNR_DB = (-30, 90)


def open_input(given: object, how: Reading, settings: Settings, busy: Traffic | None = None) -> tuple[Source, Settings]:
    """Return the source of problems, and its own settings overridden by `settings`."""
    source = _source(given, how, settings)
    if how.given() and not isinstance(source, Channels):
        raise InputError(f"{how.given()[0]} applies to a channel file read with --axes, not to {source.name}")
    if busy is not None:  # it takes the place of any traffic that a preset or a stored run has
        kept = {name: value for name, value in source.settings.items() if name not in BURSTS}
        (flags, notes), name = read_traffic(busy), os.fspath(busy) if isinstance(busy, str | os.PathLike) else "busy"
        source = WithTraffic(source.name, kept, notes, source=source, busy=flags, busy_name=name)
    return source, layered(source.settings, settings)


def files_named(given: object) -> list[Path]:
    """Return the files or folder that an input names. A pattern stands for its files, in the order of their numbers."""
    names = given if isinstance(given, list | tuple) else [given]
    texts = [os.fspath(name) for name in names if isinstance(name, str | os.PathLike)]
    if len(texts) < len(names):
        return []
    paths = []
    for name in texts:
        if name.lower() not in PRESETS or len(names) > 1:
            matches = [] if Path(name).exists() else glob.glob(name)  # noqa: PTH207, since the pattern may be absolute
            paths += sorted(map(Path, matches), key=_by_number) or [Path(name)]
    return paths


def _by_number(path: Path) -> list[Any]:
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", str(path)))]


def _source(given: Any, how: Reading, settings: Settings) -> Source:
    if isinstance(given, Problem):
        return FixedProblem("the problem", given=given)
    if isinstance(given, list | tuple) and len(given) == 1 and isinstance(given[0], str | os.PathLike):
        given = given[0]
    sizes = {name: settings[name] for name in SIZES.values() if name in settings}
    paths = files_named(given)
    if len(paths) > 1:
        return _several_files(paths, how, sizes)
    if not isinstance(given, str | os.PathLike):
        try:
            array = as_array(given)
        except ValueError:
            raise InputError("the channels are not a rectangular array") from None
        return Channels("the array", data=array, how=how, sizes=sizes)
    name = os.fspath(given)
    if not paths:
        return Scenario(name.lower(), PRESETS[name.lower()])
    path = paths[0]
    if path.is_dir():
        return StoredRun.of(path)
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise unknown("preset or file", name, PRESETS)

    with reading(name):
        file_format = format_of(path)
        if file_format == "scenario":
            from coordee.inputs.scenario_file import read_scenario

            return Scenario(name, read_scenario(path))
        if file_format == "npz" and how.axes is None and how.variable is None:
            found = variables.variables_in(path, file_format)
            if "channels" in found or "format_version" in found:
                if "channels" not in found:
                    raise InputError("a problem file needs channels")
                problem, notes = read_problem(found, power_model(settings))
                return FixedProblem(name, notes=notes, given=problem)
    if table := _table(path):
        channels, axes, texts = table
        return Channels(name, notes=[*map(Note, texts)], data=channels, how=_as_table(name, how, axes))
    return Channels(name, data=paths, how=how, sizes=sizes)


def _table(path: Path) -> tuple[Complexes, list[str], list[str]] | None:
    with reading(path):
        if format_of(path) != "table":
            return None
        from coordee.inputs.channel_table import read_table

        return read_table(path)


def _as_table(name: str, how: Reading, axes: list[str]) -> Reading:
    stated = how.axes.split(",") if isinstance(how.axes, str) else how.axes or axes
    if how.variable or sorted(axis.strip().lower() for axis in stated) != sorted(axes):
        raise InputError(f"{name}: a table's columns name its axes; leave out --axes and --variable")
    return replace(how, axes=axes)


def _several_files(paths: list[Path], how: Reading, sizes: Settings) -> Source:
    name = f"{paths[0]} to {paths[-1]}"
    order = f"the {len(paths)} files make the first axis, in this order: {listed([path.name for path in paths], 12)}"
    notes = [Note(order)]
    if paths == sorted(paths, key=str) != sorted(paths, key=_by_number):
        notes = [warning(f"{order}. That order is alphabetical; put a pattern in quotes to order them by number")]
    tables = [table for path in paths if (table := _table(path))]
    if not tables:
        return Channels(name, notes=notes, data=paths, how=how, sizes=sizes)
    if len(tables) < len(paths) or len({table[0].shape for table in tables}) > 1 or "draw" in tables[0][1]:
        raise InputError(f"{name}: tables that are named together must each hold one draw, of the same size")
    channels = np.stack([table[0] for table in tables])
    notes += map(Note, tables[0][2])
    return Channels(name, notes=notes, data=channels, how=_as_table(name, how, ["draw", *tables[0][1]]))


def understood(source: Source, problem: Problem, settings: Settings) -> tuple[str, list[Note]]:
    """Return a one-line description of the problem that was read, and any notes and warnings."""
    snr = problem.serving_snr()
    if problem.series:
        gains = problem.series.link_gains()[problem.serving, np.arange(problem.users)]
        snr = problem.power_max_w[problem.serving] * gains / problem.noise_w
    snr_db = 10 * np.log10(snr[snr > 0])
    low, high = int(problem.antennas.min()), int(problem.antennas.max())
    antennas = counted(low, "antenna") if low == high else f"{low}-{high} antennas"
    line = f"{source.name}: {counted(problem.cells, 'cell')}, {counted(problem.users, 'user')}, {antennas} a BS"
    if problem.streams:
        line += f", {problem.user_antennas} a user, {counted(problem.streams, 'stream')} each"
    remarks = source.remarks(problem, settings)
    if unreachable := int((snr == 0).sum()):
        remarks.append(Note(f"{unreachable} of the users can get no signal from their BS"))
    if snr_db.size:
        line += f"; SNR at full power {snr_db.min():.1f} to {snr_db.max():.1f} dB"
        median_db = np.sort(snr_db)[snr_db.size // 2]
        if not _PLAUSIBLE_SNR_DB[0] <= median_db <= _PLAUSIBLE_SNR_DB[1]:
            remarks.append(
                warning(
                    f"a median SNR of {median_db:.0f} dB suggests a mistake in units; "
                    "channels are amplitudes unless --values says otherwise, and noise_w and power_max_w are in watts"
                )
            )
    return line, remarks
