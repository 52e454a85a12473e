"""What shared cables cost in time and memory. About five minutes: python tests/benchmarks/wiring.py"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import CHECKOUT, draw_s, median_s, run, timer

import coordee
from coordee.backhaul import queues
from coordee.backhaul.transport import new_transmission
from coordee.compiling.marks import compiled
from coordee.environment.timeline import Timeline
from coordee.settings.options import Options, parse_settings
from coordee.simulator.kernels import Batch
from coordee.simulator.tables import Tables

sys.path.append(str(CHECKOUT))
from tests.outside_simulator import OutsideNetwork, random_graph

CELLS, MESSAGES = 19, 20_000
MOVING = {"speed_kmh": 30}
SWEEPS = [
    ("track:topology=mesh", 20, MOVING),
    ("central:solver=fast", 6, MOVING),
    ("fast", 4000, {}),
    ("fast:topology=mesh", 4000, {}),
    ("paper:topology=mesh", 800, {}),
]


@compiled("the benchmark", in_place=True)
def pass_all(transport, ready_s, ends, bits, arrivals_s):
    for row in range(len(ready_s)):
        queues.offer(
            transport, new_transmission(transport, ends[row, 0], ends[row, 1], bits[row], False, row), ready_s[row]
        )
        while True:
            number = queues.next_arrival(transport, ready_s[row + 1] if row + 1 < len(ready_s) else np.inf)
            if number < 0:
                break
            arrivals_s[transport.transmissions[number].subject] = transport.transmissions[number].arrives_s
            queues.release(transport, number)


def against_ns_py():
    random = np.random.default_rng(0)
    graph, ready_s = random_graph(random, CELLS, 4, (1e6, 1e7)), np.sort(random.uniform(0, 4, MESSAGES))
    ends = np.array([random.choice(CELLS, 2, replace=False) for _ in ready_s])
    bits, arrivals_s = random.integers(100, 1000, MESSAGES), np.zeros(MESSAGES)
    trace = [
        (t, f"bs{a}", f"bs{b}", size + 320)
        for t, (a, b), size in zip(ready_s.tolist(), ends, bits.tolist(), strict=True)
    ]
    options = Options(**parse_settings({"wiring": graph, "topology": "mesh", **MOVING}))
    batch, ours_s, theirs_s = Batch.of_one(coordee.load_problem(cells=CELLS), options), [], []
    for _ in range(5):
        transport, outside = (
            Tables(batch, 0, MESSAGES, Timeline.of(batch.problem, options)).transport,
            OutsideNetwork(graph),
        )
        began = time.perf_counter()
        pass_all(transport, ready_s, ends, bits, arrivals_s)
        ours_s.append((between := time.perf_counter()) - began)
        truth_s = outside.run(trace)
        theirs_s.append(time.perf_counter() - between)
    np.testing.assert_allclose(arrivals_s, truth_s, rtol=1e-9)
    hops = sum(len(outside.routes[sender][receiver]) - 1 for _, sender, receiver, _ in trace)
    print(
        f"a hop: {min(ours_s) / hops * 1e9:.0f} ns, {min(theirs_s) / min(ours_s):.0f} times as fast as ns.py",
        flush=True,
    )


def sweeps():
    with timer(CHECKOUT) as process:
        for scheme, draws, settings in SWEEPS:
            cases = [settings | {"backhaul": "fibre", "wiring": wiring} for wiring in ("hub", "direct")]
            hub_s, direct_s = np.median(
                [[draw_s(process, scheme, draws, each) for each in cases] for _ in range(5)], axis=0
            )
            print(f"a sweep of {scheme} on a hub: {hub_s / direct_s:.2f} times private cables", flush=True)


def on_ranks():
    command = "mpiexec -n 4 coordee solve --scheme track:topology=mesh --set speed_kmh=30 --set backhaul=fibre --set"
    hub_s, direct_s = median_s([[*command.split(), f"wiring={wiring}"] for wiring in ("hub", "direct")], repeats=3)
    print(f"track in a mesh on a hub, on 4 ranks: {hub_s / direct_s:.2f} times private cables", flush=True)


def many_cells():
    command = "coordee sweep hotspot --scheme track:topology=mesh:bits=4 --draws 1 --set duration_s=0.25"
    near = ["--set", "neighbours=6", "--set", "wrap_around=true"]
    for cells, further in ((19, near), (61, near), (57, [])):
        with tempfile.TemporaryDirectory() as folder:
            _, peak_mb = run(*command.split(), "--set", f"cells={cells}", *further, "--out", folder)
            (row,) = coordee.load_sweep(Path(folder))
        each = row["steady_bit_per_s_mean"] / cells / 1e3
        print(f"{cells} cells {' '.join(further)}: {peak_mb:.0f} MB, and {each:.0f} kbit/s from each BS", flush=True)


against_ns_py()
sweeps()
on_ranks()
many_cells()
