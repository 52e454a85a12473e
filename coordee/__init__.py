"""Distributed, energy-efficient coordinated beamforming, with every message counted."""

from importlib import import_module
from typing import TYPE_CHECKING

from coordee.common.errors import InputError as InputError
from coordee.common.errors import RunError as RunError

__version__ = "0.1.0"
_EXPORTS = {
    "api": "Comparison Problem Result compare evaluate load_comparison load_problem load_run load_sweep solve sweep",
    "toolkit": (
        "CONTROLLER LINK_EFFECTS About Accepts Cell Controller Field FloorRegulator InTime LogScale Message Network "
        "Options OwnSetting Program Programs Quantisers RoundCost Scheme Station "
        "highest_prices informed_start prices_of received respond total_power_w"
    ),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if TYPE_CHECKING:
    from coordee.api import *  # noqa: F403
    from coordee.toolkit import *  # noqa: F403
else:
    __all__ = ["InputError", "RunError", *_HOMES]

    def __getattr__(name: str) -> object:
        # Lazy, because the command line has to choose the number of BLAS threads before NumPy loads.
        if name not in _HOMES:
            raise AttributeError(f"module 'coordee' has no attribute {name!r}")
        return globals().setdefault(name, getattr(import_module(f"coordee.{_HOMES[name]}"), name))

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
