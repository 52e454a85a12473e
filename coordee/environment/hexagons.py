"""Hexagonal cells: where the base stations stand, and where users may fall."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from coordee.common.errors import InputError
from coordee.model.units import Reals


def rings_of(cells: int) -> int:
    """Return how many whole rings lie around the middle cell."""
    rings = round(math.sqrt(cells / 3) - 0.5)
    if rings < 1 or cells != 3 * rings * (rings + 1) + 1:
        raise InputError(f"wrap_around needs whole rings of cells: 7, 19, 37, 61, 91 and so on, not {cells}")
    return rings


def wrap_shift_m(cells: int, radius_m: float) -> Reals:
    """Return the step [2] from a network of whole rings to one of the six copies that fit around it."""
    rings = rings_of(cells)
    return math.sqrt(3) * radius_m * np.array([rings + 1 + rings / 2, rings * math.sqrt(3) / 2])


def distances_m(stations_m: Reals, points_m: Reals, shift_m: Reals | None) -> Reals:
    """Return [..., K, P], from each BS to points [..., P, 2]. With a shift, from the nearest of its seven images."""
    return reduce(np.minimum, (np.linalg.norm(each, axis=-1) for each in _gaps_m(stations_m, points_m, shift_m)))


def bearings(stations_m: Reals, points_m: Reals, shift_m: Reals | None) -> Reals:
    """Return the angles from the x axis [..., K, P], in radians, of the paths that `distances_m` measures."""
    gaps_m = (each[..., 0] + 1j * each[..., 1] for each in _gaps_m(stations_m, points_m, shift_m))
    return np.angle(reduce(lambda one, other: np.where(abs(other) < abs(one), other, one), gaps_m))


def _gaps_m(stations_m: Reals, points_m: Reals, shift_m: Reals | None) -> Iterator[Reals]:
    """Yield the vectors [..., K, P, 2] to the points, from the BSs and then from each of their images."""
    yield (gaps_m := points_m[..., None, :, :] - stations_m[:, None])
    for step in [] if shift_m is None else complex(*shift_m) * np.exp(1j * np.arange(6) * math.pi / 3):
        yield gaps_m - [step.real, step.imag]


def centres_m(cells: int, radius_m: float, in_whole_rings: bool = False) -> Reals:
    """Return the centres [K, 2] of the K cells nearest the origin; the first three share a corner."""
    reach = rings_of(cells) if in_whole_rings else math.isqrt(cells) + 1
    lattice = [(a, b) for a in range(-reach, reach + 1) for b in range(-reach, reach + 1)]
    if in_whole_rings:  # from 169 cells on, the nearest are not those
        lattice = [(a, b) for a, b in lattice if abs(a + b) <= reach]
    points = {(a, b): (a + b / 2, b * math.sqrt(3) / 2) for a, b in lattice}

    def distance_then_angle(site: tuple[int, int]) -> tuple[int, float]:
        (a, b), (x, y) = site, points[site]
        return a * a + a * b + b * b, math.atan2(y, x) % math.tau

    nearest = sorted(lattice, key=distance_then_angle)[:cells]
    return math.sqrt(3) * radius_m * np.array([points[site] for site in nearest])


def corners_m(radius_m: float) -> Reals:
    """Return the corners [6, 2] of the cell at the origin."""
    angles = math.pi / 6 + np.arange(6) * math.pi / 3
    return radius_m * np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def offsets_m(uniform: Reals, radius_m: float, min_distance_m: float) -> Reals:
    """Map uniform numbers [..., 3] to points [..., 2], uniform over the hexagon outside the inner disc.

    The cell is twelve mirror-image wedges. Inverting the wedge's area takes the same three numbers for
    any geometry, which rejection would not, so a sweep over the radius moves the same users.
    """
    apothem_m = radius_m * math.sqrt(3) / 2
    first = math.acos(apothem_m / min_distance_m) if min_distance_m > apothem_m else 0.0

    def area_up_to(angle: Reals | float) -> Reals:
        return apothem_m**2 * (np.tan(angle) - math.tan(first)) - min_distance_m**2 * (angle - first)

    target = uniform[..., 0] * area_up_to(math.pi / 6)
    angle, step = np.full_like(target, first), math.pi / 6 - first
    for _ in range(40):
        step /= 2
        angle += step * (area_up_to(angle + step) < target)
    edge_m = apothem_m / np.cos(angle)
    distance_m = np.sqrt(min_distance_m**2 + uniform[..., 1] * (edge_m**2 - min_distance_m**2))
    side, mirrored = np.divmod((12 * uniform[..., 2]).astype(int), 2)
    bearing = side * math.pi / 3 + np.where(mirrored, -angle, angle)
    return distance_m[..., None] * np.stack([np.cos(bearing), np.sin(bearing)], axis=-1)
