"""The compiled kernel of `fast`: the order of its programs' calls, as one loop.

It calls the rules of schemes/fast.py for every decision, and tests/simulator/test_kernels.py checks that the two agree.
"""

import math

import numpy as np

from coordee.compiling.marks import compilable, compiled
from coordee.environment.network import CompiledNetwork
from coordee.model import pricing, starts
from coordee.model.arrays import put
from coordee.model.cell_view import CompiledCell
from coordee.model.qos import Inexactness
from coordee.model.units import Complexes, Reals, Records, records
from coordee.schemes import fast_qos
from coordee.schemes.compiled import price_exchange
from coordee.schemes.compiled.exchange import RESTART, RETREAT, STOP
from coordee.schemes.fast import FIRST_STEP, gets_second_chance, idle_share_w, judged, new_start, next_step
from coordee.schemes.protocol.price_exchange import QUANTISERS, Limits, messages
from coordee.schemes.protocol.responders import feedback_of, first_precoders, response_to, second_chance_precoders
from coordee.settings.options import Options
from coordee.simulator.cells import Known, cells_of, store_all
from coordee.simulator.kernels import Batch, Counts, Kernel, Kernels, Solved, no_precoders
from coordee.simulator.ports import PORT_SETTINGS, Ports
from coordee.simulator.subspace import in_subspace
from coordee.simulator.tables import Tables

_ROUNDS_DRAWN_AHEAD = 200  # under loss or jitter, a longer run falls back on message passing


def precoders_for(network: CompiledNetwork, known: Known, tolerance: float) -> Complexes:
    """Return what `fast` makes of each draw or slot when all its messages are exact."""
    precoders, limits = no_precoders(known.channels), Limits.of(Options(tolerance=tolerance))
    _solve(network, known, limits, None, precoders, _no_counts(len(precoders)).view(np.recarray))
    return precoders


def _no_counts(draws: int) -> Records:
    return records(draws, "", "outer_steps rounds is_cut_short")


def _static(batch: Batch) -> Solved:
    transport = Tables(batch, 2 * (batch.problem.cells + 1) * _ROUNDS_DRAWN_AHEAD).transport
    ports = Ports.of(batch, QUANTISERS, messages(batch.network, batch.options.topology == "star"), transport)
    precoders, counts = no_precoders(batch.channels), _no_counts(len(batch.draws))
    given = (batch.network.compiled, batch.known_at_stations(), Limits.of(batch.options), ports, precoders, counts)
    if (all_min_rates := batch.problem.floors_nat_per_s_hz) is None:
        _solve(*given)
    else:
        _solve_with_qos(*given, all_min_rates, Inexactness.of(batch.options), fast_qos.reports_to_trust(batch.options))
    precoders[ports.totals["has_run_out"] != 0] = np.nan
    own: Counts = {name: counts[name] for name in ("outer_steps", "rounds")}
    return Solved(precoders, own | {"converged": counts["is_cut_short"] == 0} | ports.counts())


@compiled("fast", can_wait=True)
def _solve(
    network: CompiledNetwork, known: Known, limits: Limits, ports: Ports | None, kept: Complexes, counts: Records
) -> None:
    idle_w, values = idle_share_w(network.idle_power_w, len(network.antennas)), price_exchange.no_values(network)
    for draw in range(len(kept)):
        cells, count = cells_of(network, known, draw), counts[draw]
        price_exchange.begin(ports, draw)
        w = _starts(cells, network, idle_w)
        anchor, response, search, eta = w.copy(), w.copy(), new_start(-math.inf), 0.0
        while True:
            count.outer_steps, step = count.outer_steps + 1, FIRST_STEP
            while True:
                price_exchange.exchange_interference(ports, network, cells, w, values)
                for bs, cell in enumerate(cells):
                    feedback = feedback_of(cell, *price_exchange.known_at(values, cell, bs))
                    put(values.prices[0], cell.own, feedback.prices)
                    values.rates[bs] = feedback.rate
                search = judged(
                    search, price_exchange.exchange_prices(ports, network, values, known.work[draw]), limits
                )
                if search.is_best:
                    store_all(cells, w, kept[draw])
                if search.is_over or price_exchange.must_stop(count, limits):
                    break
                if search.has_gained:
                    eta = price_exchange.share(ports, search.eta)
                    for bs, cell in enumerate(cells):
                        outside_w, caused_w = cell.noise_w + values.from_others_w[cell.own], values.caused_w[bs]
                        prices, anchor[bs] = price_exchange.prices_at(ports, values, bs), w[bs]
                        response[bs] = response_to(cell, w[bs], outside_w, prices, caused_w, eta)
                else:
                    price_exchange.order(ports, RETREAT)
                step = next_step(step, search.has_gained)
                for bs in range(len(cells)):
                    w[bs] = pricing.blend(anchor[bs], response[bs], step)
                count.rounds += 1

            is_any_trapped, starved_users = False, []
            for bs, cell in enumerate(cells):
                signal_w, caused_w, from_others_w = price_exchange.known_at(values, cell, bs)
                disturbance_w = feedback_of(cell, signal_w, caused_w, from_others_w).disturbance_w
                starved_users.append(starts.trapped(cell, signal_w, disturbance_w, eta, idle_w * len(cells)))
                is_any_trapped |= bool(starved_users[bs].any())
            if not gets_second_chance(count.outer_steps, is_any_trapped) or price_exchange.must_stop(count, limits):
                break
            price_exchange.order(ports, RESTART)
            for bs, cell in enumerate(cells):
                w[bs] = second_chance_precoders(cell, network.noise_w, idle_w, starved_users[bs])
            search = new_start(search.eta)
        price_exchange.order(ports, STOP)


@compilable
def _starts(cells: list[CompiledCell], network: CompiledNetwork, idle_w: float) -> list[Complexes]:
    return [first_precoders(cell, network.noise_w, idle_w) for cell in cells]


@compiled("fast with minimum rates")
def _solve_with_qos(
    network: CompiledNetwork,
    known: Known,
    limits: Limits,
    ports: Ports,
    kept: Complexes,
    counts: Records,
    all_min_rates: Reals,
    inexactness: Inexactness,
    trusted_reports: int,
) -> None:
    idle_w, values = idle_share_w(network.idle_power_w, len(network.antennas)), price_exchange.no_values(network)
    for draw in range(len(kept)):
        cells, count = cells_of(network, known, draw), counts[draw]
        price_exchange.begin(ports, draw)
        qos_states, w = [], []
        for cell in cells:
            qos_states.append(fast_qos.new_qos_state(cell, all_min_rates))
            w.append(fast_qos.first_precoders(qos_states[-1], cell, network.noise_w, idle_w))
        search, shares, step, longest = fast_qos.new_search(), np.full(trusted_reports, math.inf), 1.0, 1.0
        count.outer_steps = 1
        while True:
            price_exchange.exchange_interference(ports, network, cells, w, values)
            share = 1.0
            for bs, cell in enumerate(cells):
                powers_w = price_exchange.known_at(values, cell, bs)
                prices, own_rate, own_share = fast_qos.qos_feedback(qos_states[bs], cell, *powers_w, inexactness)
                put(values.prices[0], cell.own, prices)
                values.rates[bs], share = own_rate, min(share, own_share)
            efficiency = price_exchange.exchange_prices(ports, network, values, known.work[draw])
            search = fast_qos.judged(search, shares, efficiency, share, limits)
            if search.is_best:
                store_all(cells, w, kept[draw])
            if search.has_given_up:
                count.is_cut_short = True
            if search.is_over or price_exchange.must_stop(count, limits):
                break
            eta = price_exchange.share(ports, search.efficiency)
            step, longest = fast_qos.next_step(step, longest, search.must_damp)
            for bs, cell in enumerate(cells):
                response = fast_qos.respond(
                    qos_states[bs], cell, w[bs], price_exchange.prices_at(ports, values, bs), eta
                )
                w[bs] = pricing.blend(w[bs], response, step)
            count.rounds += 1
        price_exchange.order(ports, STOP)


_TAKEN = PORT_SETTINGS | {"tolerance", "max_rounds", "min_rate_bit_per_s", "subspace"}
KERNELS = {"fast": Kernels(static=Kernel(in_subspace(_static), _TAKEN))}
