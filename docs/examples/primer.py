"""Draw the primer's pictures: two base stations with one user each, with line-of-sight channels.

Run it, in a few seconds:  python docs/examples/primer.py runs/primer
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import coordee

STATIONS_M, USERS_M = np.array([[0, 0], [400, 0]]), np.array([[150, 60], [240, 25]])
BLUE, RED = "#0072B2", "#D55E00"


def channels_to(places_m):
    """Return the channels [BS, place, antenna] of a linear array of four antennas, half a wavelength apart."""
    offsets_m = places_m - STATIONS_M[:, None]
    distances_m = np.linalg.norm(offsets_m, axis=-1, keepdims=True).clip(5)
    return 150 / distances_m * np.exp(1j * np.pi * np.arange(4) * offsets_m[..., 1:] / distances_m)


def draw_beams(problem, figure):
    """Map the power received from BS 0, without and with coordination."""
    x, y = np.meshgrid(np.linspace(1, 430, 300), np.linspace(-110, 190, 200))
    everywhere = channels_to(np.column_stack([x.ravel(), y.ravel()]))[0]
    panels = figure.subplots(1, 2, sharey=True)
    for axes, scheme, title in zip(panels, ("uncoordinated", "fast"), ("No coordination", "Coordination"), strict=True):
        result = coordee.solve(problem, scheme)
        over_noise = abs(everywhere @ result.precoders[0]).reshape(x.shape) ** 2 / problem.noise_w[0]
        field = axes.pcolormesh(x, y, 10 * np.log10(over_noise + 1e-9), cmap="Blues", vmin=-5, vmax=35)
        for number, colour in enumerate((BLUE, RED)):
            for place, marker, name in ((STATIONS_M[number], "^", "BS"), (USERS_M[number], "o", "user")):
                axes.plot(*place, marker, color=colour, markersize=10, markeredgecolor="white", clip_on=False)
                box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
                axes.annotate(f"{name} {number}", place, (2, -20), textcoords="offset points", bbox=box)
        axes.set(title=f"{title}: {result.summary()['ee_bit_per_j'] / 1e6:.1f} Mbit/J", xlabel="x (m)", aspect="equal")
    panels[0].set(ylabel="y (m)")
    figure.colorbar(field, ax=panels, label="power from BS 0 over noise (dB)", shrink=0.8)


def draw_power(problem, figure):
    """Plot the sum rate and the energy efficiency as all precoders are scaled together."""
    precoders = coordee.solve(problem, "fast").precoders
    scores = [coordee.evaluate(problem, np.sqrt(share) * precoders) for share in np.geomspace(1e-4, 9, 200)]
    transmit_w, rates = np.array([[sum(score["tx_power_w"]), score["sum_rate_bit_per_s"] / 1e6] for score in scores]).T
    consumed_w = problem.idle_power_w + transmit_w
    best = np.argmax(rates / consumed_w)
    left, right = figure.subplots(1, 2)
    left.plot(consumed_w, rates, color=BLUE, label="fixed beam directions")
    left.axline(
        (0, 0),
        (consumed_w[best], rates[best]),
        color=RED,
        linestyle="--",
        label="tangent, of slope η*",
    )
    left.plot(consumed_w[best], rates[best], "o", color=RED)
    left.set(xlabel="consumed power (W)", ylabel="sum rate (Mbit/s)", xlim=(0, None), ylim=(0, 1.3 * rates.max()))
    left.legend(loc="lower right", fontsize="small")
    right.plot(transmit_w, rates / consumed_w, color=BLUE)
    right.plot(transmit_w[best], rates[best] / consumed_w[best], "o", color=RED)
    right.set(xlabel="total transmit power (W)", ylabel="energy efficiency (Mbit/J)", ylim=(0, None))


def draw_price(problem, figure):
    """Plot user 1's rate against the interference from BS 0. The magnitude of the slope is its price."""
    precoders, shares = coordee.solve(problem, "uncoordinated").precoders, np.linspace(0, 0.05, 200)
    interference = shares * abs(problem.channels[0, 1] @ precoders[0]) ** 2 / problem.noise_w[1]
    scores = [coordee.evaluate(problem, precoders * [[np.sqrt(share)], [1]]) for share in shares]
    rates = np.array([score["user_rate_nat_per_s_hz"][1] for score in scores])
    axes = figure.subplots()
    axes.plot(interference, rates, color=BLUE)
    for point in (4, 120):
        price = -np.gradient(rates, interference)[point]
        axes.axline((interference[point], rates[point]), slope=-price, color=RED, linestyle="--", linewidth=1)
        axes.plot(interference[point], rates[point], "o", color=RED)
        axes.annotate(f"price {price:.2f}", (interference[point], rates[point]), (8, 6), textcoords="offset points")
    axes.set(xlabel="interference-to-noise ratio at user 1 (linear)", ylabel="user 1's rate (nat/s/Hz)")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    two_cells = coordee.Problem(channels_to(USERS_M), [0, 1], noise_w=0.02, power_max_w=40)
    for name, draw, width_in in (("beams", draw_beams, 9.5), ("power", draw_power, 9), ("price", draw_price, 5.5)):
        picture = Figure(figsize=(width_in, 3.3), layout="constrained")
        draw(two_cells, picture)
        picture.savefig(folder / f"primer-{name}.png", dpi=100)
    print(f"Saved in {folder}")
