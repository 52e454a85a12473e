"""One instance of the paper's problem: channels, users and the power model."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coordee.common.errors import InputError
from coordee.model.units import Complexes, Flags, Integers, Reals, as_array, in_bits, link_gains
from coordee.settings.limits import check_size

DEFAULT_BANDWIDTH_HZ = 10e6
# Squares and products of values within this range stay inside double precision.
_LARGEST = 1e60
_LARGEST_SNR = 1e30

FIELDS = (
    "channels",
    "serving",
    "antennas",
    "noise_w",
    "weights",
    "power_max_w",
    "circuit_power_w",
    "base_power_w",
    "pa_inefficiency",
    "bandwidth_hz",
    "bs_positions_m",
    "user_positions_m",
    "radius_m",
    "mean_gains",
    "min_rate_bit_per_s",
    "streams",
    "wrap_shift_m",
)


class Series(Protocol):
    """Channels that the user brings for each slot, read a block at a time."""

    @property
    def slots(self) -> int: ...

    def read(self, first: int, count: int) -> Complexes:
        """Return [count, K, N, M]."""

    def link_gains(self) -> Reals:
        """Return each link's ‖h‖² [K, N], as a mean over the slots."""

    def identity(self) -> Any: ...


class Problem:
    """K base stations with up to M antennas, serving N users.

    `channels[j, n] @ w` is what user n receives from beam w of BS j; its shape is [K, N, M].
    For users with R antennas it is [K, N, R, M], and each gets `streams` streams.
    `serving`, `noise_w`, `weights` and `min_rate_bit_per_s` have N entries; `antennas` and `power_max_w` have K.
    A scalar stands for equal entries. Without `serving`, a user belongs to its strongest BS.
    Positions, [K, 2] and [N, 2], and `radius_m` only serve to draw maps and to choose neighbours. Under wrap-around,
    `wrap_shift_m` [2] leads to one of the network's six copies.
    `mean_gains` [K, N] is each link's |h|² at one antenna, averaged over the fading; by default, over the antennas.
    """

    def __init__(
        self,
        channels: ArrayLike,
        serving: ArrayLike | None = None,
        *,
        noise_w: ArrayLike,
        power_max_w: ArrayLike,
        antennas: ArrayLike | None = None,
        weights: ArrayLike = 1.0,
        circuit_power_w: ArrayLike = 1.0,
        base_power_w: ArrayLike = 10.0,
        pa_inefficiency: ArrayLike = 1.0,
        bandwidth_hz: ArrayLike = DEFAULT_BANDWIDTH_HZ,
        bs_positions_m: ArrayLike | None = None,
        user_positions_m: ArrayLike | None = None,
        radius_m: ArrayLike | None = None,
        mean_gains: ArrayLike | None = None,
        min_rate_bit_per_s: ArrayLike | None = None,
        streams: ArrayLike | None = None,
        wrap_shift_m: ArrayLike | None = None,
    ) -> None:
        self.channels = _channels(channels)
        self.cells, self.users, *receiving, columns = self.channels.shape
        self.user_antennas = receiving[0] if receiving else 1
        self.streams = _streams(streams, self.channels)  # None where the channels have three axes
        self.antennas = _antennas(columns if antennas is None else antennas, self.channels)
        self.serving = _serving(serving, self.channels)
        self.noise_w = _each("noise_w", noise_w, self.users, "user", positive=True)
        self.weights = _each("weights", weights, self.users, "user")
        self.power_max_w = _each("power_max_w", power_max_w, self.cells, "BS")
        self.circuit_power_w = _single("circuit_power_w", circuit_power_w)
        self.base_power_w = _single("base_power_w", base_power_w)
        self.pa_inefficiency = _single("pa_inefficiency", pa_inefficiency, positive=True)
        self.bandwidth_hz = _single("bandwidth_hz", bandwidth_hz, positive=True)
        self.bs_positions_m = _positions("bs_positions_m", bs_positions_m, self.cells)
        self.user_positions_m = _positions("user_positions_m", user_positions_m, self.users)
        self.radius_m = None if radius_m is None else _single("radius_m", radius_m, positive=True)
        self.wrap_shift_m = _positions("wrap_shift_m", wrap_shift_m)
        self.mean_gains = None if mean_gains is None else _gains(mean_gains, (self.cells, self.users))
        min_rates = _each(
            "min_rate_bit_per_s", 0 if min_rate_bit_per_s is None else min_rate_bit_per_s, self.users, "user"
        )
        self.min_rate_bit_per_s = min_rates if min_rates.any() else None
        self.series: Series | None = None  # channels in time, of which `channels` is the first slot
        self.busy: Flags | None = None  # [T, N]: the user's own traffic
        if self.idle_power_w == 0:
            raise InputError(
                "circuit_power_w and base_power_w are both 0, so efficiency has no maximum: "
                "it keeps rising as the transmit power falls"
            )
        if self.link_snr().max() > _LARGEST_SNR:
            raise InputError("channels, noise_w and power_max_w give an SNR above 300 dB; check their units")

    @property
    def idle_power_w(self) -> float:
        """Σ_j (M_j·P_c + P_0): what the network draws while it sends nothing."""
        return float(self.antennas.sum() * self.circuit_power_w + self.cells * self.base_power_w)

    @property
    def cell_idle_power_w(self) -> Reals:
        """Each BS's term of that sum."""
        return self.antennas * self.circuit_power_w + self.base_power_w

    @property
    def beam_shape(self) -> tuple[int, ...]:
        """The shape of all users' precoders: [N, M], or [N, D, M]."""
        return (self.users, *([self.streams] if self.streams else []), self.channels.shape[-1])

    @property
    def floors_nat_per_s_hz(self) -> Reals | None:
        return None if self.min_rate_bit_per_s is None else self.min_rate_bit_per_s / in_bits(1.0, self.bandwidth_hz)

    def demands(self) -> list[str]:
        """Return the settings of this problem that not every scheme can honour."""
        given = {"min_rate_bit_per_s": self.min_rate_bit_per_s, "user_antennas": self.streams}
        return [name for name, value in given.items() if value is not None]

    def users_of(self, cell: int) -> Integers:
        return np.flatnonzero(self.serving == cell)

    def link_snr(self) -> Reals:
        """Return P_j‖h_jn‖²/σ_n², shape [K, N]: the SNR if BS j gave user n all its power."""
        return self.power_max_w[:, None] * link_gains(self.channels, 2) / self.noise_w

    def serving_snr(self) -> Reals:
        return self.link_snr()[self.serving, np.arange(self.users)]

    def fields(self) -> dict[str, Any]:
        """Return the arguments that rebuild this problem."""
        return {name: getattr(self, name) for name in FIELDS if getattr(self, name) is not None}

    def replace(self, **changes: Any) -> "Problem":
        same_channels = "channels" not in changes
        kept = {name: value for name, value in self.fields().items() if same_channels or name != "mean_gains"}
        if not same_channels and np.ndim(changes["channels"]) != self.channels.ndim:
            kept.pop("streams", None)
        problem = Problem(**(kept | changes))
        problem.series = self.series if same_channels else None
        problem.busy = self.busy if problem.users == self.users else None
        return problem

    def __repr__(self) -> str:
        return f"Problem(cells={self.cells}, users={self.users}, antennas={self.antennas.tolist()})"


def _numbers(name: str, value: ArrayLike, kinds: str = "iuf") -> NDArray[Any]:
    try:
        array = as_array(value)
    except ValueError:
        raise InputError(f"{name} is not a rectangular array") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} must hold {'' if 'c' in kinds else 'real '}numbers, not {array.dtype}")
    return array


def _finite(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """Return `array`, made read-only, or name its first entry that cannot be computed with."""
    usable = np.abs(array) <= _LARGEST
    if not usable.all():
        where = np.argwhere(~usable)[0].tolist()
        raise InputError(f"{name}{where or ''} is {array[tuple(where)]}; it must be finite and at most {_LARGEST:g}")
    array.flags.writeable = False
    return array


def _channels(value: ArrayLike) -> Complexes:
    array = _numbers("channels", value, "iufc")
    if array.ndim not in (3, 4):
        raise InputError(
            f"channels must have the shape [BS, user, antenna] or [BS, user, rx_ant, antenna], not {list(array.shape)}"
        )
    check_size(*array.shape)
    return _finite("channels", np.array(array, dtype=complex, order="C"))


def _each(name: str, value: ArrayLike, count: int, owner: str, positive: bool = False) -> Reals:
    array = np.squeeze(_numbers(name, value))
    if array.shape not in ((), (count,)):
        expected = f"one value or {count}, one for each {owner}" if owner else "one value"
        raise InputError(f"{name} must be {expected}; it has the shape {list(as_array(value).shape)}")
    least = _finite(name, array.astype(float)).min()
    if least < 0 or (positive and least < 1 / _LARGEST):
        raise InputError(f"{name} must be {'above 0' if positive else '0 or more'}, not {least:g}")
    return _finite(name, np.full(count, array, dtype=float))


def _single(name: str, value: ArrayLike, positive: bool = False) -> float:
    return float(_each(name, value, 1, "", positive)[0])


def _whole(name: str, values: Reals, least: int, most: int) -> Integers:
    wrong = (values != np.round(values)) | (values < least) | (values > most)
    if wrong.any():
        raise InputError(f"{name} must hold whole numbers from {least} to {most}, not {values[wrong][0]:g}")
    return _finite(name, values.astype(np.int64))


def _antennas(value: ArrayLike, channels: Complexes) -> Integers:
    antennas = _whole("antennas", _each("antennas", value, len(channels), "BS"), 1, channels.shape[-1])
    for cell, count in enumerate(antennas):
        if channels[cell, ..., count:].any():
            raise InputError(f"antennas[{cell}] is {count}, but channels[{cell}] has further non-zero columns")
    return antennas


def _streams(value: ArrayLike | None, channels: Complexes) -> int | None:
    most = min(channels.shape[2:]) if channels.ndim == 4 else 1
    count = most if value is None else int(_whole("streams", _each("streams", value, 1, ""), 1, most)[0])
    return count if channels.ndim == 4 else None


def _serving(value: ArrayLike | None, channels: Complexes) -> Integers:
    if value is None:
        value = link_gains(channels, 2).argmax(axis=0)
    cells, users = channels.shape[:2]
    return _whole("serving", _each("serving", value, users, "user"), 0, cells - 1)


def _gains(value: ArrayLike, shape: tuple[int, int]) -> Reals:
    array = _numbers("mean_gains", value)
    if array.shape != shape or (array < 0).any():
        raise InputError(f"mean_gains must have the shape {list(shape)}, and no negative entry")
    return _finite("mean_gains", array.astype(float))


def _positions(name: str, value: ArrayLike | None, *count: int) -> Reals | None:
    if value is None:
        return None
    array = _numbers(name, value)
    if array.shape != (*count, 2):
        raise InputError(f"{name} must have the shape {[*count, 2]}, not {list(array.shape)}")
    return _finite(name, array.astype(float))
