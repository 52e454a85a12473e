"""What the robust step gains on noisy estimates. Under a minute: python tests/benchmarks/estimates.py"""

from unittest.mock import patch

import coordee


def total(preset, **settings):
    return sum(coordee.solve(preset, "fast", draw=draw, **settings).summary()["ee_nat_per_j_hz"] for draw in range(50))


for preset in ("macro", "small-cell"):
    exact, robust = total(preset), total(preset, csi_error_db=-10)
    with patch("coordee.model.cell.Cell.robust", lambda cell: cell):
        trusting = total(preset, csi_error_db=-10)
    print(f"{preset}: {trusting / exact:.1%} if trusted, {robust / exact:.1%} if not", flush=True)
