"""One instance of the paper's problem: channels, users and the power model."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coordee.common.errors import InputError
from coordee.model.units import Complexes, Flags, Integers, Reals, as_array, in_bits, link_gains
from coordee.settings.limits import check_size
from coordee.settings.options import parse_settings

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
    "rician_k_db",
    "antenna_correlation",
)
_OF_THE_CHANNELS = ("mean_gains", "rician_k_db", "antenna_correlation")  # these do not hold for other channels


class Series(Protocol):
    """Channels that the user brings for each slot, read a block at a time."""

    @property
    def slots(self) -> int:
        """The number of slots."""

    def read(self, first: int, count: int) -> Complexes:
        """Return the channels [count, K, N, M] of these slots."""

    def link_gains(self) -> Reals:
        """Return each link's ‖h‖² [K, N], as a mean over the slots."""

    def identity(self) -> Any:
        """Return JSON data that changes whenever the channels do."""


class Problem:
    """A downlink of K base stations (BSs) with up to M antennas each, which serve N users.

    The task is the paper's problem (5): under each BS's power limit, maximise the energy efficiency (4), Σ α·log(1 +
    SINR) / (ξ·Σ‖w‖² + Σ_j (M_j·P_c + P_0)). In `serving`, `noise_w`, `power_max_w`, `antennas`, `weights` and
    `min_rate_bit_per_s`, one value stands for equal entries. Each argument becomes an attribute of the same name, and
    arrays are copied and made read-only.

    Parameters
    ----------
    channels : complex array [K, N, M] or [K, N, R, M]
        `channels[j, n] @ w` is the amplitude that user n receives from precoder w of BS j, so the row is the hᴴ of
        equation (1). It includes path loss. The second shape is for users with R antennas.
    serving : int array [N], optional
        The BS that serves each user, from 0. By default, the BS with the largest gain ‖h‖².
    noise_w : float array [N]
        Each user's noise power σ², in watts.
    power_max_w : float array [K]
        Each BS's transmit power limit P_j, in watts.
    antennas : int array [K], optional
        Each BS's number of antennas M_j, by default M. Its further columns of `channels` must be zero.
    weights : float array [N], optional
        The weight α of each user's rate.
    circuit_power_w : float, optional
        The circuit power P_c of each antenna, in watts.
    base_power_w : float, optional
        The power P_0 that each BS consumes regardless of its antennas, in watts.
    pa_inefficiency : float, optional
        The power amplifier's inefficiency ξ: watts consumed for each watt transmitted.
    bandwidth_hz : float, optional
        The bandwidth in hertz, which converts nat/s/Hz to bit/s and nat/J/Hz to bit/J.
    bs_positions_m : float array [K, 2], optional
        The BSs' positions in metres, for maps and for choosing neighbours.
    user_positions_m : float array [N, 2], optional
        The users' positions in metres, for maps.
    radius_m : float, optional
        The radius of the hexagonal cells in metres, for maps.
    mean_gains : float array [K, N], optional
        Each link's |h|² at one antenna, averaged over the fading. By default, its mean over the antennas is used.
    min_rate_bit_per_s : float array [N], optional
        Each user's minimum-rate (QoS) constraint, in bit/s. The attribute is None if all are 0.
    streams : int, optional
        The number D of data streams to each user, by default min(R, M). The attribute is None where `channels` has
        three axes.
    wrap_shift_m : float array [2], optional
        Under wrap-around, the shift in metres from the network to one of its six copies.
    rician_k_db, antenna_correlation : float, optional
        The settings with which a scenario drew `channels`. They leave these as they are, and decide how they fade in a
        time-varying run. Either needs the positions and `mean_gains`. A correlation of 0 becomes None.

    Attributes
    ----------
    cells, users, user_antennas : int
        K, N and R.
    series : Series or None
        Time-varying channels from the user's input, of which `channels` is the first slot.
    busy : bool array [T, N] or None
        The user's own traffic trace: which users are active in each of T slots.

    Raises
    ------
    InputError
        If an argument has the wrong shape or range, or if the static power is 0.

    Examples
    --------
    >>> problem = Problem(np.ones((2, 4, 3)), [0, 0, 1, 1], noise_w=0.5, power_max_w=2.0)
    >>> problem
    Problem(cells=2, users=4, antennas=[3, 3])
    >>> problem.serving_snr().tolist()
    [12.0, 12.0, 12.0, 12.0]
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
        rician_k_db: ArrayLike | None = None,
        antenna_correlation: ArrayLike | None = None,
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
        self.rician_k_db = _as_setting("rician_k_db", rician_k_db)
        self.antenna_correlation = _as_setting("antenna_correlation", antenna_correlation) or None
        if self.has_spatial_model and any(each is None for each in (bs_positions_m, user_positions_m, mean_gains)):
            raise InputError("rician_k_db and antenna_correlation need bs_positions_m, user_positions_m and mean_gains")
        min_rates = _each(
            "min_rate_bit_per_s", 0 if min_rate_bit_per_s is None else min_rate_bit_per_s, self.users, "user"
        )
        self.min_rate_bit_per_s = min_rates if min_rates.any() else None
        self.series: Series | None = None
        self.busy: Flags | None = None
        if self.idle_power_w == 0:
            raise InputError(
                "circuit_power_w and base_power_w are both 0, so efficiency has no maximum: "
                "it keeps rising as the transmit power falls"
            )
        if self.link_snr().max() > _LARGEST_SNR:
            raise InputError("channels, noise_w and power_max_w give an SNR above 300 dB; check their units")

    @property
    def idle_power_w(self) -> float:
        """The network's static power Σ_j (M_j·P_c + P_0), in watts: the constant in the denominator of (4)."""
        return float(self.antennas.sum() * self.circuit_power_w + self.cells * self.base_power_w)

    @property
    def cell_idle_power_w(self) -> Reals:
        """Each BS's static power M_j·P_c + P_0, in watts: float array [K]."""
        return self.antennas * self.circuit_power_w + self.base_power_w

    @property
    def has_spatial_model(self) -> bool:
        """Whether the fading is Rician or correlated between the antennas."""
        return self.rician_k_db is not None or self.antenna_correlation is not None

    @property
    def beam_shape(self) -> tuple[int, ...]:
        """The shape of all users' precoders: [N, M], or [N, D, M]."""
        return (self.users, *([self.streams] if self.streams else []), self.channels.shape[-1])

    def precoders_shape(self, is_joint: bool) -> tuple[int, ...]:
        """Return the shape of all users' precoders.

        Parameters
        ----------
        is_joint : bool
            Whether the BSs transmit jointly.

        Returns
        -------
        tuple of int
            `beam_shape`, or under joint transmission (N, K·M): the BSs side by side, each padded with zeros to M.
        """
        return (self.users, self.cells * self.channels.shape[-1]) if is_joint else self.beam_shape

    def precoders_of(self, bs: int, is_joint: bool) -> tuple[Integers, slice]:
        """Return where one BS's precoders lie among those of all users.

        Parameters
        ----------
        bs : int
            The BS, counted from 0.
        is_joint : bool
            Whether the BSs transmit jointly.

        Returns
        -------
        rows : ndarray of int
            Its own users, or under joint transmission all users.
        columns : slice
            Its antennas.
        """
        first = bs * self.channels.shape[-1] if is_joint else 0
        return np.arange(self.users) if is_joint else self.users_of(bs), slice(first, first + int(self.antennas[bs]))

    @property
    def floors_nat_per_s_hz(self) -> Reals | None:
        """The minimum rates in nat/s/Hz: float array [N], or None without minimum-rate constraints."""
        return None if self.min_rate_bit_per_s is None else self.min_rate_bit_per_s / in_bits(1.0, self.bandwidth_hz)

    def demands(self) -> list[str]:
        """Return the features of this problem that not every scheme supports.

        Returns
        -------
        list of str
            Those of "min_rate_bit_per_s" and "user_antennas" that it uses.
        """
        given = {"min_rate_bit_per_s": self.min_rate_bit_per_s, "user_antennas": self.streams}
        return [name for name, value in given.items() if value is not None]

    def users_of(self, cell: int) -> Integers:
        """Return the users that one BS serves.

        Parameters
        ----------
        cell : int
            The BS's number j, from 0.

        Returns
        -------
        int array [N_j]
            The users' numbers, in ascending order.
        """
        return np.flatnonzero(self.serving == cell)

    def link_snr(self) -> Reals:
        """Return the SNR of every link, if its BS gave the user all its power.

        Returns
        -------
        float array [K, N]
            P_j·‖h_jn‖²/σ_n², as linear ratios.
        """
        return self.power_max_w[:, None] * link_gains(self.channels, 2) / self.noise_w

    def serving_snr(self) -> Reals:
        """Return each user's `link_snr` from its serving BS.

        Returns
        -------
        float array [N]
            Linear ratios.
        """
        return self.link_snr()[self.serving, np.arange(self.users)]

    def fields(self) -> dict[str, Any]:
        """Return the arguments that rebuild this problem, apart from its `series` and `busy`.

        Returns
        -------
        dict
            Keyword arguments of `Problem`, without those that are None.
        """
        return {name: getattr(self, name) for name in FIELDS if getattr(self, name) is not None}

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy with some arguments changed.

        Parameters
        ----------
        **changes
            Arguments of `Problem`. New `channels` drop the old `mean_gains`, fading model and `series`.

        Returns
        -------
        Problem
            The new problem, checked like any other.
        """
        same_channels = "channels" not in changes
        kept = {name: value for name, value in self.fields().items() if same_channels or name not in _OF_THE_CHANNELS}
        if not same_channels and np.ndim(changes["channels"]) != self.channels.ndim:
            kept.pop("streams", None)
        problem = Problem(**(kept | changes))
        problem.series = self.series if same_channels else None
        problem.busy = self.busy if problem.users == self.users else None
        return problem

    def __repr__(self) -> str:
        """Return the problem's sizes as text."""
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


def _as_setting(name: str, value: ArrayLike | None) -> float | None:
    """Return an argument that is also a scenario's setting, checked in the same way."""
    return None if value is None else float(parse_settings({name: np.squeeze(_numbers(name, value))})[name])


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
