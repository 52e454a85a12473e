"""Finding a scheme: by name, in a user's file, or as a Python object."""

import inspect
import io
import os
import re
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from coordee.backhaul.ranges import Quantisers
from coordee.common.errors import InputError, unknown
from coordee.runtime.plan import InTime
from coordee.runtime.scheme import LINK_EFFECTS, About, Accepts, Programs, Scheme
from coordee.schemes.own_file import SchemeFile, execute, is_mpi_program, load_main, read_scheme
from coordee.settings.options import ALL
from coordee.settings.own import OwnSetting, OwnValue

if TYPE_CHECKING:
    from coordee.simulator.kernels import Kernels

# In this package: each built-in scheme's declaration, and the module that has it among its KERNELS for the compiled
# simulator.
_HOMES = {
    "paper": ("paper.SCHEME", "compiled.simd.solver"),
    "dinkelbach": ("paper_variants.DINKELBACH", "compiled.simd.solver"),
    "fast": ("fast.SCHEME", "compiled.fast"),
    "admm": ("admm.SCHEME", None),
    "central": ("central.SCHEME", "compiled.central"),
    "joint": ("joint.SCHEME", "compiled.joint"),
    "uncoordinated": ("uncoordinated.SCHEME", "compiled.no_coordination"),
    "leakage": ("leakage.SCHEME", "compiled.no_coordination"),
    "zf": ("zero_forcing.SCHEME", "compiled.no_coordination"),
    "wmmse": ("paper_variants.WMMSE", "compiled.simd.solver"),
    "power-mrt": ("paper_variants.POWER_MRT", "compiled.simd.solver"),
    "power-random": ("paper_variants.POWER_RANDOM", "compiled.simd.solver"),
    "optimum": ("paper_variants.OPTIMUM", "compiled.simd.solver"),
    "track": ("track.SCHEME", "compiled.track"),
    "genie": ("genie.SCHEME", "genie"),
    "global": ("global_optimum.SCHEME", None),
}
BUILT_IN = _HOMES.keys()
# What `compare` runs by default.
COMPARED_WHEN_STATIC = "paper,dinkelbach,fast,central,uncoordinated"
COMPARED_WHEN_TIME_VARYING = "genie,paper,fast,central,track,uncoordinated"

_ARGUMENTS = (
    "scheme",
    "schemes",
    "draws",
    "out",
    "reference",
    "axes",
    "variable",
    "serving",
    "conjugate",
    "values",
    "users",
)
# A scheme may have declared these before coordee had them. For that scheme, the name keeps its meaning.
_ONCE_FREE = (
    *("load", "burst_s", "csi_period_s", "predict", "bit_budget_with_headers"),
    *("wiring", "neighbours", "wrap_around", "flops_per_s", "controller_flops_per_s"),
    *("sites", "crash_s", "collectives", "strict_sends"),
    *("nulls", "pilot_hold_s", "subspace", "flop_model", "rician_k_db", "antenna_correlation"),
    "cluster_size",
)
_HONOURED_BY_ANY = LINK_EFFECTS | {"max_rounds", "neighbours"}
# Its messages are exact and reliable, so `bits` does not apply, and a lost message is only late.
_HONOURED_BY_MPI_PROGRAMS = frozenset(
    {"loss", "controller_host", "max_rounds", "neighbours", "collectives", "strict_sends"}
)
_not_yet_run: dict[SchemeFile, Scheme] = {}


def reference_to(given: object) -> object:
    """Return a built-in name, a SchemeFile, or the object itself."""
    if not isinstance(given, str | os.PathLike):
        return given
    name = os.fspath(given)
    if name.lower() in BUILT_IN:
        return name.lower()
    if not name.lower().endswith(".py"):
        raise unknown("scheme", name, BUILT_IN)
    return read_scheme(name)


def find(given: object) -> Scheme:
    """Return the scheme that a name, a path or an object stands for."""
    reference = reference_to(given)
    if isinstance(reference, str):
        module, _, declaration = _HOMES[reference][0].partition(".")
        return getattr(import_module(f"coordee.schemes.{module}"), declaration)  # every rank pays for what it imports
    if isinstance(reference, SchemeFile):
        if reference not in _not_yet_run:
            _not_yet_run[reference] = _from_file(reference)
        return _not_yet_run[reference]
    if inspect.isfunction(reference) and not hasattr(reference, "station"):  # a `main` itself
        reference = SimpleNamespace(name=reference.__name__, main=reference)
    name = getattr(reference, "name", getattr(reference, "__name__", type(reference).__name__))
    return _adopt(reference, str(name), source="")


def find_for_run(given: object) -> Scheme:
    """As `find`. A file is executed once for each run, so that its globals carry nothing from one to the next."""
    reference = reference_to(given)
    scheme = find(reference)
    if isinstance(reference, SchemeFile):
        del _not_yet_run[reference]
    return scheme


def compiled_kernels(scheme: Scheme) -> "Kernels | None":
    module = _HOMES[scheme.name][1] if scheme.source is None else None
    return import_module(f"coordee.schemes.{module}").KERNELS[scheme.name] if module else None


def _from_file(file: SchemeFile) -> Scheme:
    name = Path(file.path).stem
    if not is_mpi_program(file.source):
        return _adopt(execute(file), name, file.source)
    from coordee.communicator.module import MPI
    from coordee.communicator.private_modules import PrivateModules

    try:
        # Each rank runs the file again, and prints for itself.
        with redirect_stdout(io.StringIO()), PrivateModules(MPI, str(Path(file.path).parent)):
            module = execute(file)
    except InputError as error:
        is_about_size = "AssertionError" in str(error) or "SystemExit" in str(error)
        advice = ". coordee first reads the file's settings as rank 0 of 4, so test comm.size inside main"
        raise InputError(f"{error}{advice * is_about_size}") from None
    return _adopt(execute(file) if hasattr(module, "station") else module, name, file.source, file)


def _adopt(owner: object, name: str, source: str, file: SchemeFile | None = None) -> Scheme:
    """Return a user's scheme, checked.

    It declares itself by variables or by a SCHEME; with both, the variables count.
    """
    scheme = owner if isinstance(owner, Scheme) else getattr(owner, "SCHEME", None)
    if not isinstance(scheme, Scheme) or any(hasattr(owner, each) for each in ("honours", "own_settings", "live")):
        scheme = _from_variables(owner, name, file)
    own = scheme.accepts.own_settings
    if not isinstance(own, dict) or not all(
        isinstance(getattr(each, "default", None), OwnValue) for each in own.values()
    ):
        raise InputError(f"{name}: own_settings must be a dict of defaults, each a number, a word or a truth value")
    for setting in own:
        is_taken = setting in (*ALL, *_ARGUMENTS) and setting not in _ONCE_FREE
        if is_taken or not re.fullmatch("[a-z][a-z0-9_]*", str(setting)):
            raise InputError(f"{name}: {setting!r} cannot name a setting of its own; take a new name in lower case")
    accepts = replace(scheme.accepts, settings=frozenset(scheme.accepts.settings) or _HONOURED_BY_ANY)
    is_joint = scheme.programs.transmits_jointly or getattr(owner, "transmits_jointly", False) is True
    programs = replace(scheme.programs, transmits_jointly=is_joint)
    return replace(scheme, name=name, programs=programs, accepts=accepts, source=source)


def _from_variables(owner: Any, name: str, file: SchemeFile | None) -> Scheme:
    is_mpi = hasattr(owner, "main") and not hasattr(owner, "station")
    own = getattr(owner, "own_settings", {})
    if isinstance(own, dict):
        own = {setting: each if isinstance(each, OwnSetting) else OwnSetting(each) for setting, each in own.items()}
    honoured = _HONOURED_BY_MPI_PROGRAMS if is_mpi else _HONOURED_BY_ANY
    return Scheme(
        name,
        _mpi_programs(owner, name, file) if is_mpi else _generator_programs(owner, name),
        Accepts(honoured.union(getattr(owner, "honours", ())), own),
        InTime.LIVE if getattr(owner, "live", False) is True else InTime.REPEATED,
        About(sentence=(inspect.getdoc(owner) or "").partition("\n")[0]),
        is_mpi_program=is_mpi,
    )


def _generator_programs(owner: object, name: str) -> Programs:
    station = _function(owner, name, "station", "station(node), or main(comm, node)", "node")
    has_controller = getattr(owner, "controller", None) is not None
    controller = _function(owner, name, "controller", "controller(node)", "node") if has_controller else None
    return Programs(station, controller, quantisers=Quantisers(getattr(owner, "quantisers", Quantisers().scales)))


def _mpi_programs(owner: object, name: str, file: SchemeFile | None) -> Programs:
    from coordee.communicator.program import MpiProgram

    main = _function(owner, name, "main", "main(comm, node), or station(node)", "comm", "node")
    if file:
        text = "\n".join([file.source, *(source for _, source in file.helpers)])
        program = MpiProgram(partial(load_main, file), file.path, text)
    else:
        program = MpiProgram.of_function(main)
    return Programs(program, program)  # type: ignore[arg-type]


def _function(owner: object, name: str, role: str, wanted: str, *arguments: str) -> Callable[..., None]:
    try:
        inspect.signature(function := getattr(owner, role)).bind(*arguments)
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"the scheme {name} needs a function {wanted}") from None
    return function
