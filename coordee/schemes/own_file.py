"""A user's scheme file, with the modules beside it that it imports."""

import builtins
import re
import sys
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from coordee.common.errors import InputError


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
    """Return whether a library has this name. A stray random.py or numpy.py must not take the real one's place."""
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


@lru_cache(maxsize=64)
def is_mpi_program(source: str) -> bool:
    """Return, before running it, whether a file has `main` and no other kind of scheme."""
    import symtable

    try:
        symbols = symtable.symtable(source, "scheme", "exec").get_symbols()
    except (SyntaxError, ValueError):  # `execute` says where
        return False
    defined = {symbol.get_name() for symbol in symbols if symbol.is_assigned() or symbol.is_imported()}
    return "main" in defined and defined.isdisjoint({"station", "SCHEME"})


def load_main(file: SchemeFile) -> Callable[..., object]:
    """Run an MPI program's file for one rank, and return its `main`. Its errors are left to the run."""
    return _run_file(file).main


def execute(file: SchemeFile) -> types.ModuleType:
    """Run a scheme's file, and return it as a module."""
    try:
        return _run_file(file)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        own = (file.path, *(_path_of(file, name) for name, _ in file.helpers))
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in own]
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else file.path
        raise InputError(f"{place}: {type(error).__name__}: {error}{_advice(error, file.source)}") from None


def _path_of(file: SchemeFile, helper: str) -> str:
    return str(Path(file.path).with_name(f"{helper}.py"))


@lru_cache(maxsize=64)
def _compiled(source: str, path: str) -> types.CodeType:
    return compile(source, path, "exec")


def _run_file(file: SchemeFile) -> types.ModuleType:
    """Execute the file. It gets its own copy of each module beside it, so two schemes may use the same module name."""
    helpers, loaded = dict(file.helpers), dict[str, types.ModuleType]()

    def import_(
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> types.ModuleType:
        if name in helpers:
            return loaded.get(name) or run(name, _path_of(file, name), helpers[name])
        return builtins.__import__(name, globals, locals, fromlist or (), level)

    def run(name: str, path: str, source: str) -> types.ModuleType:
        module = loaded[name] = types.ModuleType(f"coordee_scheme_{Path(path).stem}")
        module.__dict__.update(__file__=path, __builtins__=vars(builtins) | {"__import__": import_})
        sys.modules[module.__name__] = module  # dataclasses and pickle look their module up
        exec(_compiled(source, path), module.__dict__)
        return module

    return run("", file.path, file.source)


def _advice(error: BaseException, source: str) -> str:
    if not (isinstance(error, ImportError) and (error.name or "").startswith("coordee.")):
        return ""
    copied = re.match(r'\s*"""`(\w+)`', source) or re.search(r'Scheme\(\s*"(\w+)"', source)
    original = Path(__file__).with_name(f"{copied[1] if copied else 'track'}.py")
    advice = ". It imports from a submodule of coordee, and those may change; import only from coordee itself"
    return f"{advice}. If it began as a copy, copy {original} afresh" if original.exists() else advice
