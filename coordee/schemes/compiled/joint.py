"""Static runs of `joint` in the compiled simulator.

It writes again the order of the steps in schemes/joint.py, and tests/schemes/test_joint.py holds the two equal.
"""

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.model.units import squared
from coordee.schemes.compiled.central import as_received, as_reported
from coordee.schemes.joint import answer_sizes
from coordee.schemes.protocol import gather, joint_solver
from coordee.simulator import closed_form
from coordee.simulator.cells import Known
from coordee.simulator.kernels import ALL_FLOPS, Batch, Kernel, Kernels, Solved


def _static(batch: Batch) -> Solved:
    network, options, limits_w = batch.network, batch.options, batch.problem.power_max_w
    known = Known.exactly(as_reported(batch.problem, batch.channels, options))
    clusters = joint_solver.clusters_of(known.channels, network.serving, options.cluster_size)
    answers = joint_solver.solve(network, options, known, clusters, batch.pulse)
    precoders = as_received(answers.precoders, network.antennas, options)
    power_w = squared(precoders).sum(axis=(1, 3))
    shares = np.divide(limits_w, power_w, out=np.ones_like(power_w), where=power_w > limits_w)
    precoders = precoders * np.sqrt(shares)[:, None, :, None]

    # An answer's size depends on how many users its BS serves, so each such count is a pass of its own.
    counts, count_of_draw = np.unique(clusters.sum(axis=1), axis=0, return_inverse=True)
    passes = [closed_form.Pass(1, up=gather.sizes(network, options, gather.CHANNELS))]
    for number, served in enumerate(counts):
        times = (count_of_draw.ravel() == number).astype(int)
        passes.append(closed_form.Pass(times, answer_sizes(network, options, served)))
    sent = closed_form.totals(batch, passes)
    sent[ALL_FLOPS] = answers.flops
    sent["coordination_time_s"] = sent["coordination_time_s"] + answers.flops / batch.speeds[CONTROLLER]
    return Solved(precoders.reshape(*precoders.shape[:2], -1), {"outer_steps": 1, "rounds": 1, **sent})


KERNELS = {
    "joint": Kernels(Kernel(_static, frozenset({"cluster_size", "starts", "tolerance", "bits", "report_users"})))
}
