"""The scenarios of the paper's section V: hexagonal cells, path loss, shadowing, and by default Rayleigh fading."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from coordee.common.errors import InputError
from coordee.environment import hexagons
from coordee.environment.problem import Problem
from coordee.environment.randomness import Purpose, stream
from coordee.environment.sources import Source, power_model
from coordee.environment.spatial import SpatialModel
from coordee.model.units import Complexes, Integers, Reals
from coordee.settings.limits import check_size
from coordee.settings.options import Settings

NOISE_FIGURE_DB = 9.0
_MACRO: Settings = {
    "cells": 3,
    "users_per_cell": 2,
    "antennas": 4,
    "radius_m": 500.0,
    "min_distance_m": 400.0,
    "path_loss_db": 34.5,
    "path_loss_exponent": 3.8,
    "shadowing_db": 8.0,
    "power_max_dbm": 46.0,
}
PRESETS: dict[str, Settings] = {
    "macro": _MACRO,
    "macro-edge": _MACRO | {"min_distance_m": 415.0},
    "small-cell": _MACRO
    | {
        "radius_m": 100.0,
        "min_distance_m": 70.0,
        "path_loss_db": 38.0,
        "path_loss_exponent": 3.0,
        "power_max_dbm": 30.0,
    },
}
PRESETS["hotspot"] = PRESETS["small-cell"] | {"users_per_cell": 4, "load": 0.3, "speed_kmh": 3.0}


@dataclass
class Scenario(Source):
    def problem(self, settings: Settings) -> Problem:
        return next(self.problems(settings, [settings.get("draw", 0)]))

    def problems(self, settings: Settings, draws: Sequence[int]) -> Iterator[Problem]:
        """Draw all the channels at once, which takes little longer than one draw does."""
        (serving, antennas), (centres_m, shift_m) = _sizes(settings), _layout_m(settings)
        has_noise = {"noise_w", "noise_dbm"} & settings.keys()
        shared = power_model(settings if has_noise else {"noise_figure_db": NOISE_FIGURE_DB} | settings)
        for channels, positions_m, gains in zip(*_drop(settings, draws), strict=True):
            yield Problem(
                channels,
                serving,
                antennas=antennas,
                bs_positions_m=centres_m,
                wrap_shift_m=shift_m,
                user_positions_m=positions_m,
                radius_m=settings["radius_m"],
                mean_gains=gains,
                rician_k_db=settings.get("rician_k_db"),
                antenna_correlation=settings.get("antenna_correlation"),
                **shared,
            )

    def identity(self) -> str:
        return "scenario"

    def batch(self, settings: Settings, draws: Sequence[int]) -> tuple[Complexes, Integers]:
        return _drop(settings, draws)[0], np.tile(_sizes(settings)[0], (len(draws), 1))


def _sizes(settings: Settings) -> tuple[Integers, Integers]:
    """Return each user's BS and each BS's antenna count."""
    cells = settings["cells"]
    for name in ("users_per_cell", "antennas"):
        if np.size(settings[name]) not in (1, cells):
            raise InputError(f"{name} lists {len(settings[name])} values, but there are {cells} cells")
    users, antennas = np.full(cells, settings["users_per_cell"]), np.full(cells, settings["antennas"])
    check_size(cells, int(users.sum()), settings.get("user_antennas", 1), int(antennas.max()))
    return np.repeat(np.arange(cells), users), antennas


def _layout_m(settings: Settings) -> tuple[Reals, Reals | None]:
    """Return the cells' centres, and under wrap-around the step to a copy of them."""
    size, wraps = (settings["cells"], settings["radius_m"]), settings.get("wrap_around", False)
    return hexagons.centres_m(*size, in_whole_rings=wraps), hexagons.wrap_shift_m(*size) if wraps else None


def _drop(settings: Settings, draws: Sequence[int]) -> tuple[Complexes, Reals, Reals]:
    """Return the channels [D, K, N, M], user positions [D, N, 2] and mean gains [D, K, N] of these draws."""
    serving, antennas = _sizes(settings)
    cells, users, columns = len(antennas), len(serving), int(antennas.max())
    radius_m, min_distance_m = settings["radius_m"], settings["min_distance_m"]
    if min_distance_m >= radius_m:
        raise InputError(f"min_distance_m ({min_distance_m:g}) must be less than radius_m ({radius_m:g})")

    uniform = np.empty((len(draws), users, 3))
    shadowing = np.empty((len(draws), cells, users))
    # Antennas come last in the stream, so a larger array extends the channels of a smaller one.
    fading = np.empty((len(draws), settings.get("user_antennas", 1), columns, cells, users, 2))
    for row, draw in enumerate(draws):
        random = stream(settings.get("seed", 0), draw, Purpose.CHANNELS)
        random.random(out=uniform[row])
        random.standard_normal(out=shadowing[row])
        random.standard_normal(out=fading[row])

    centres_m, shift_m = _layout_m(settings)
    positions_m = centres_m[serving] + hexagons.offsets_m(uniform, radius_m, min_distance_m)
    distance_m = hexagons.distances_m(centres_m, positions_m, shift_m)
    gain_db = (
        settings["shadowing_db"] * shadowing
        - 10 * settings["path_loss_exponent"] * np.log10(distance_m)
        - settings["path_loss_db"]
    )
    channels = np.ascontiguousarray(np.moveaxis(fading.view(complex)[..., 0], (1, 2), (-2, -1)))
    channels *= 10 ** (gain_db[..., None, None] / 20) / math.sqrt(2)
    gains, spatial = 10 ** (gain_db / 10), (settings.get("rician_k_db"), settings.get("antenna_correlation") or None)
    if spatial != (None, None):
        bearings = hexagons.bearings(centres_m, positions_m, shift_m)
        channels = SpatialModel.of(bearings, gains, channels.shape[-2:], *spatial).channels(channels)
    channels *= np.arange(columns) < antennas[:, None, None, None]
    return channels[..., 0, :] if channels.shape[-2] == 1 else channels, positions_m, gains
