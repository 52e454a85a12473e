"""Making `import mpi4py` give an MPI program the communicator that coordee chose, in whichever module it stands."""

import sys
import types
from collections.abc import Callable, Iterator, MutableMapping
from functools import cache
from importlib.util import find_spec

_Variables = MutableMapping[str, object]
_SCHEME_MODULES = "coordee_scheme_"  # begins the name under which a scheme's file is run
_USUAL_NAMES = ("MPI", "mpi4py", "COMM_WORLD", "comm", "COMM")  # under which a module holds the real MPI


class PrivateModules:
    """A context in which `mpi4py.MPI` is `mpi`, and the modules that use it are this rank's own copies.

    A module that is first imported within the context and uses MPI is taken out of `sys.modules` afterwards, so that
    the next rank imports it anew. One that was imported before stays shared, and only has its MPI names rebound.
    """

    def __init__(self, mpi: types.ModuleType, folder: str | None = None) -> None:
        """Packages in `folder` can be imported too."""
        package = types.ModuleType("mpi4py")  # its `rc` has no effect, since coordee starts MPI
        vars(package).update(MPI=mpi, rc=lambda **options: None, __version__="4.1", __path__=_real_package_path())
        self.modules: dict[str, types.ModuleType] = {"mpi4py": package, "mpi4py.MPI": mpi}
        self._mpi, self._folder, self._real = mpi, folder, sys.modules.get("mpi4py.MPI")
        self._hidden: dict[str, types.ModuleType | None] = {}
        self._rebound: list[tuple[_Variables | types.CellType, str, object]] = []
        self._module_count = 0
        for name in [name for name in sys.modules if name.startswith(_SCHEME_MODULES)]:
            del sys.modules[name]  # an earlier scheme's, which would keep this one's from being seen as new
        for name, module in list(sys.modules.items()) if self._real else ():
            variables = getattr(module, "__dict__", {})
            if not name.startswith(("mpi4py", "coordee.")) and any(map(variables.__contains__, _USUAL_NAMES)):
                self._rebind([(variables, key, value) for key, value in list(variables.items())])

    def rebind_in(self, function: Callable[..., object]) -> None:
        """Rebind the MPI names of a caller's own function too. Call this outside the context."""
        self._rebind(list(_variables_of(getattr(function, "__func__", function))))

    def _rebind(self, variables: list[tuple[_Variables | types.CellType, str, object]]) -> None:
        if self._real is None:
            return
        done = {(id(holder), name) for holder, name, _ in self._rebound}
        for holder, name, value in variables:
            if (id(holder), name) in done or name.startswith("__"):
                continue
            if value is self._real:
                self._rebound.append((holder, name, self._mpi))
            elif value is sys.modules.get("mpi4py"):
                self._rebound.append((holder, name, self.modules["mpi4py"]))
            elif (known := _names_in(self._real).get(id(value))) and hasattr(self._mpi, known):
                self._rebound.append((holder, name, getattr(self._mpi, known)))

    def __enter__(self) -> None:
        modules = sys.modules
        self._hidden = {name: modules.get(name) for name in self.modules}
        modules.update(self.modules)
        self._module_count = len(modules)
        if self._folder:
            sys.path.append(self._folder)
        if self._rebound:
            self._swap_variables()

    def __exit__(self, *error: object) -> None:
        modules = sys.modules
        if len(modules) > self._module_count:
            self._adopt(list(modules)[self._module_count :])
        for name in self.modules:
            if (hidden := self._hidden.get(name)) is None:
                modules.pop(name, None)
            else:
                modules[name] = hidden
        if self._folder:
            sys.path.remove(self._folder)
        if self._rebound:
            self._swap_variables()

    def _adopt(self, new_names: list[str]) -> None:
        """Make private each newly imported package that refers to MPI, or to another private module."""
        shared = {name: sys.modules[name] for name in new_names if not name.startswith("coordee.")}
        while users := {name.partition(".")[0] for name, module in shared.items() if self._is_private(name, module)}:
            self.modules |= {name: shared.pop(name) for name in list(shared) if name.partition(".")[0] in users}

    def _is_private(self, name: str, module: types.ModuleType) -> bool:
        if name.startswith(("mpi4py.", _SCHEME_MODULES)):
            return True
        for value in list(getattr(module, "__dict__", {}).values()):
            is_defined = isinstance(value, type | types.FunctionType)
            origin = (
                value.__name__ if type(value) is types.ModuleType else (value if is_defined else type(value)).__module__
            )
            if origin in self.modules or str(origin).startswith("coordee.communicator"):
                return True
        return False

    def _swap_variables(self) -> None:
        for index, (holder, name, value) in enumerate(self._rebound):
            if isinstance(holder, types.CellType):
                holder.cell_contents, value = value, holder.cell_contents
            else:
                holder[name], value = value, holder[name]
            self._rebound[index] = holder, name, value


@cache
def _real_package_path() -> list[str]:
    """Return where `mpi4py.util` lies, without loading an MPI library."""
    spec = find_spec("mpi4py")
    return list(spec.submodule_search_locations or ()) if spec else []


@cache
def _names_in(real: types.ModuleType) -> dict[int, str]:
    """Return the names of the real module's own objects, by their identity."""
    is_own = lambda value: getattr(value, "__module__", type(value).__module__) == real.__name__  # noqa: E731
    return {id(value): name for name, value in vars(real).items() if is_own(value)}


def _variables_of(function: object) -> Iterator[tuple[_Variables | types.CellType, str, object]]:
    """Yield a function's global variables, and those that it has from an enclosing function."""
    variables = getattr(function, "__globals__", {})
    yield from ((variables, name, value) for name, value in list(variables.items()))
    for cell in getattr(function, "__closure__", None) or ():
        try:
            yield cell, "", cell.cell_contents
        except ValueError:  # the variable has no value yet
            continue
