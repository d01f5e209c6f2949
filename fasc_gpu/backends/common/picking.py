"""The densest rows of a pool, by way of the host."""

from __future__ import annotations

from fasc_gpu.backends.protocol import Backend, Picking, Shard
from fasc_gpu.runtime.arrays import Csr, take_rows


def pick_on_host(backend: Backend, shard: Shard, picking: Picking) -> Csr:
    sample = shard.sample(picking.draw)
    pool, weights = sample.rows, sample.weights(picking.draw)
    del sample  # so that the rows left out are freed
    if picking.centers.shape[0]:
        apart = backend.nearest(pool, picking.centers, picking.reach)[1] < picking.reach
        pool, weights = take_rows(pool, apart), weights[apart]
    return pool[backend.link(pool, picking.threshold).cover(weights, picking.most, picking.least)]
