"""The densest rows of a pool, by way of the host."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.protocol import Backend, Picking, Shard
from fasc_gpu.runtime.arrays import Csr, Rows, mostly_zero, take_rows, to_csr, to_dense


def pick_on_host(backend: Backend, shard: Shard, picking: Picking) -> Csr:
    sample = shard.sample(picking.draw)
    pool: Rows = sample.rows if mostly_zero(sample.rows) else to_dense(sample.rows)
    weights = sample.weights(picking.draw)
    del sample  # so that the rows left out are freed
    if picking.centers.shape[0]:
        apart = backend.nearest(pool, picking.centers, picking.reach)[1] < picking.reach
        pool, weights = take_rows(pool, apart), weights[apart]
    picked = pool[backend.link(pool, picking.threshold).cover(weights, picking.most, picking.least)]
    return to_csr(picked) if isinstance(picked, np.ndarray) else picked
