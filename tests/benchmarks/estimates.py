"""What the robust step gains on old or noisy estimates. About four minutes: python tests/benchmarks/estimates.py"""

from unittest.mock import patch

import coordee

MOVING = {"speed_kmh": 30, "duration_s": 0.1, "backhaul": "fibre"}
CASES = [
    ("fast", {"csi_error_db": -10}),
    ("track", MOVING | {"csi_error_db": -10}),
    ("track", MOVING | {"csi_delay_s": 0.002}),
]


def total(preset, scheme, settings):
    return sum(coordee.solve(preset, scheme, draw=draw, **settings).summary()["ee_nat_per_j_hz"] for draw in range(50))


for preset in ("macro", "small-cell"):
    for scheme, settings in CASES:
        exact = total(preset, scheme, {name: value for name, value in settings.items() if not name.startswith("csi")})
        robust = total(preset, scheme, settings)
        with patch("coordee.model.cell.Cell.robust", lambda cell: cell):
            trusting = total(preset, scheme, settings)
        print(
            f"{preset} {scheme} {settings}: {trusting / exact:.1%} if trusted, {robust / exact:.1%} if not", flush=True
        )
