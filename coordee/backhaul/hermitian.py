"""Hermitian R×R matrices as R² reals each, exactly or quantised."""

import math

import numpy as np

from coordee.backhaul.quantiser import Bits, LogScale, from_bits, to_bits
from coordee.model.units import Complexes, Reals


def as_reals(matrices: Complexes) -> Reals:
    """Return real matrices with the real parts on and below the diagonal, and the imaginary parts above it."""
    return np.tril(matrices.real) + np.triu(matrices.imag, 1)


def from_reals(reals: Reals) -> Complexes:
    lower, upper = np.tril(reals, -1), np.triu(reals, 1)
    return np.tril(reals) + lower.swapaxes(-1, -2) + 1j * (upper - upper.swapaxes(-1, -2))


def encode(matrices: Complexes, scale: LogScale) -> Bits:
    """Quantise the diagonal with `scale`, and each partial correlation as two angles.

    Any angles make a Cholesky factor, so whatever the rounding, the matrix stays positive semi-definite.
    """
    size, levels = matrices.shape[-1], 2 ** min(scale.bits, 50)
    diagonal = np.einsum("nii->ni", matrices).real
    root = np.sqrt(np.maximum(diagonal, 1e-300))
    correlation = matrices / root[:, :, None] / root[:, None, :]
    values, vectors = np.linalg.eigh(correlation)
    positive_definite = (vectors * np.maximum(values, 1e-13)[:, None, :]) @ vectors.conj().swapaxes(1, 2)
    factor = np.linalg.cholesky(positive_definite)
    rest = np.sqrt(np.cumsum(np.abs(factor[..., ::-1]) ** 2, axis=-1))[..., ::-1]
    partial = (factor / np.maximum(rest, 1e-300))[(slice(None), *np.tril_indices(size, -1))].ravel()
    magnitude_angles = np.rint(np.arcsin(np.minimum(np.abs(partial), 1)) / (math.pi / 2) * (levels - 1))
    phase_angles = np.rint(np.angle(partial) / math.tau * levels) % levels
    return np.concatenate(
        [scale.encode(diagonal.ravel()), to_bits(np.append(magnitude_angles, phase_angles), scale.bits)]
    )


def decode(stream: Bits, scale: LogScale, shape: tuple[int, ...]) -> Complexes:
    """Rebuild the matrices from the bits that `encode` returned."""
    (count, size, _), levels = shape, 2 ** min(scale.bits, 50)
    head, angles = np.split(stream, [count * size * scale.bits])
    magnitude_angles, phase_angles = from_bits(angles, scale.bits).reshape(2, count, size * (size - 1) // 2)
    magnitude_angles, below = magnitude_angles / (levels - 1) * math.pi / 2, (slice(None), *np.tril_indices(size, -1))
    partial, cosines = np.zeros(shape, complex) + np.eye(size), np.ones(shape)
    partial[below], cosines[below] = (
        np.sin(magnitude_angles) * np.exp(1j * math.tau * phase_angles / levels),
        np.cos(magnitude_angles),
    )
    rest = np.concatenate([np.ones((count, size, 1)), np.cumprod(cosines, axis=-1)[..., :-1]], axis=-1)
    factor = np.sqrt(scale.decode(head)).reshape(count, size, 1) * partial * rest
    return factor @ factor.conj().swapaxes(1, 2)
