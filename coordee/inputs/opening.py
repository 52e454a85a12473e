"""INPUT: a preset, a scenario, a problem file, a run folder or the user's own channels."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coordee.errors import InputError, unknown
from coordee.inputs import variables
from coordee.inputs.channels import Channels, Reading
from coordee.inputs.problem_file import read_problem
from coordee.inputs.stored import reading
from coordee.inputs.stored_run import read_header, stored_problem
from coordee.model.problem import Problem
from coordee.model.scenario import PRESETS, Scenario
from coordee.model.settings import OPTIONS, Settings, layered
from coordee.model.sources import FixedProblem, Source, power_model

_PLAUSIBLE_SNR_DB = (-30, 90)


def open_input(given: Any, how: Reading, settings: Settings) -> tuple[Source, Settings]:
    """Return the source of problems, and its own settings with `settings` on top."""
    source = _source(given, how, settings)
    if how.given() and not isinstance(source, Channels):
        raise InputError(f"{how.given()[0]} applies to a channel file read with --axes, not to {source.name}")
    return source, layered(source.settings, settings)


def _source(given: Any, how: Reading, settings: Settings) -> Source:
    if isinstance(given, Problem):
        return FixedProblem("the problem", given=given)
    if not isinstance(given, str | os.PathLike):
        try:
            array = np.asarray(given)
        except ValueError:
            raise InputError("the channels are not a rectangular array") from None
        return Channels("the array", data=array, how=how)
    name, path = os.fspath(given), Path(given)
    if name.lower() in PRESETS:
        return Scenario(name.lower(), PRESETS[name.lower()])
    if path.is_dir():
        return _run_folder(path)
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise unknown("preset or file", name, PRESETS)

    with reading(name):
        file_format = variables.format_of(path)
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
        if file_format == "table":
            from coordee.inputs.channel_table import read_table

            channels, axes, notes = read_table(path)
            stated = how.axes.split(",") if isinstance(how.axes, str) else how.axes or axes
            if how.variable or sorted(axis.strip().lower() for axis in stated) != sorted(axes):
                raise InputError("a table's columns name its axes; leave out --axes and --variable")
    if file_format == "table":
        return Channels(name, notes=notes, data=channels, how=replace(how, axes=axes))
    return Channels(name, data=path, how=how)


def _run_folder(folder: Path) -> Source:
    """A stored run's problem, with the options that it ran under."""
    options = {name: value for name, value in read_header(folder)["settings"].items() if name in OPTIONS}
    return FixedProblem(str(folder), options, given=stored_problem(folder))


def understood(source: Source, problem: Problem, settings: Settings) -> tuple[str, list[str]]:
    """Return a line on what was read, and any remarks and warnings."""
    snr = problem.serving_snr()
    snr_db = 10 * np.log10(snr[snr > 0])
    low, high = int(problem.antennas.min()), int(problem.antennas.max())
    counts = [
        (problem.cells, "cell"),
        (problem.users, "user"),
        (low if low == high else f"{low}-{high}", "antenna"),
    ]
    line = f"{source.name}: " + ", ".join(f"{n} {noun}{'s' * (n != 1)}" for n, noun in counts) + " a BS"
    remarks = source.remarks(problem, settings)
    if unreachable := int((snr == 0).sum()):
        remarks.append(f"{unreachable} of the users can get no signal from their BS")
    if snr_db.size:
        line += f"; SNR at full power {snr_db.min():.1f} to {snr_db.max():.1f} dB"
        median_db = np.sort(snr_db)[snr_db.size // 2]
        if not _PLAUSIBLE_SNR_DB[0] <= median_db <= _PLAUSIBLE_SNR_DB[1]:
            remarks.append(
                f"warning: a median SNR of {median_db:.0f} dB suggests a mistake in units; "
                "channels are amplitudes, and noise_w and power_max_w are in watts"
            )
    return line, remarks
