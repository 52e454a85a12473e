"""Finding a scheme: by name, in a user's file, or as a Python object."""

import inspect
import os
import sys
import traceback
import types
from pathlib import Path
from typing import Any, NamedTuple

from coordee.errors import InputError, unknown
from coordee.runtime.scheme import LINK_EFFECTS, Scheme
from coordee.schemes import central, dinkelbach, fast, fixed_beams, optimum, paper, uncoordinated, wmmse

BUILT_IN = {
    scheme.name: scheme
    for scheme in (
        paper.SCHEME,
        dinkelbach.SCHEME,
        fast.SCHEME,
        central.SCHEME,
        uncoordinated.SCHEME,
        wmmse.SCHEME,
        fixed_beams.MRT,
        fixed_beams.RANDOM,
        optimum.SCHEME,
    )
}


class SchemeFile(NamedTuple):
    """A user's scheme as text, so that ranks on other machines need no copy of the file."""

    path: str
    source: str


def reference_to(given: Any) -> Any:
    """Return a built-in name, a SchemeFile, or the object itself."""
    if not isinstance(given, str | os.PathLike):
        return given
    name = os.fspath(given)
    if name.lower() in BUILT_IN:
        return name.lower()
    if not name.lower().endswith(".py"):
        raise unknown("scheme", name, BUILT_IN)
    import tokenize

    try:
        with tokenize.open(name) as file:
            return SchemeFile(name, file.read())
    except (OSError, SyntaxError, UnicodeError) as error:
        raise InputError(f"cannot read the scheme {name}: {getattr(error, 'strerror', error)}") from None


def find(given: Any) -> Scheme:
    reference = reference_to(given)
    if isinstance(reference, str):
        return BUILT_IN[reference]
    if isinstance(reference, SchemeFile):
        return _adopt(_execute(reference), Path(reference.path).stem, reference.source)
    name = getattr(reference, "name", getattr(reference, "__name__", type(reference).__name__))
    return _adopt(reference, str(name), source="")


def _execute(file: SchemeFile) -> types.ModuleType:
    module = types.ModuleType(f"coordee_scheme_{Path(file.path).stem}")
    module.__file__ = file.path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(file.source, file.path, "exec"), module.__dict__)
    except SyntaxError as error:
        raise InputError(f"{file.path}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file.path]
        place = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{file.path}{place}: {type(error).__name__}: {error}") from None
    return module


def _adopt(owner: Any, name: str, source: str) -> Scheme:
    for role in ("controller", "station"):
        try:
            inspect.signature(getattr(owner, role)).bind("node")
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"the scheme {name} needs a function {role}(node)") from None
    honours = LINK_EFFECTS | {"max_rounds", *getattr(owner, "honours", ())}
    return Scheme(name, owner.controller, owner.station, honours, source=source)
