"""Shorter compile times for nested functions, by skipping Numba's code generation for callees.

Numba optimises every function together with all that it calls, and makes machine code of it, though only the
outermost is ever run. So a function that is five calls deep is compiled five times. Here it is compiled once.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace
from typing import TYPE_CHECKING

from coordee.compiling.versions import is_tested_numba

if TYPE_CHECKING:
    from llvmlite.binding import ModuleRef
    from numba.core import codegen


@contextmanager
def compiled_once() -> Iterator[None]:
    """Within this context, make Numba optimise and generate machine code only for the outermost function."""
    with ExitStack() as stack:
        if is_tested_numba():
            with suppress(ImportError, AttributeError):
                _replace_steps(stack)
        yield


def _replace_steps(stack: ExitStack) -> None:
    from numba.core import codegen, compiler_lock
    from numba.core.registry import cpu_target

    library, engine = codegen.JITCodeLibrary, codegen.JITCPUCodegen
    stack.enter_context(compiler_lock.global_compiler_lock)
    cpu_target.target_context.refresh()  # Numba's own runtime does need machine code
    for owner, name, stand_in in (
        (library, "_optimize_final_module", _unless_callee(library._optimize_final_module, lambda _: None)),
        (library, "_finalize_final_module", _unless_callee(library._finalize_final_module, _leave_unbuilt)),
        (library, "_optimize_functions", _without_declarations(library._optimize_functions, engine)),
        (engine, "set_env", _where_built(engine.set_env)),
    ):
        stack.callback(setattr, owner, name, getattr(owner, name))
        setattr(owner, name, stand_in)


Step = Callable[["codegen.JITCodeLibrary"], None]


def _unless_callee(usual: Step, instead: Step) -> Step:
    """Return a compiler step that runs `usual` for an entry point or cached code, and `instead` for a callee."""

    def step(library: "codegen.JITCodeLibrary") -> None:
        has_entry = any("cpython" in each.name or "cfunc" in each.name for each in library._final_module.functions)
        # Then the module is empty, and the code ready.
        is_from_disk = getattr(library, "_compiled_object", None) is not None
        (usual if has_entry or is_from_disk else instead)(library)

    return step


def _leave_unbuilt(library: "codegen.JITCodeLibrary") -> None:
    library._finalize_dynamic_globals()
    library._finalized = True


Optimise = Callable[["codegen.JITCodeLibrary", "ModuleRef"], None]


def _without_declarations(usual: Optimise, engine: type) -> Optimise:
    """Numba builds a whole pipeline of passes for each function of a module, even for one that has no body."""
    if "llvm_module" in inspect.signature(engine._function_pass_manager).parameters:  # type: ignore[attr-defined]
        return usual  # an older Numba, which builds one pipeline for the module

    def optimise(library: "codegen.JITCodeLibrary", module: "ModuleRef") -> None:
        module.data_layout = library._codegen._data_layout
        usual(library, SimpleNamespace(functions=[each for each in module.functions if not each.is_declaration]))

    return optimise


SetEnvironment = Callable[["codegen.JITCPUCodegen", str, object], None]


def _where_built(usual: SetEnvironment) -> SetEnvironment:
    """Return a version of Numba's `set_env` that skips functions without machine code."""

    def set_environment(engine: "codegen.JITCPUCodegen", name: str, environment: object) -> None:
        if engine._engine.is_symbol_defined(name):
            usual(engine, name, environment)

    return set_environment
