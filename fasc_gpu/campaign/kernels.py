"""Compiled passes over every particle or every peak, for campaigns too large to wait for NumPy."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.numba.jit import kernel, u64
from fasc_gpu.runtime.arrays import Array

RUN = 1024  # particles that share a tally


@kernel
def count_selected(
    parts: Array,
    wanted: Array,
    mask: Array,
    cells: Array,
    brushed: Array,
    chosen: Array,
    tallies: Array,
    by_cell: Array,
    by_part: Array,
) -> None:
    """A particle is selected if its part is `wanted` and it is in `mask`, which may be empty for all.

    `by_cell` counts these. The other three outputs are of those whose cell is `brushed` too.
    """
    masked = len(mask) > 0
    for run in range(len(tallies)):
        tally = 0
        for row in range(run * RUN, min((run + 1) * RUN, len(parts))):
            part, cell = u64(parts[u64(row)]), u64(cells[u64(row)])
            selected = wanted[part] & (mask[u64(row)] if masked else True)
            by_cell[cell] += selected
            selected &= brushed[cell]
            chosen[u64(row)] = selected
            by_part[part] += selected
            tally += selected
        tallies[run] = tally


@kernel
def add_shares(
    starts: Array, rows: Array, values: Array, sides: Array, factors: Array, groups: Array, totals: Array
) -> bool:
    """Adds some columns of a block to `totals`: (n_columns, n_groups, 2), of shares and of occurrences.

    Returns False if the block names a row or a peak that it does not have.
    """
    for column in range(len(sides)):
        if not 0 <= starts[column] <= starts[column + 1] <= len(rows):
            return False
        of_side, total = factors[sides[column]], totals[column]
        for entry in range(starts[column], starts[column + 1]):
            row = u64(rows[u64(entry)])
            if row >= u64(len(groups)):
                return False
            group = u64(groups[row])
            total[group, 0] += np.int64(np.rint(of_side[row] * values[u64(entry)]))
            total[group, 1] += 1
    return True
