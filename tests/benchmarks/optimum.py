"""The proof's time for a draw, against passing the messages of `fast`. A minute: python tests/benchmarks/optimum.py"""

import statistics
import time

from threadpoolctl import threadpool_limits

import coordee
from coordee.environment.network import Network
from coordee.proof.prover import prove
from coordee.schemes.compiled import fast
from coordee.settings.options import Options
from coordee.simulator.cells import Known


def median_ms(task, problems):
    task(problems[0])  # compiles
    times_s = []
    for problem in problems:
        began = time.process_time()
        task(problem)
        times_s.append(time.process_time() - began)
    return statistics.median(times_s) * 1e3


def proof(problem):
    (start,) = fast.precoders_for(
        Network.of(problem).compiled, Known.exactly(problem.channels[None]), Options.tolerance
    )
    prove(problem, start, Options.gap, Options.max_work, lambda *_: None)


threadpool_limits(1)
for preset, draws in (("macro", 200), ("small-cell", 50)):
    problems = [coordee.load_problem(preset, draw=draw) for draw in range(draws)]
    proof_ms = median_ms(proof, problems)
    fast_ms = median_ms(lambda problem: coordee.solve(problem, "fast"), problems)
    print(f"{preset}: a proof takes {proof_ms:.1f} ms, {proof_ms / fast_ms:.2f} times `fast` ({fast_ms:.0f} ms)")
