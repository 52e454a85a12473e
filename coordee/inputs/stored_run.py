"""A run folder as an input: its settings and its problem."""

import json
from pathlib import Path
from typing import Any

from coordee.errors import InputError
from coordee.inputs.numpy_files import npz_variables
from coordee.inputs.problem_file import check_version, read_problem
from coordee.inputs.stored import reading
from coordee.model.problem import Problem
from coordee.model.settings import parse_settings

SUMMARY_VERSION = 1


def read_header(folder: Path) -> dict[str, Any]:
    """Return result.json, with its settings checked."""
    path = folder / "result.json"
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no result.json")
    with reading(path):
        header = json.loads(path.read_text(encoding="utf-8-sig"))
        check_version(header["format_version"], SUMMARY_VERSION)
        return header | {"settings": parse_settings(header["settings"]), "scheme": str(header["scheme"])}


def stored_problem(folder: Path) -> Problem:
    with reading(folder / "problem.npz"):
        return read_problem(npz_variables(folder / "problem.npz"), {})[0]
