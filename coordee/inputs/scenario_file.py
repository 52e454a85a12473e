"""Scenario files: TOML with a setting on each line, on top of a preset."""

import re
import tomllib
from pathlib import Path
from typing import Any

from coordee.common.errors import InputError, unknown
from coordee.common.text import open_text
from coordee.environment.scenario import PRESETS
from coordee.inputs.problem_file import check_version
from coordee.settings.graphs import NAMED
from coordee.settings.options import ALL, LINK, Settings, layered, parse_settings

SCENARIO_VERSION = 1
_MAX_CHARACTERS = 2**20


def read_scenario(path: Path) -> Settings:
    with open_text(path) as file:
        text = file.read(_MAX_CHARACTERS + 1).replace("\xa0", " ").rstrip("\x1a")
    if len(text) > _MAX_CHARACTERS:
        raise InputError("a scenario is limited to 1 MiB")
    try:
        given = _flattened(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_hint(text, str(error))}") from None
    if not given:
        raise InputError("the scenario is empty: it sets nothing")
    check_version(given.pop("format_version", SCENARIO_VERSION), SCENARIO_VERSION)
    preset = str(given.pop("preset", "macro")).strip().lower()
    if preset not in PRESETS:
        raise unknown("preset", preset, PRESETS)
    if isinstance(wiring := given.get("wiring"), str) and wiring.strip().lower() not in NAMED:
        given["wiring"] = path.parent / wiring
    return layered(PRESETS[preset], parse_settings(given))


def _flattened(table: dict[str, Any]) -> dict[str, Any]:
    """Lift settings out of any [sections], which only group them."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower()
        is_section = isinstance(value, dict) and name != "links" and (name not in ALL or name in LINK)
        for name_within, item in (_flattened(value) if is_section else {name: value}).items():
            if name_within in flat:
                raise InputError(f"{name_within} is set twice")
            flat[name_within] = item
    return flat


def _hint(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if not line:
        return ""
    if "=" not in line:
        advice = "write name = value, and start a title or comment with #"
    elif re.search(r"=\s*-?\d+,\s*\d", line):
        advice = "write decimals with a point, and lists in [brackets]"
    else:
        advice = 'write text in straight "quotes", and numbers without units'
    return f" in {line!r:.60}; {advice}"
