"""Joint zero forcing by all BSs, as an MPI program."""

import numpy as np

transmits_jointly = True


def main(comm, node):
    channels = comm.gather(node.cell.channels if comm.rank > 0 else None)
    parts = None
    if comm.rank == 0:
        precoders = np.linalg.pinv(np.hstack(channels[1:])).T  # a row for each user, a column for each antenna
        precoders /= np.linalg.norm(precoders, axis=1, keepdims=True)
        blocks = np.split(precoders, np.cumsum(node.network.antennas)[:-1], axis=1)
        powers_w = np.array([np.sum(abs(block) ** 2) for block in blocks])
        scale = np.sqrt(np.min(node.network.power_max_w / powers_w))  # one factor for all BSs keeps the nulls
        parts = [None, *(scale * block for block in blocks)]
    own_part = comm.scatter(parts)
    if comm.rank > 0:
        node.update(own_part)
