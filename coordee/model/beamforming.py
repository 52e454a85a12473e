"""The array operations beneath pricing.py and starts.py.

Those two are written once. Nodes run them on the NumPy below, and Numba compiles them over the loops of the same
names in beam_loops.py. tests/simulator/test_kernels.py holds the two equal.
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
    """Return the signal power at each own user [N_j], and the interference caused at every user [N]."""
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
    return squared(precoders).sum(axis=1)


@compilable_as(beamforming_loops.scaled)
def scaled(precoders: Complexes, powers_w: Reals) -> Complexes:
    """Return the same directions at these powers. A zero beam stays zero."""
    present = beam_powers(precoders)
    return precoders * (np.sqrt(powers_w) / np.sqrt(np.where(present > 0, present, 1.0)))[:, None]


@compilable_as(beamforming_loops.mixed)
def mixed(old: Complexes, new: Complexes, share: float) -> Complexes:
    """Return (1 − share)·old + share·new, with each new beam first turned into phase with the old."""
    return (1 - share) * old + share * new * np.exp(-1j * np.angle((old.conj() * new).sum(axis=1)))[:, None]


@compilable_as(beamforming_loops.cost_matrices)
def cost_matrices(cell: CellView, prices: Reals) -> Complexes:
    """Return B = Σ price·h·hᴴ over all users but the beam's own, for each beam [N_j, M, M]."""
    beamforming_loops.count_cost_matrices(cell)
    seen = np.repeat(prices[None], len(cell.own), axis=0)
    seen[np.arange(len(cell.own)), cell.own] = 0
    matrices = covariance(cell.channels, seen)
    diagonal = np.einsum("kmm->km", matrices)
    diagonal += (seen @ cell.error_variance + RIDGE * diagonal.real.sum(axis=1))[:, None]
    return matrices


@compilable_as(beamforming_loops.steered)
def steered(cell: CellView, matrices: Complexes, watt_price: float) -> tuple[Complexes, Reals, Reals]:
    """Return x = (B + watt_price·I)⁻¹h for each beam, hᴴx, and ‖x‖²."""
    beamforming_loops.count_steered(cell)
    shifted = matrices + watt_price * np.eye(matrices.shape[-1])
    directions = np.asarray(np.linalg.solve(shifted, cell.matched[:, :, None])[:, :, 0], complex)
    return directions, np.vecdot(cell.matched, directions).real, beam_powers(directions)
