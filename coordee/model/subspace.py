"""Precoding in the span of a BS's channels.

The part of a precoder outside that span costs power and reaches no user. So a BS with more antennas M than the users
have in all, n, loses nothing by working with n coordinates in an orthonormal basis of the span.
"""

import numpy as np

from coordee.model.units import Complexes


def coordinates_and_basis(rows: Complexes) -> tuple[Complexes, Complexes]:
    """Return the coordinates [..., n, n] of channels [..., n, M], and the basis [..., n, M], by QR factorisation.

    The precoder `x @ basis` has the norm of x, and delivers the amplitudes `coordinates @ x`.
    """
    q, r = np.linalg.qr(rows.swapaxes(-1, -2))
    return np.ascontiguousarray(r.swapaxes(-1, -2), complex), np.asarray(q.conj().swapaxes(-1, -2), complex)


def reduced(channels: Complexes) -> tuple[Complexes, Complexes]:
    """As `coordinates_and_basis`, for one BS's channels [N, M] or [N, R, M]. The coordinates keep the users' axes."""
    coordinates, basis = coordinates_and_basis(channels.reshape(-1, channels.shape[-1]))
    return coordinates.reshape(*channels.shape[:-1], -1), basis
