"""The search for the most energy-efficient precoders under joint transmission, with a power limit for each BS.

Each step prices the interference at the precoders in hand, takes all users' best responses (joint_response.py), and
moves towards them as far as rate − η·power rises. η is the efficiency so far, as in Dinkelbach's method. This is
successive convex approximation (Scutari and others, doi:10.1109/TSP.2013.2293126), and finds a local optimum.

Local optima differ mostly in which users are served. So after two starts from nothing, each further start takes the
best precoders so far and switches one user off or on. Once every user has had its turn, the starts alternate between
switching several users at random, and beginning from nothing with a random set of users.
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable, compilable_in_place, compilable_inline
from coordee.model.joint_response import (
    JointSystem,
    Prices,
    Response,
    new_response,
    power_of,
    respond,
    respond_within_limits,
)
from coordee.model.units import Complexes, Flags, Reals

_MOST_STEPS, _MOST_HALVINGS = 300, 6
_FINAL_TOLERANCE = 0.01  # the best start goes on to this share of the tolerance
_STEPS_WHILE_SWITCHED_OFF = 2
_LEAST_SERVED_SINR = 1e-2
_CHANCE_OF_SWITCH = 0.4  # for each user, in a random start


class Goal(NamedTuple):
    """What the search maximises, and how hard it tries."""

    weights: Reals  # [N]; 0 for an inactive user
    pa_inefficiency: float
    idle_power_w: float
    eta: float  # above 0, it maximises rate − η·power at this η, in place of their ratio
    tolerance: float
    most_flops: float
    switches: Reals  # [starts, N]: uniform random numbers, which choose the users of the random starts


class Point(NamedTuple):
    """Precoders, and what they achieve."""

    precoders: Complexes  # [N, K·M]
    signal: Reals  # [N], over the noise
    disturbance: Reals  # [N]: interference plus noise, likewise
    power_w: Reals  # [K]
    totals: Reals  # the weighted sum rate, and the power consumed


class Search(NamedTuple):
    system: JointSystem
    goal: Goal
    prices: Prices
    response: Response
    here: Point
    trial: Point
    least_eta: float  # an efficiency that one user alone attains


@compilable
def _new_point(users: int, cells: int, columns: int) -> Point:
    precoders = np.zeros((users, columns), np.complex128)
    return Point(precoders, np.zeros(users), np.zeros(users), np.zeros(cells), np.zeros(2))


@compilable
def best_precoders(system: JointSystem, goal: Goal, standby_weights: Reals) -> Point:
    """Return the best point of all starts.

    A user with an entry in `standby_weights` is inactive. Its row is its best precoder if it alone becomes active, and
    the point's totals leave it out.
    """
    (users, columns), cells = system.channels.shape, len(system.antennas)
    prices = Prices(np.zeros(users), np.zeros(users), np.zeros(users), np.zeros(cells), np.zeros(cells))
    best, snr_alone, response = _new_point(users, cells, columns), np.zeros(users), new_response(system)
    here, trial = _new_point(users, cells, columns), _new_point(users, cells, columns)
    search = Search(system, goal, prices, response, here, trial, _efficiency_alone(system, goal, snr_alone))
    _measure(system, goal, best)
    if not search.least_eta > 0:
        return best

    was_switched = np.zeros(users, np.bool_)
    for start in range(len(goal.switches)):
        is_afresh = start < 2 or (start >= 2 + users and start % 2 == 1)
        _move(search, best.precoders, best.precoders, 0.0 if is_afresh else 1.0, 0.0, here)
        _set_prices(search, True)
        if is_afresh and start != 1:  # these resemble regularised zero forcing, and start 1 maximum-ratio transmission
            for user in range(users):
                if start == 0 or goal.switches[start, user] < _CHANCE_OF_SWITCH:
                    _switch_on(search, user, snr_alone[user])
                else:
                    prices.weights[user] = 0.0
        elif not is_afresh and not _switch_users(search, start, was_switched, snr_alone):
            continue
        respond_within_limits(system, prices, goal.tolerance, response)
        _move(search, here.precoders, response.precoders, 0.0, 1.0, here)
        _ascend(search, goal.tolerance, _STEPS_WHILE_SWITCHED_OFF, False)
        _ascend(search, goal.tolerance, _MOST_STEPS, True)
        # The earlier of two equally good starts wins, so that rounding does not choose.
        if _gain(here, best, _eta_at(search, best)) > 1e-9 * best.totals[0]:
            _move(search, here.precoders, here.precoders, 1.0, 0.0, best)
        if system.work[0] >= goal.most_flops:
            break
    _move(search, best.precoders, best.precoders, 1.0, 0.0, here)
    _ascend(search, goal.tolerance * _FINAL_TOLERANCE, _MOST_STEPS, True)
    _add_standby_precoders(search, standby_weights)
    return here


@compilable_in_place
def _efficiency_alone(system: JointSystem, goal: Goal, snr_alone: Reals) -> float:
    """Fill in each user's SNR if its best BS served it alone, and return the highest efficiency of those."""
    width, best = system.channels.shape[1] // len(system.antennas), 0.0
    for user in range(len(snr_alone)):
        for bs in range(len(system.antennas)):
            power_w, gain = min(system.power_max_w[bs], goal.idle_power_w / goal.pa_inefficiency), 0.0
            for antenna in range(width if system.clusters[user, bs] else 0):
                gain += power_of(system.channels[user, bs * width + antenna])
            snr = power_w * gain / (1 + power_w * system.error_variance[bs, user])
            snr_alone[user] = max(snr_alone[user], snr)
            consumed_w = goal.pa_inefficiency * power_w + goal.idle_power_w
            best = max(best, goal.weights[user] * math.log1p(snr) / consumed_w)
    return best


@compilable_in_place
def _switch_users(search: Search, start: int, was_switched: Flags, snr_alone: Reals) -> bool:
    """Switch the weakest user that has not had its turn, and later on some at random. Tell whether any was switched."""
    here, weights, users = search.here, search.goal.weights, len(snr_alone)
    weakest, least_rate, has_switched = -1, math.inf, False
    for user in range(users):
        rate = weights[user] * math.log1p(here.signal[user] / here.disturbance[user])
        if weights[user] > 0 and snr_alone[user] > 0 and not was_switched[user] and rate < least_rate:
            weakest, least_rate = user, rate
    for user in range(users):
        if user == weakest or (start >= 2 + users and search.goal.switches[start, user] < _CHANCE_OF_SWITCH):
            was_switched[user] = has_switched = True
            if here.signal[user] > _LEAST_SERVED_SINR * here.disturbance[user]:
                search.prices.weights[user] = search.prices.interference[user] = 0.0
            else:
                _switch_on(search, user, snr_alone[user])
    return has_switched


@compilable_inline
def _switch_on(search: Search, user: int, snr_alone: float) -> None:
    """Price a user's interference as if it were served and had none."""
    search.prices.disturbance[user] = 1.0
    search.prices.interference[user] = search.goal.weights[user] * snr_alone / (1 + snr_alone)


@compilable
def _ascend(search: Search, tolerance: float, most_steps: int, serves_all: bool) -> None:
    """Take steps until one gains less than this share. Unless `serves_all`, users that are switched off stay so."""
    here, trial, response = search.here, search.trial, search.response
    for _ in range(most_steps):
        if search.system.work[0] >= search.goal.most_flops:
            break
        eta, share, gain = _set_prices(search, serves_all), 1.0, 0.0
        respond_within_limits(search.system, search.prices, tolerance, response)
        # All users move at once, and so may overshoot. Halve the step for as long as that does better.
        best_share = 0.0
        for _ in range(_MOST_HALVINGS):
            _move(search, here.precoders, response.precoders, 1 - share, share, trial)
            if _gain(trial, here, eta) > gain:
                best_share, gain = share, _gain(trial, here, eta)
            elif best_share > 0:
                break
            share /= 2
        if best_share > 0:
            _move(search, here.precoders, response.precoders, 1 - best_share, best_share, here)
        if not gain > tolerance * here.totals[0]:
            break


@compilable_inline
def _eta_at(search: Search, point: Point) -> float:
    return search.goal.eta if search.goal.eta > 0 else float(point.totals[0] / point.totals[1])


@compilable_inline
def _gain(new: Point, old: Point, eta: float) -> float:
    return float(new.totals[0] - old.totals[0] - eta * (new.totals[1] - old.totals[1]))


@compilable_in_place
def _set_prices(search: Search, serves_all: bool) -> float:
    """Set the prices to the slopes of rate − η·power at the point in hand, and return η."""
    system, goal, prices, here = search.system, search.goal, search.prices, search.here
    eta = goal.eta if goal.eta > 0 else max(_eta_at(search, here), search.least_eta)
    for user in range(len(goal.weights)):
        if serves_all:
            prices.weights[user] = goal.weights[user]
        signal, disturbance = here.signal[user], here.disturbance[user]
        prices.disturbance[user] = disturbance
        prices.interference[user] = goal.weights[user] * signal / (disturbance * (signal + disturbance))
    for bs in range(len(system.antennas)):
        least = eta * goal.pa_inefficiency
        for user in range(len(goal.weights)):
            least += prices.interference[user] * system.error_variance[bs, user]
        was_binding = prices.power[bs] > prices.least_power[bs]
        prices.least_power[bs], prices.power[bs] = least, max(least, prices.power[bs]) if was_binding else least
    return eta


@compilable_in_place
def _move(search: Search, one: Complexes, other: Complexes, of_one: float, of_other: float, point: Point) -> None:
    """Put a point at a weighted sum of two sets of precoders."""
    for user in range(len(one)):
        for column in range(one.shape[1]):
            point.precoders[user, column] = of_one * one[user, column] + of_other * other[user, column]
    _measure(search.system, search.goal, point)


@compilable_in_place
def _measure(system: JointSystem, goal: Goal, point: Point) -> None:
    """Work out what a point's precoders achieve."""
    users, cells = len(point.signal), len(point.power_w)
    width = system.channels.shape[1] // cells
    for user in range(users):
        point.signal[user], point.disturbance[user] = 0.0, 1.0
    for bs in range(cells):
        point.power_w[bs] = 0.0
    for sender in range(users):
        for user in range(users):
            amplitude = 0j
            for bs in range(cells):
                for column in range(bs * width, bs * width + system.antennas[bs] * system.clusters[sender, bs]):
                    amplitude += system.channels[user, column] * point.precoders[sender, column]
            if user == sender:
                point.signal[user] = power_of(amplitude)
            else:
                point.disturbance[user] += power_of(amplitude)
        for bs in range(cells):
            for column in range(bs * width, (bs + 1) * width):
                point.power_w[bs] += power_of(point.precoders[sender, column])
            system.work[0] += 9 * users * system.antennas[bs] * system.clusters[sender, bs]
    point.totals[0], point.totals[1] = 0.0, goal.idle_power_w
    for bs in range(cells):
        point.totals[1] += goal.pa_inefficiency * point.power_w[bs]
        for user in range(users):
            point.disturbance[user] += system.error_variance[bs, user] * point.power_w[bs]
    for user in range(users):
        point.totals[0] += goal.weights[user] * math.log1p(point.signal[user] / point.disturbance[user])


@compilable_in_place
def _add_standby_precoders(search: Search, standby_weights: Reals) -> None:
    _set_prices(search, True)
    has_any = False
    for user in range(len(standby_weights)):
        search.prices.weights[user] = standby_weights[user]
        has_any = has_any or standby_weights[user] > 0
    if not has_any:
        return
    respond(search.system, search.prices, search.response)
    for user in range(len(standby_weights)):
        for column in range(search.here.precoders.shape[1] if standby_weights[user] > 0 else 0):
            search.here.precoders[user, column] = search.response.precoders[user, column]
