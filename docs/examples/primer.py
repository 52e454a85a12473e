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
    """Return [BS, place, antenna], for four antennas in a line, half a wavelength apart."""
    offsets_m = places_m - STATIONS_M[:, None]
    distances_m = np.linalg.norm(offsets_m, axis=-1, keepdims=True).clip(5)
    return 150 / distances_m * np.exp(1j * np.pi * np.arange(4) * offsets_m[..., 1:] / distances_m)


def draw_beams(problem, figure):
    x, y = np.meshgrid(np.linspace(1, 430, 300), np.linspace(-110, 190, 200))
    everywhere = channels_to(np.column_stack([x.ravel(), y.ravel()]))[0]
    panels = figure.subplots(1, 2, sharey=True)
    for axes, scheme, title in zip(
        panels, ("uncoordinated", "fast"), ("Each cell for itself", "Coordinated"), strict=True
    ):
        result = coordee.solve(problem, scheme)
        over_noise = abs(everywhere @ result.precoders[0]).reshape(x.shape) ** 2 / problem.noise_w[0]
        field = axes.pcolormesh(x, y, 10 * np.log10(over_noise + 1e-9), cmap="Blues", vmin=-5, vmax=35)
        for number, colour in enumerate((BLUE, RED)):
            for place, marker, name in ((STATIONS_M[number], "^", "BS"), (USERS_M[number], "o", "user")):
                axes.plot(*place, marker, color=colour, markersize=10, markeredgecolor="white", clip_on=False)
                box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
                axes.annotate(f"{name} {number}", place, (2, -20), textcoords="offset points", bbox=box)
        axes.set(title=f"{title}: {result.summary()['ee_bit_per_j'] / 1e6:.1f} Mbit/J", xlabel="metres", aspect="equal")
    figure.colorbar(field, ax=panels, label="BS 0's beam, in dB over the noise", shrink=0.8)


def draw_power(problem, figure):
    precoders = coordee.solve(problem, "fast").precoders
    scores = [coordee.evaluate(problem, np.sqrt(share) * precoders) for share in np.geomspace(1e-4, 9, 200)]
    sent_w, rates = np.array([[sum(score["tx_power_w"]), score["sum_rate_bit_per_s"] / 1e6] for score in scores]).T
    drawn_w = problem.idle_power_w + sent_w
    best = np.argmax(rates / drawn_w)
    left, right = figure.subplots(1, 2)
    left.plot(drawn_w, rates, color=BLUE, label="what these beams deliver")
    left.axline(
        (0, 0), (drawn_w[best], rates[best]), color=RED, linestyle="--", label="the steepest line: its slope is η"
    )
    left.plot(drawn_w[best], rates[best], "o", color=RED)
    left.set(xlabel="power drawn (W)", ylabel="sum rate (Mbit/s)", xlim=(0, None), ylim=(0, 1.3 * rates.max()))
    left.legend(loc="lower right", fontsize="small")
    right.plot(sent_w, rates / drawn_w, color=BLUE)
    right.plot(sent_w[best], rates[best] / drawn_w[best], "o", color=RED)
    right.set(xlabel="power sent (W)", ylabel="efficiency (Mbit/J)", ylim=(0, None))


def draw_price(problem, figure):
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
    axes.set(xlabel="BS 0's leak at user 1, in multiples of the noise", ylabel="user 1's rate (nat/s/Hz)")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    two_cells = coordee.Problem(channels_to(USERS_M), [0, 1], noise_w=0.02, power_max_w=40)
    for name, draw, width_in in (("beams", draw_beams, 9.5), ("power", draw_power, 9), ("price", draw_price, 5.5)):
        picture = Figure(figsize=(width_in, 3.3), layout="constrained")
        draw(two_cells, picture)
        picture.savefig(folder / f"primer-{name}.png", dpi=100)
    print(f"Saved in {folder}")
