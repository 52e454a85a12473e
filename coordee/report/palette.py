"""The colours of the schemes, in plots and on the page alike; and the formats of plots."""

FORMATS = ("png", "pdf", "svg")

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def tint(colour: str, strength: float) -> str:
    """Return a colour mixed with white."""
    parts = (int(colour[first : first + 2], 16) for first in (1, 3, 5))
    return "#" + "".join(f"{round(255 - strength * (255 - part)):02x}" for part in parts)
