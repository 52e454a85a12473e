"""`fast` under minimum-rate (QoS) constraints.

Update equations. They are those of fast.py, which gives the source, except that each BS raises a user's weight from α
to α + ν, as far as its minimum rate needs. The price of such a user is at least SINR/q, and η is the efficiency of the
last round. Efficiency may fall while the weights rise, so a step is shortened only when the lowest rate falls further
below its minimum.

Messages. They are those of `fast`, but a BS reports `floor_share`, the lowest ratio of a rate to its minimum, in place
of `trapped`. The controller sends the flag `damp` in place of a retreat, and there is no restart.

A sweep compiles the rules in this file, so it follows an edit to them. The order of the programs' steps is written
again in compiled/fast.py, and tests/simulator/test_kernels.py checks that the two agree. After an edit to a program,
run `coordee sweep --messages`.
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable
from coordee.model import pricing, qos, starts
from coordee.model.arrays import assign
from coordee.model.beamforming import received
from coordee.model.cell import power_w
from coordee.model.cell_view import CellView
from coordee.model.qos import Inexactness, Patience
from coordee.model.units import Complexes, Reals
from coordee.runtime.node import Controller, Program, Station
from coordee.schemes.protocol import exchange, price_exchange
from coordee.schemes.protocol.price_exchange import Limits
from coordee.schemes.protocol.responders import feedback_of
from coordee.settings.options import Options

_LEAST_STEP, _STEP_DECAY, _PATIENCE_ROUNDS = 0.2, 0.97, 40
_AIM = 1.002  # a little above the minimum rate, so that the last steps of the others do not undo it
_START_PRICE = 0.3  # of the highest possible price
_TIE = 1 - 1e-9  # rounded values repeat, and then the last bits of a sum must not decide; the later W wins


def controller(node: Controller) -> Program[None]:
    exchanges, limits = exchange.ControllerSide(node, "price"), Limits.of(node.options)
    search, shares = new_search(), np.full(reports_to_trust(node.options), math.inf)
    node.next_outer_step()
    while True:
        reports = yield from exchanges.collect()
        efficiency = price_exchange.efficiency_reported(node, reports)
        search = judged(search, shares, efficiency, min(report["floor_share"] for report in reports), limits)
        node.note(eta=efficiency, estimated_ee=efficiency, floor_share=search.share)
        if search.has_given_up:
            node.stop_reason = "min_rate_bit_per_s"
        if search.is_over or node.must_stop():
            break
        yield from exchanges.share(eta=efficiency, keep=search.is_best, damp=search.must_damp)
    yield from exchanges.order(stop=True, keep=search.is_best)


def station(node: Station) -> Program[Complexes]:
    exchanges, cell, inexactness = exchange.StationSide(node), node.cell.robust(), Inexactness.of(node.options)
    assert node.network.floors_nat_per_s_hz is not None
    qos_state = new_qos_state(cell, cell.of_busy_users(node.network.floors_nat_per_s_hz))
    w = kept = first_precoders(qos_state, cell, node.briefing["all_noise_w"], node.briefing["idle_share_w"])
    eta, step, longest = 0.0, 1.0, 1.0
    node.start(w)
    while True:
        signal_w, caused_w = received(cell, w)
        from_others_w = yield from exchanges.exchange_interference(caused_w, power=power_w(w))
        prices, rate, share = qos_feedback(qos_state, cell, signal_w, caused_w, from_others_w, inexactness)
        order, everyone = yield from exchanges.exchange_feedback({"price": prices}, rate=rate, floor_share=share)

        if order["keep"]:
            kept = w
            node.remember_best(w)
        if "stop" in order:
            return kept
        eta, (step, longest) = order["eta"], next_step(step, longest, order["damp"])
        w = pricing.blend(w, respond(qos_state, cell, w, everyone["price"], eta), step)
        node.update(w)


# The controller's rules


class Search(NamedTuple):
    """The controller's view after an exchange."""

    efficiency: float
    share: float  # the lowest rate, as a share of its minimum
    best_merit: tuple[float, float]
    patience: Patience
    is_best: bool
    must_damp: bool
    is_over: bool
    has_given_up: bool  # without having met the minimum rates


def reports_to_trust(options: Options) -> int:
    """Return how many reports in a row must meet the minimum rates.

    Under delay or loss, a BS may judge by old values.
    """
    return 1 + options.delay_rounds + (2 if options.loss else 0)


@compilable
def new_search() -> Search:
    return Search(
        efficiency=-math.inf,
        share=0.0,
        best_merit=(-1.0, 0.0),
        patience=qos.full_patience(),
        is_best=False,
        must_damp=False,
        is_over=False,
        has_given_up=False,
    )


@compilable
def judged(search: Search, recent_shares: Reals, efficiency: float, share: float, limits: Limits) -> Search:
    """Return the state of the search after an exchange, and append `share` to `recent_shares`."""
    assign(recent_shares, recent_shares[1:])
    recent_shares[-1] = share
    trusted_share = recent_shares.min()
    merit = qos.merit(trusted_share, efficiency)
    best_merit = merit if merit > search.best_merit else search.best_merit
    patience = qos.patience_after(search.patience, share, math.log(efficiency or 1.0))
    is_exhausted = patience.rounds_since >= _PATIENCE_ROUNDS
    has_settled = trusted_share >= qos.MET and abs(efficiency - search.efficiency) <= limits.slack * efficiency
    return Search(
        efficiency=efficiency,
        share=share,
        best_merit=best_merit,
        patience=patience,
        is_best=merit[0] >= _TIE * best_merit[0] and merit[1] >= _TIE * best_merit[1],
        must_damp=share < min(_TIE * search.share, qos.MET),
        is_over=is_exhausted or has_settled,
        has_given_up=is_exhausted and best_merit[0] < 1,
    )


# A BS's rules


class QosState(NamedTuple):
    """What a BS keeps for each own user. Updated in place."""

    min_rates: Reals
    raised_weights: Reals
    held_prices: Reals  # SINR/q, from its last response
    outside_w: Reals  # noise and the other cells' interference, with a margin for inexact values


@compilable
def new_qos_state(cell: CellView, all_min_rates: Reals) -> QosState:
    return QosState(all_min_rates[cell.own], cell.weights[cell.own], np.zeros(len(cell.own)), cell.noise_w.copy())


@compilable
def first_precoders(qos_state: QosState, cell: CellView, all_noise_w: Reals, idle_w: float) -> Complexes:
    precoders = starts.moderate_beams(cell, all_noise_w, idle_w)
    prices = _START_PRICE * starts.highest_prices(cell, precoders, all_noise_w)
    return respond(qos_state, cell, precoders, prices, pricing.own_efficiency(cell, precoders, idle_w))


@compilable
def qos_feedback(
    qos_state: QosState,
    cell: CellView,
    signal_w: Reals,
    caused_w: Reals,
    from_others_w: Reals,
    inexactness: Inexactness,
) -> tuple[Reals, float, float]:
    """Return the own users' prices, their sum rate, and the lowest rate as a share of its minimum."""
    plain = feedback_of(cell, signal_w, caused_w, from_others_w)
    assign(qos_state.outside_w, plain.outside_w * qos.caution(inexactness, from_others_w / cell.noise_w))
    share = qos.least_share(np.log1p(signal_w / (qos_state.outside_w + caused_w[cell.own])), qos_state.min_rates)
    # A user held at its minimum rate keeps the price SINR/q. Its measured price would fall as interference grows.
    is_held = qos_state.raised_weights > cell.weights[cell.own]
    return np.maximum(qos_state.held_prices * is_held, plain.prices), plain.rate, share


@compilable
def respond(qos_state: QosState, cell: CellView, w: Complexes, prices: Reals, eta: float) -> Complexes:
    """Return the best response that meets the minimum rates, and store the weights and prices that it took."""
    aims = _AIM * qos_state.min_rates
    response, weights, held = qos.best_response(
        cell, w, qos_state.outside_w, prices, eta, aims, qos_state.raised_weights
    )
    assign(qos_state.held_prices, held)
    assign(qos_state.raised_weights, weights)
    return response


@compilable
def next_step(step: float, longest: float, must_damp: bool) -> tuple[float, float]:
    """Return how far a BS goes towards its best response, and the most that it will go from now on."""
    if not must_damp:
        return min(step * pricing.STEP_REGROWTH, longest), longest
    longest *= _STEP_DECAY  # near the highest feasible rates, a step that always grows back oscillates
    return min(max(step / 2, _LEAST_STEP * longest), longest), longest
