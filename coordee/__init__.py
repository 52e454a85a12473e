"""Emulate distributed, energy-efficient coordinated beamforming, and count every backhaul message.

`solve` runs one scheme on one problem, `compare` runs several, and `sweep` repeats them over settings and channel
draws. `load_problem` builds a problem, and `evaluate` scores precoders that were computed elsewhere. `load_run`,
`load_comparison` and `load_sweep` read stored results. The other exports serve to write a scheme of your own.

Array shapes use K for the base stations (BSs), N for the users of all cells, M for the antennas of a BS, R for the
antennas of a user, D for the streams of a user, and T for the time slots.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from coordee.common import aliases as _aliases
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

_aliases.install()

if TYPE_CHECKING:
    from coordee.api import *  # noqa: F403
    from coordee.toolkit import *  # noqa: F403
else:
    __all__ = ["InputError", "RunError", *_HOMES]

    def __getattr__(name: str) -> object:
        # Exports load on first use, because the command line must set the BLAS thread count before NumPy loads.
        if f"coordee.{name}" in _aliases.MOVED_MODULES:
            return import_module(f"coordee.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'coordee' has no attribute {name!r}")
        return globals().setdefault(name, getattr(import_module(f"coordee.{_HOMES[name]}"), name))

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
