"""The Numba backend's kernels, each as a call on one thread with inputs from a real fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from bench import inputs
from bench.workload import BUDGET, fit_spectra, open_numba
from fasc_gpu.backends.common.skipping import CenterHistory
from fasc_gpu.backends.numba import sparse_kernels
from fasc_gpu.backends.numba.plan import Plan
from fasc_gpu.backends.numba.prepare import prepare_block
from fasc_gpu.backends.numba.shard import NumbaShard
from fasc_gpu.backends.numba.sparse_block import SparseBlock
from fasc_gpu.backends.numba.tiles import Tiles
from fasc_gpu.backends.protocol import Backend, Query, blank_tally
from fasc_gpu.engine.promotion import pool_size
from fasc_gpu.similarity import make_score

NAMES = ("prepare", "assign", "assign with skipping", "move", "link", "dense assign")


class Kernel(NamedTuple):
    call: Callable[[], object]
    n_bytes: int  # of its input
    n_products: int  # the multiply-adds of the plain method
    note: str


@contextmanager
def open_kernels(quick: bool) -> Iterator[dict[str, Kernel]]:
    X = inputs.spectra(10_000 if quick else 200_000)
    queries = _queries_of_a_fit(X)
    with open_numba(X, 1) as (backend, _):
        kernels = [*_sparse_kernels(X, backend, queries[: len(queries) // 2 + 1]), _dense_assign(quick)]
        yield dict(zip(NAMES, kernels, strict=True))


def _queries_of_a_fit(X: Any) -> list[Query]:
    with mock.patch.object(NumbaShard, "assign", autospec=True, side_effect=NumbaShard.assign) as spy:
        fit_spectra(X, 1, backend="numba")
    return [call.args[1] for call in spy.call_args_list if len(call.args[1].centers)]


def _sparse_kernels(X: Any, backend: Backend, queries: list[Query]) -> Iterator[Kernel]:
    """The passes are those of the last query, after all the others."""
    score, n_rows = backend.score, X.shape[0]
    prepare = partial(prepare_block, X, score, np.empty(n_rows, np.uint64))
    yield Kernel(prepare, _size(X.data, X.indices, X.indptr), X.nnz, f"{n_rows:,} spectra")

    block, history, centers = prepare(), CenterHistory(), queries[0].centers[:0]
    assert isinstance(block, SparseBlock)
    labels, similarities = np.full(n_rows, -1, np.int32), np.empty(n_rows)
    tiles = Tiles(score, 1)
    for query in queries:
        successors, plan = backend.nearest(centers, query.centers)[0], Plan(query, tiles)
        plan.deal()
        limits = plan.limits = history.advance(query, successors, score)
        plan.rule, centers = plan.rule._replace(slot=history.slot), query.centers
        bounds, last, successors = (
            block.rows.saved_bounds.copy(),
            labels.copy(),
            np.append(np.int32(-1), successors),
        )
        block.assign(plan, successors, labels, similarities)

    def relabel(limits: Any) -> None:
        # A pass renews the bounds, after which a repeat would skip more.
        block.rows.saved_bounds[:], labels[:], plan.limits = bounds, last, limits
        block.assign(plan, successors, labels, similarities)

    n_bytes, n_products = _size(*block.rows[:3]), X.nnz * len(centers)
    yield Kernel(partial(relabel, limits[:0]), n_bytes, n_products, f"{len(centers)} centres")
    rows, room = block.rows._replace(saved_bounds=bounds), np.empty((2, n_rows), np.int32)
    n_pending = sparse_kernels.skip_rows(rows, plan.rule, limits, successors, last.copy(), *room)
    note = f"halfway through a fit, {1 - n_pending / n_rows:.0%} of rows skipped"
    yield Kernel(partial(relabel, limits), n_bytes, n_products, note)

    old, new = (np.arange(start, start + n_rows, dtype=np.int32) % len(centers) for start in (0, 1))
    move = partial(block.move, old, new, tuple(blank_tally(*centers.shape)))
    yield Kernel(move, n_bytes + _size(old, new), 2 * X.nnz, "every row changes cluster")

    outliers = X[np.flatnonzero(labels < 0)[: pool_size(n_rows, BUDGET)]]
    pool = score.prepare(outliers.astype(np.float64))
    pool = pool[np.diff(pool.indptr) > 0]
    link, n_bytes = partial(backend.link, pool, query.threshold), _size(pool.data, pool.indices, pool.indptr)
    yield Kernel(link, n_bytes, pool.nnz * pool.shape[0] // 2, f"{pool.shape[0]:,} outliers, each pair once")


def _dense_assign(quick: bool) -> Kernel:
    n_rows, n_centers = (1000, 100) if quick else (10_000, 1000)
    X, score = inputs.embeddings(n_rows, 768, n_centers), make_score(768, "cosine", None, "outlier", None)
    block, labels = prepare_block(X, score, np.empty(n_rows, np.uint64)), np.empty(n_rows, np.int32)
    plan = Plan(Query(block.values[:n_centers], np.zeros(n_centers), 0.6), Tiles(score, 1))
    call = partial(block.nearest, plan, 0.6, labels, np.empty(n_rows))
    return Kernel(call, X.nbytes, X.size * n_centers, f"{n_rows:,} x 768, {n_centers:,} centres, no skipping")


def _size(*arrays: Any) -> int:
    return sum(array.nbytes for array in arrays)
