"""The array operations on which pricing.py and starts.py are built.

Those two modules are written once. Nodes run them on the NumPy functions below, and Numba compiles them with the loops
of the same names in beamforming_loops.py. tests/simulator/test_kernels.py checks that the two agree.
"""

import numpy as np

from coordee.compiling.marks import compilable_as, hot
from coordee.model import beamforming_loops
from coordee.model.beamforming_loops import RIDGE
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes, Reals, squared


def covariance(channels: Complexes, prices: Reals) -> Complexes:
    """Return Σ_n price_n·h_n·h_nᴴ, for prices [..., N]."""
    return (channels.conj().T * prices[..., None, :]) @ channels


@hot("the received powers", beamforming_loops.received)
def received(cell: CellView, precoders: Complexes) -> tuple[Reals, Reals]:
    """Return the signal and interference powers that one BS's precoders produce.

    A precoder w delivers the mean power |hᴴw|² + `cell.error_variance`·‖w‖² to a user with channel h.

    Parameters
    ----------
    cell : Cell
        The BS's cell. Its users must have one antenna.
    precoders : complex array [N_j, M_j]
        One row for each own user.

    Returns
    -------
    signal_w : float array [N_j]
        The power of each own user's precoder at that user, in watts: the signal in the paper's equation (2).
    interference_w : float array [N]
        The power at every user from all precoders but its own, in watts: this BS's part of Υ in (3).
    """
    beamforming_loops.count_received(cell)
    powers_w = squared(precoders @ cell.channels.T)
    if cell.error_variance.any():
        powers_w += beam_powers(precoders)[:, None] * cell.error_variance
    wanted = (np.arange(len(cell.own)), cell.own)
    signal_w = powers_w[wanted]
    powers_w[wanted] = 0
    return signal_w, powers_w.sum(axis=0)


@compilable_as(beamforming_loops.beam_powers)
def beam_powers(precoders: Complexes) -> Reals:
    """Return the transmit power ‖w‖² of each precoder [N_j], in watts."""
    return squared(precoders).sum(axis=1)


@compilable_as(beamforming_loops.scaled)
def scaled(precoders: Complexes, powers_w: Reals) -> Complexes:
    """Return the same directions at these powers. A zero precoder stays zero."""
    present = beam_powers(precoders)
    return precoders * (np.sqrt(powers_w) / np.sqrt(np.where(present > 0, present, 1.0)))[:, None]


@compilable_as(beamforming_loops.mixed)
def mixed(old: Complexes, new: Complexes, share: float) -> Complexes:
    """Return (1 − share)·old + share·new, with each new precoder first aligned in phase with the old."""
    return (1 - share) * old + share * new * np.exp(-1j * np.angle((old.conj() * new).sum(axis=1)))[:, None]


@compilable_as(beamforming_loops.cost_matrices)
def cost_matrices(cell: CellView, prices: Reals) -> Complexes:
    """Return B = Σ price·h·hᴴ over all users but the precoder's own, for each precoder [N_j, M, M]."""
    beamforming_loops.count_cost_matrices(cell)
    seen = np.repeat(prices[None], len(cell.own), axis=0)
    seen[np.arange(len(cell.own)), cell.own] = 0
    matrices = covariance(cell.channels, seen)
    diagonal = np.einsum("kmm->km", matrices)
    diagonal += (seen @ cell.error_variance + RIDGE * diagonal.real.sum(axis=1))[:, None]
    return matrices


@compilable_as(beamforming_loops.steered)
def steered(cell: CellView, matrices: Complexes, watt_price: float) -> tuple[Complexes, Reals, Reals]:
    """Return x = (B + watt_price·I)⁻¹h for each own user, hᴴx, and ‖x‖²."""
    beamforming_loops.count_steered(cell)
    shifted = matrices + watt_price * np.eye(matrices.shape[-1])
    directions = np.asarray(np.linalg.solve(shifted, cell.matched[:, :, None])[:, :, 0], complex)
    return directions, np.vecdot(cell.matched, directions).real, beam_powers(directions)
