"""One round of Algorithm 2, or of the power-control schemes, in every SIMD lane at once.

The mathematics is that of model/cell.py, as tests/simulator/test_kernels.py checks. It is rearranged for speed:
- Channels are divided by each user's noise amplitude, so the noise is 1.
- Every cell has U users and M antennas; the caller pads with zeros. User n = j·U + u.
- A precoder is √scale·x. Its phase changes no received power, so it is not tracked.
- (A + λI)⁻¹ comes from an LDLᴴ factorisation for each trial λ, starting from the last round's λ.

Complex values are adjacent (real, imaginary) vectors. `h` is [K, M, N], and `x` is [N, M].
"""

from coordee.compiling.marks import compilable_inline
from coordee.schemes.compiled.simd.jobs import Sizes
from coordee.schemes.compiled.simd.vectors import Mask, Vector, Vectors, as_bits, log, magnitude, splat, sqrt, where

_POWER_TOLERANCE = 1e-10
_ROUGH_TOLERANCE, _FINE_TRIALS = 1e-7, 12  # for an A so ill-conditioned that φ(λ) is itself noisy
_MOST_TRIALS = 60
_RIDGE = 1e-14  # of A's trace; stands in for the pseudo-inverse where η = 0
_NEGLIGIBLE = 1e-200  # a signal power below this is dropped, since subnormal arithmetic is slow


@compilable_inline
def _gain(h: Vectors, x: Vectors, users: int, antennas: int, cell: int, stream: int, user: int) -> Vector:
    re = im = splat(0.0)
    for m in range(antennas):
        at, bt = 2 * ((cell * antennas + m) * users + user), 2 * (stream * antennas + m)
        re = re + h[at] * x[bt] - h[at + 1] * x[bt + 1]
        im = im + h[at] * x[bt + 1] + h[at + 1] * x[bt]
    return re * re + im * im


@compilable_inline
def exchange(
    sizes: Sizes,
    h: Vectors,
    x: Vectors,
    scale: Vectors,
    weights: Vectors,
    prices: Vectors,
    demand: Vectors,
    fixed: bool,
) -> Vector:
    """Return Σα·log s. Fill in α·s·|μ|², and each precoder's demand: |α·s·μ|², or α·(1 − 1/s) at a fixed direction."""
    cells, per_cell, antennas = sizes
    users = cells * per_cell
    sum_rate = splat(0.0)
    for user in range(users):
        signal, disturbance = splat(0.0), splat(1.0)
        for cell in range(cells):
            for stream in range(cell * per_cell, (cell + 1) * per_cell):
                received = scale[stream] * _gain(h, x, users, antennas, cell, stream, user)
                if stream == user:
                    signal = where(received > _NEGLIGIBLE, received, 0.0)
                else:
                    disturbance += received
        total = signal + disturbance
        inverse = 1.0 / (total * disturbance)
        sinr = signal * total * inverse
        prices[user] = weights[user] * signal * inverse
        if fixed:
            demand[user] = prices[user] * disturbance
        else:
            demand[user] = weights[user] * weights[user] * sinr * total * inverse
        sum_rate += weights[user] * log(1.0 + sinr)
    return sum_rate


@compilable_inline
def radiate(sizes: Sizes, h: Vectors, x: Vectors, scale: Vectors, signal: Vectors, caused: Vectors) -> None:
    """Fill in each user's signal, and the interference [K, N] that each BS causes it."""
    cells, per_cell, antennas = sizes
    users = cells * per_cell
    for cell in range(cells):
        for user in range(users):
            total = splat(0.0)
            for stream in range(cell * per_cell, (cell + 1) * per_cell):
                received = scale[stream] * _gain(h, x, users, antennas, cell, stream, user)
                if stream == user:
                    signal[user] = where(received > _NEGLIGIBLE, received, 0.0)
                else:
                    total += received
            caused[cell * users + user] = total


@compilable_inline
def sum_rate(users: int, weights: Vectors, s: Vectors) -> Vector:
    total = splat(0.0)
    for user in range(users):
        total += weights[user] * log(s[user])
    return total


@compilable_inline
def _covariance(
    h: Vectors, prices: Vectors, users: int, antennas: int, cell: int, priced: Vectors, a: Vectors
) -> Vector:
    """Fill the lower triangle of A = Σ price·h·hᴴ, and return its trace."""
    trace = splat(0.0)
    for row in range(antennas):
        at = 2 * (cell * antennas + row) * users
        diagonal = splat(0.0)
        for n in range(users):
            priced[2 * n], priced[2 * n + 1] = prices[n] * h[at + 2 * n], prices[n] * h[at + 2 * n + 1]
            diagonal += priced[2 * n] * h[at + 2 * n] + priced[2 * n + 1] * h[at + 2 * n + 1]
        a[2 * (row * antennas + row)] = diagonal
        trace += diagonal
        for column in range(row):
            bt = 2 * (cell * antennas + column) * users
            rr = ii = ri = ir = splat(0.0)
            for n in range(users):
                rr += priced[2 * n] * h[bt + 2 * n]
                ii += priced[2 * n + 1] * h[bt + 2 * n + 1]
                ri += priced[2 * n] * h[bt + 2 * n + 1]
                ir += priced[2 * n + 1] * h[bt + 2 * n]
            a[2 * (row * antennas + column)], a[2 * (row * antennas + column) + 1] = rr + ii, ri - ir
    return trace


@compilable_inline
def _factorise(a: Vectors, shift: Vector, antennas: int, ldl: Vectors, y: Vectors) -> None:
    """Factorise A + shift·I. `ldl` gets L below its diagonal and 1/D on it; `y` is working room."""
    for row in range(antennas):
        at = 2 * row * antennas
        pivot = a[at + 2 * row] + shift
        for column in range(row):
            bt = 2 * column * antennas
            re, im = a[at + 2 * column], a[at + 2 * column + 1]
            for k in range(column):
                re -= y[2 * k] * ldl[bt + 2 * k] + y[2 * k + 1] * ldl[bt + 2 * k + 1]
                im -= y[2 * k + 1] * ldl[bt + 2 * k] - y[2 * k] * ldl[bt + 2 * k + 1]
            y[2 * column], y[2 * column + 1] = re, im
            inverse = ldl[bt + 2 * column]
            ldl[at + 2 * column], ldl[at + 2 * column + 1] = re * inverse, im * inverse
            pivot -= (re * re + im * im) * inverse
        ldl[at + 2 * row] = 1.0 / pivot


@compilable_inline
def _forward(ldl: Vectors, antennas: int, y: Vectors) -> None:
    """Replace y by L⁻¹y."""
    for row in range(antennas):
        at = 2 * row * antennas
        re, im = y[2 * row], y[2 * row + 1]
        for k in range(row):
            re -= ldl[at + 2 * k] * y[2 * k] - ldl[at + 2 * k + 1] * y[2 * k + 1]
            im -= ldl[at + 2 * k] * y[2 * k + 1] + ldl[at + 2 * k + 1] * y[2 * k]
        y[2 * row], y[2 * row + 1] = re, im


@compilable_inline
def _backward(ldl: Vectors, antennas: int, y: Vectors) -> Vector:
    """Replace y by L⁻ᴴD⁻¹y, and return its squared length."""
    length = splat(0.0)
    for step in range(antennas):
        row = antennas - 1 - step
        inverse = ldl[2 * (row * antennas + row)]
        re, im = y[2 * row] * inverse, y[2 * row + 1] * inverse
        for k in range(row + 1, antennas):
            at = 2 * (k * antennas + row)
            re -= ldl[at] * y[2 * k] + ldl[at + 1] * y[2 * k + 1]
            im -= ldl[at] * y[2 * k + 1] - ldl[at + 1] * y[2 * k]
        y[2 * row], y[2 * row + 1] = re, im
        length += re * re + im * im
    return length


@compilable_inline
def _unsettled(power: Vector, limit: Vector, multiplier: Vector, tolerance: float) -> Mask:
    """Mark the SIMD lanes whose λ does not yet meet complementary slackness."""
    return (magnitude(power - limit) > limit * tolerance) & ((power > limit) | (multiplier > 0.0))


@compilable_inline
def _finish(per_cell: int, cell: int, scale: Vectors, power: Vector, limit: Vector, multiplier: Vector) -> Vector:
    """Put a binding limit exactly right, and return the power: NaN where the search failed."""
    if as_bits(multiplier > 0.0):
        ratio = where(multiplier > 0.0, limit / power, 1.0)
        for stream in range(cell * per_cell, (cell + 1) * per_cell):
            scale[stream] = scale[stream] * ratio
    failed = _unsettled(power, limit, multiplier, _ROUGH_TOLERANCE)
    return where(failed, float("nan"), where(multiplier > 0.0, limit, power))


@compilable_inline
def update_precoders(
    sizes: Sizes,
    cell: int,
    h_x_scale: tuple[Vectors, Vectors, Vectors],
    prices: Vectors,
    demand: Vectors,
    watt_price: Vector,
    limit: Vector,
    multiplier: Vector,
    room: tuple[Vectors, Vectors, Vectors, Vectors],
) -> tuple[Vector, Vector]:
    """Update one BS's precoders by (28), and return its power and the λ that solves (27)."""
    cells, per_cell, antennas = sizes
    users = cells * per_cell
    (h, x, scale), (a, ldl, y, priced) = h_x_scale, room
    ridge = _covariance(h, prices, users, antennas, cell, priced, a) * _RIDGE + 1e-100
    shift = where(watt_price > ridge, watt_price, ridge)
    power = splat(0.0)
    for trial in range(_MOST_TRIALS):
        _factorise(a, shift + multiplier, antennas, ldl, y)
        power = splat(0.0)
        for stream in range(cell * per_cell, (cell + 1) * per_cell):
            for m in range(antennas):
                at = 2 * ((cell * antennas + m) * users + stream)
                y[2 * m], y[2 * m + 1] = h[at], 0.0 - h[at + 1]
            _forward(ldl, antennas, y)
            power += demand[stream] * _backward(ldl, antennas, y)
            scale[stream] = demand[stream]
            for m in range(2 * antennas):
                x[2 * stream * antennas + m] = y[m]
        tolerance = _POWER_TOLERANCE if trial < _FINE_TRIALS else _ROUGH_TOLERANCE
        unsettled = _unsettled(power, limit, multiplier, tolerance)
        if not as_bits(unsettled) or trial == _MOST_TRIALS - 1:
            break
        slope = splat(0.0)  # −φ'(λ)/2
        for stream in range(cell * per_cell, (cell + 1) * per_cell):
            for m in range(2 * antennas):
                y[m] = x[2 * stream * antennas + m]
            _forward(ldl, antennas, y)
            for m in range(antennas):
                inverse = ldl[2 * (m * antennas + m)]
                slope += demand[stream] * inverse * (y[2 * m] * y[2 * m] + y[2 * m + 1] * y[2 * m + 1])
        newton = multiplier + power / slope * (sqrt(power / limit) - 1.0)
        multiplier = where(unsettled, where(newton > 0.0, newton, 0.0), multiplier)
    return _finish(per_cell, cell, scale, power, limit, multiplier), multiplier


@compilable_inline
def update_powers(
    sizes: Sizes,
    cell: int,
    h_x_scale: tuple[Vectors, Vectors, Vectors],
    prices: Vectors,
    demand: Vectors,
    watt_price: Vector,
    limit: Vector,
    costs: Vectors,
) -> Vector:
    """Update the powers of one BS's fixed unit directions, and return their sum."""
    cells, per_cell, antennas = sizes
    h, x, scale = h_x_scale
    power = multiplier = splat(0.0)
    for stream in range(cell * per_cell, (cell + 1) * per_cell):
        cost = watt_price + 1e-100
        for user in range(cells * per_cell):
            if user != stream:
                cost += prices[user] * _gain(h, x, cells * per_cell, antennas, cell, stream, user)
        costs[stream] = cost
        least = demand[stream] / limit - cost
        multiplier = where(least > multiplier, least, multiplier)
    for _ in range(_MOST_TRIALS):
        power = slope = splat(0.0)
        for stream in range(cell * per_cell, (cell + 1) * per_cell):
            inverse = 1.0 / (costs[stream] + multiplier)
            scale[stream] = demand[stream] * inverse
            power += scale[stream]
            slope += scale[stream] * inverse
        unsettled = _unsettled(power, limit, multiplier, _POWER_TOLERANCE)
        if not as_bits(unsettled):
            break
        multiplier = where(unsettled, multiplier + power / slope * (power / limit - 1.0), multiplier)
    return _finish(per_cell, cell, scale, power, limit, multiplier)
