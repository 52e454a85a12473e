"""`leakage`: each BS limits its interference at the other cells' users by a guessed price, and sends nothing.

Update equations. A BS gives the best response of fast.py, which gives the source, with its own cell's efficiency as η.
A user of another cell has the weight α and the noise σ², and the BS guesses its price as

    static         π = price_guess·(α/σ²)·SNR/(1 + SNR)·load², lowered at high SNR; the SNR is its own users' mean
    time-varying   π = price_guess·(α/σ²)·(0.015 + 0.3·a⁴), with η the cell's efficiency over the slots so far

Here a is the probability that a user whose pilots the BS receives is active. It is the load if users always send
pilots, and 1 if they send them only while they are active. A user without pilots has a zero channel, and so no price.

Tuned, it is the baseline that a scheme must beat to justify its signalling.
"""

import math

import numpy as np

from coordee.backhaul.links import LINK_SETTINGS
from coordee.compiling.marks import compilable, compilable_inline
from coordee.environment.network import CompiledNetwork
from coordee.model import starts
from coordee.model.cell_view import CellView
from coordee.model.pricing import own_efficiency, respond, total_power_w
from coordee.model.units import Complexes, Reals
from coordee.runtime.node import Station
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import tuning_grids
from coordee.settings.options import Options
from coordee.settings.own import OwnSetting

# For time-varying runs, as shares of the highest possible price. The sum hardly changes under a light load, which a BS
# measures badly.
_LIGHT_PRICE, _FULL_PRICE = 0.015, 0.3


def station(node: Station) -> None:
    cell, network, guess = node.cell.robust().without_idle_users(), node.network.compiled, node.settings["price_guess"]
    if node.in_time:
        hold_bursts, so_far = memory_for(node.options, node.network.cells)
        so_far = node.kept.setdefault("so far", so_far)
        precoders = precoders_time_varying(cell, network, node.address, guess, hold_bursts, so_far)
    else:
        precoders = precoders_of(cell, network, node.address, guess)
    node.start(node.cell.with_idle_rows(precoders))


def memory_for(options: Options, cells: int) -> tuple[float, Reals]:
    """Return the last two arguments of `precoders_time_varying`, before the first slot."""
    return math.inf if options.pilot_hold_s is None else options.pilot_hold_s / options.burst_s, np.zeros((cells, 2))


@compilable_inline
def active_share(load: float, hold_bursts: float) -> float:
    """Return the share of the users with pilots that are active, if pilots outlast a burst by so many mean bursts.

    An inactive period is exponential, with a mean of (1 − load)/load bursts.
    """
    if not 0 < load < 1:
        return load
    return load / (1 - (1 - load) * math.exp(-hold_bursts * load / (1 - load)))


@compilable
def precoders_of(cell: CellView, network: CompiledNetwork, bs: int, price_guess: float) -> Complexes:
    return starts.unaided(cell, network.noise_w, network.idle_power_w / len(network.antennas), price_guess)


@compilable
def precoders_time_varying(
    cell: CellView, network: CompiledNetwork, bs: int, guess: float, hold_bursts: float, so_far: Reals
) -> Complexes:
    """Return one slot's precoders, and add its rate and consumed power to row `bs` of `so_far`.

    η is the cell's efficiency so far, so the BS transmits more in good slots.
    """
    idle_w, totals = network.idle_power_w / len(network.antennas), so_far[bs]
    if totals[0] > 0:
        prices = (
            guess
            * (_LIGHT_PRICE + _FULL_PRICE * active_share(cell.load, hold_bursts) ** 4)
            * cell.weights
            / network.noise_w
        )
        precoders = respond(cell, cell.noise_w, prices, np.zeros(len(prices)), totals[0] / totals[1])
    else:
        precoders = precoders_of(cell, network, bs, guess)
    drawn_w = cell.pa_inefficiency * total_power_w(precoders) + idle_w
    totals[0] += own_efficiency(cell, precoders, idle_w) * drawn_w
    totals[1] += drawn_w
    return precoders


SCHEME = Scheme(
    "leakage",
    Programs(station),
    Accepts(
        frozenset({"subspace"}),
        own_settings={
            "price_guess": OwnSetting(
                1.0,
                "Multiplies its guess at the other cells' prices",
                least=0,
                most=1e6,
                tries=(0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1.5, 2.5, 4, 8, 30),
            )
        },
        unfelt_in_time=frozenset(LINK_SETTINGS),
        prices_beams=True,
        tries=tuning_grids.without_coordination,
    ),
    about=About(
        "Each BS limits its interference to other cells by a guessed price",
        "nothing",
        title="Leakage-based",
        revision_in_time=2,
        can_stall=False,
    ),
)
