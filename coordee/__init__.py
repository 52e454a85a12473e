"""Distributed, energy-efficient coordinated beamforming, with every message counted."""

from typing import TYPE_CHECKING, Any

from coordee.errors import InputError, RunError

if TYPE_CHECKING:
    from coordee.api import (
        CONTROLLER,
        Comparison,
        OwnSetting,
        Problem,
        Result,
        compare,
        evaluate,
        load_comparison,
        load_problem,
        load_run,
        load_sweep,
        solve,
        sweep,
    )

__version__ = "0.1.0"
__all__ = [
    "CONTROLLER",
    "Comparison",
    "InputError",
    "OwnSetting",
    "Problem",
    "Result",
    "RunError",
    "compare",
    "evaluate",
    "load_comparison",
    "load_problem",
    "load_run",
    "load_sweep",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # Lazy, because the command line has to choose the number of BLAS threads before NumPy loads.
    if name in __all__:
        from coordee import api

        return getattr(api, name)
    raise AttributeError(f"module 'coordee' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
