"""A user's scheme file, with the modules beside it that it imports."""

import builtins
import re
import sys
import traceback
import types
from pathlib import Path
from typing import Any, NamedTuple

from coordee.errors import InputError


class SchemeFile(NamedTuple):
    """A user's scheme as text, so that ranks on other machines need no copy of the file."""

    path: str
    source: str
    helpers: tuple[tuple[str, str], ...] = ()  # the modules beside it that it imports, by name


def read_scheme(path: str) -> SchemeFile:
    source, helpers = _text(Path(path)), dict[str, str]()
    unread = _imports(source)
    while unread:
        name = unread.pop()
        beside = Path(path).with_name(f"{name}.py")
        if name not in helpers and beside.is_file() and not _is_installed(name, beside):
            helpers[name] = _text(beside)
            unread += _imports(helpers[name])
    return SchemeFile(str(Path(path).absolute()), source, tuple(sorted(helpers.items())))


def _is_installed(name: str, beside: Path) -> bool:
    """A stray random.py or numpy.py must not take the place of the real one."""
    import site
    import sysconfig
    from importlib.util import find_spec

    try:
        found = find_spec(name)
    except ValueError:
        return True
    if found is None or found.origin is None or Path(found.origin).resolve() == beside.resolve():
        return False
    # The caller may once have imported a module of this name from another folder of its own.
    libraries = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    is_plain_file = found.has_location and found.submodule_search_locations is None
    return not is_plain_file or any(map(Path(found.origin).is_relative_to, libraries))


def _text(path: Path) -> str:
    import tokenize

    try:
        with tokenize.open(path) as file:
            return file.read()
    except (OSError, SyntaxError, UnicodeError) as error:
        raise InputError(f"cannot read the scheme {path}: {getattr(error, 'strerror', error)}") from None


def _imports(source: str) -> list[str]:
    import ast

    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # `execute` says where
        return []
    plain = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return plain + [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]


def execute(file: SchemeFile) -> types.ModuleType:
    """Each scheme gets helpers of its own, so two schemes may use the same name for different ones."""
    helpers, loaded = dict(file.helpers), dict[str, types.ModuleType]()
    paths = {name: str(Path(file.path).with_name(f"{name}.py")) for name in helpers}

    def import_(name: str, *arguments: Any, **options: Any) -> types.ModuleType:
        if name in helpers:
            return loaded.get(name) or run(name, paths[name], helpers[name])
        return builtins.__import__(name, *arguments, **options)

    def run(name: str, path: str, source: str) -> types.ModuleType:
        module = loaded[name] = types.ModuleType(f"coordee_scheme_{Path(path).stem}")
        module.__dict__.update(__file__=path, __builtins__=vars(builtins) | {"__import__": import_})
        sys.modules[module.__name__] = module  # dataclasses look their module up
        exec(compile(source, path, "exec"), module.__dict__)
        return module

    try:
        return run("", file.path, file.source)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in (file.path, *paths.values())]
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else file.path
        raise InputError(f"{place}: {type(error).__name__}: {error}{_advice(error, file.source)}") from None


def _advice(error: BaseException, source: str) -> str:
    if not (isinstance(error, ImportError) and (error.name or "").startswith("coordee.")):
        return ""
    copied = re.match(r'\s*"""`(\w+)`', source) or re.search(r'Scheme\(\s*"(\w+)"', source)
    original = Path(__file__).with_name(f"{copied[1] if copied else 'track'}.py")
    advice = ". It imports from a submodule of coordee, and those may change; import only from coordee itself"
    return f"{advice}. If it began as a copy, copy {original} afresh" if original.exists() else advice
