"""Finding a scheme: by name, in a user's file, or as a Python object."""

import inspect
import os
import re
from pathlib import Path
from typing import Any

from coordee.backhaul.quantiser import LogScale
from coordee.backhaul.ranges import Quantisers
from coordee.errors import InputError, unknown
from coordee.runtime.plan import InTime
from coordee.runtime.scheme import LINK_EFFECTS, About, Accepts, Programs, Scheme
from coordee.schemes import (
    admm,
    central,
    dinkelbach,
    fast,
    fixed_beams,
    genie,
    global_optimum,
    leakage,
    optimum,
    paper,
    track,
    uncoordinated,
    wmmse,
)
from coordee.schemes.own_file import SchemeFile, execute, read_scheme
from coordee.settings.options import ALL
from coordee.settings.own import OwnSetting, OwnValue
from coordee.world.network import Network

BUILT_IN = {
    scheme.name: scheme
    for scheme in (
        paper.SCHEME,
        dinkelbach.SCHEME,
        fast.SCHEME,
        admm.SCHEME,
        central.SCHEME,
        uncoordinated.SCHEME,
        leakage.SCHEME,
        wmmse.SCHEME,
        fixed_beams.MRT,
        fixed_beams.RANDOM,
        optimum.SCHEME,
        track.SCHEME,
        genie.SCHEME,
        global_optimum.SCHEME,
    )
}
# What `compare` runs unless it is told.
COMPARED_WHEN_STILL = "paper,dinkelbach,fast,central,uncoordinated"
COMPARED_IN_TIME = "genie,paper,fast,central,track,uncoordinated"

_ARGUMENTS = (
    "scheme",
    "schemes",
    "axes",
    "variable",
    "serving",
    "conjugate",
    "values",
    "users",
    "draws",
    "out",
    "reference",
)
# A scheme may have declared these before coordee had them. For that scheme, the name keeps its meaning.
_ONCE_FREE = ("load", "burst_s", "csi_period_s", "predict", "bit_budget_with_headers")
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
    reference = reference_to(given)
    if isinstance(reference, str):
        return BUILT_IN[reference]
    if isinstance(reference, SchemeFile):
        if reference not in _not_yet_run:
            _not_yet_run[reference] = _adopt(execute(reference), Path(reference.path).stem, reference.source)
        return _not_yet_run[reference]
    name = getattr(reference, "name", getattr(reference, "__name__", type(reference).__name__))
    return _adopt(reference, str(name), source="")


def find_for_run(given: object) -> Scheme:
    """As `find`. A file is executed once for each run, so that its globals carry nothing from one to the next."""
    reference = reference_to(given)
    scheme = find(reference)
    if isinstance(reference, SchemeFile):
        del _not_yet_run[reference]
    return scheme


def _adopt(owner: Any, name: str, source: str) -> Scheme:
    controller = getattr(owner, "controller", None)
    for role in ["station"] if controller is None else ["station", "controller"]:
        try:
            inspect.signature(getattr(owner, role)).bind("node")
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"the scheme {name} needs a function {role}(node)") from None
    own = getattr(owner, "own_settings", {})
    if isinstance(own, dict):
        own = {setting: each if isinstance(each, OwnSetting) else OwnSetting(each) for setting, each in own.items()}
    if not isinstance(own, dict) or not all(isinstance(each.default, OwnValue) for each in own.values()):
        raise InputError(f"{name}: own_settings must be a dict of defaults, each a number, a word or a truth value")
    for setting in own:
        if (setting in (*ALL, *_ARGUMENTS) and setting not in _ONCE_FREE) or not re.fullmatch(
            "[a-z][a-z0-9_]*", str(setting)
        ):
            raise InputError(f"{name}: {setting!r} cannot name a setting of its own; take a new name in lower case")
    quantisers = getattr(owner, "quantisers", Quantisers().scales)

    def scales(network: Network, bits: int) -> dict[str, LogScale]:
        return {kind: LogScale(*each) for kind, each in quantisers(network, bits).items()}

    return Scheme(
        name,
        Programs(owner.station, controller, quantisers=Quantisers(scales)),
        Accepts(LINK_EFFECTS | {"max_rounds", *getattr(owner, "honours", ())}, own),
        InTime.LIVE if getattr(owner, "live", False) is True else InTime.REPEATED,
        about=About(sentence=(inspect.getdoc(owner) or "").partition("\n")[0]),
        source=source,
    )
