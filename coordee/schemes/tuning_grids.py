"""The values that tuning tries for the settings that several schemes share. Each search begins at the first."""

from coordee.settings.options import Options
from coordee.settings.own import Grid

BITS = (64, 16, 12, 8, 6, 5, 4, 3, 2)
EPSILONS = (1e-5, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
TOPOLOGIES = ("star", "mesh")


def periods_s(options: Options, *slots: int) -> list[float]:
    return [float(f"{count * options.slot_s:.12g}") for count in slots]


def when_repeated(options: Options) -> list[Grid]:
    """Return the grids for a static scheme that is repeated in a time-varying run, where it does best to stop early."""
    return [
        {"max_rounds": (2, 1, 4, 8, 32)},
        {"topology": ("mesh", "star"), "predict": (True, False)},
        {"bits": (8, 3, 4, 6, 16, 64)},
        {"period_s": periods_s(options, 1, 4, 16, 64)},
    ]


def of_algorithm_2(options: Options, is_time_varying: bool, **further: tuple[float, ...]) -> list[Grid]:
    if is_time_varying:
        return when_repeated(options)
    deltas = (1e-3, 1e-4, 3e-4, 3e-3, 0.01, 0.03, 0.1, 0.3)
    return [{"delta": deltas, **further}, {"bits": BITS}, {"topology": TOPOLOGIES}]


def without_coordination(options: Options, is_time_varying: bool) -> list[Grid]:
    return [{"predict": (False, True)}] if is_time_varying else []
