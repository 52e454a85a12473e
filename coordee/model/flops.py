"""The flops of each operation, by the rules of the paper's section IV-A. docs/background/system-model.md lists them.

A real operation is 1, a complex sum 2 and a complex product 6. N is the number of users, N_j a BS's own, and M its
antennas. With several antennas a user, N counts their antennas, and N_j their streams.
"""

from coordee.compiling.marks import compilable_inline

PREDICTION_TAPS = 16


@compilable_inline
def radiating(users: int, streams: int, antennas: int) -> int:
    """Return the flops for every precoder's power at every user: a BS's share of φ₁."""
    return 9 * users * streams * antennas


@compilable_inline
def covariance(users: int, antennas: int) -> int:
    """Return the flops for Σ price·h·hᴴ, of which one triangle is needed."""
    return users * antennas * (4 * antennas + 6)


@compilable_inline
def solving(size: int) -> int:
    """Return the flops for the Cholesky factorisation of a Hermitian matrix, and two triangular solves."""
    return 4 * size**3 // 3 + 8 * size * (size + 1)


def eigenvectors(size: int) -> int:
    return 126 * size**3


@compilable_inline
def nulling(rows: int, antennas: int) -> int:
    """Return the flops for making these rows orthogonal to one channel, and for their new norms."""
    return 20 * rows * antennas


@compilable_inline
def scaling(entries: int) -> int:
    """Return the flops for finding the norms of complex vectors, and scaling them."""
    return 6 * entries


@compilable_inline
def bookkeeping(values: int) -> int:
    """Return the flops for the prices, rates, means and tests on this many per-user values."""
    return 12 * values


def predicting(users: int, antennas: int) -> int:
    return 8 * PREDICTION_TAPS * users * antennas


def water_filling(users: int, streams: int, antennas: int) -> int:
    """Return the flops for one step of a best response, where the power limit does not bind."""
    return streams * (covariance(users, antennas) + solving(antennas)) + radiating(users, streams, antennas)


def basis(users: int, antennas: int) -> int:
    """Return the flops for the QR factorisation of a BS's channels by Householder reflections, where M > N."""
    return 8 * antennas * users**2 - 8 * users**3 // 3


def expanding(users: int, streams: int, antennas: int) -> int:
    """Return the flops for turning coordinates into precoders, by applying those N reflections to each."""
    return 16 * streams * users * antennas


def algorithm_2(cells: int, users: int, streams: int, antennas: int, model: str) -> tuple[float, float, float]:
    """Return a BS's shares of φ₁, φ₂ and φ₃: the updates of μ, s and W in one round, under this `flop_model`."""
    n, n_j, m = users, streams, antennas
    if model == "cholesky":  # build the matrix, factorise it once, and solve for each stream
        solving_w = covariance(n, m) + solving(m) + 8 * (n_j - 1) * m * (m + 1)
    else:
        solving_w = 129 * m**3 + (15 + 8 * n_j) * m**2 + (n + 2) * m
    return radiating(n, n_j, m), 8 * (n + 2) * n_j * m + 3 * n_j, solving_w + (12 * cells + 8) * n / cells
