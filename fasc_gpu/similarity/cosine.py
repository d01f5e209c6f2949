"""Cosine and dual-cosine."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, Csr, Rows, csr_view, row_of_entries, to_csr
from fasc_gpu.similarity.grid import GRID, from_units, to_grid
from fasc_gpu.similarity.score import Members, Score, Screen


class Cosine(Score):
    """The smallest of the cosines over the layout's parts, of which plain cosine has one."""

    name = "cosine"
    lowest, dot, screen = -1.0, True, Screen(tight=True)

    def prepare(self, rows: Csr) -> Csr:
        layout, n_rows = self.layout, rows.shape[0]
        row = row_of_entries(rows)
        part = np.searchsorted(layout.edges, rows.indices, side="right") - 1
        values = to_grid(rows.data, row * layout.n_parts + part, power=2)
        columns = rows.indices + layout.marked * (part + 1)
        if layout.marked:
            filled = np.zeros((n_rows, layout.n_parts), bool)
            filled[row[values != 0], part[values != 0]] = True
            empty_row, empty_part = np.nonzero(~filled & filled.any(axis=1, keepdims=True))
            row = np.concatenate([row, empty_row])
            columns = np.concatenate([columns, layout.bounds[empty_part]])
            values = np.concatenate([values, np.ones(len(empty_row), np.float32)])
        return sparse.csr_array((values, (row, columns)), shape=(n_rows, layout.width))

    def compare(self, rows: Rows, centers: Array) -> Array:
        rows, table = rows.astype(np.float64), centers.T.astype(np.float64, copy=False)
        cosines = (rows[:, part] @ table[part] for part in self.layout.parts)
        return np.asarray(functools.reduce(np.minimum, cosines))

    def represent(self, sums: Array, members: Members) -> Array:
        """`to_grid` for each part. Whole numbers need no rescue, and `accumulate` too adds by column."""
        values = sums.astype(np.float64)
        for part in self.layout.parts:
            norms = np.sqrt(np.add.accumulate(np.square(values[:, part]), axis=1)[:, -1:])
            values[:, part] *= GRID / np.where(norms > 0, norms, 1.0)
        return from_units(np.rint(values, out=values))

    def represent_sparse(self, sums: Csr, members: Members) -> Csr:
        """A zero adds nothing to a norm."""
        groups = row_of_entries(sums) * self.layout.n_parts + (sums.indices >= self.layout.bounds[1])
        values = to_grid(sums.data.astype(np.float64), groups, power=2)
        return to_csr(csr_view(values, sums.indices, sums.indptr, sums.shape[1]))


class DualCosine(Cosine):
    name = "dual-cosine"
    bipolar = True
