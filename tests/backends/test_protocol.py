"""What every backend owes the engine, held to plain computations that have no shortcuts."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.common.group import ShardGroup
from fasc_gpu.backends.protocol import Draw, Query
from fasc_gpu.engine.loop import Engine
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.similarity.grid import FIRST_HASH, hash_rows, mix
from tests import oracle
from tests.checks import assert_identical, dense
from tests.makers import SCORE_OPTIONS, blobs, junk, messy
from tests.rigs import open_shard, params_of, plain_query, prepared

scores = pytest.mark.parametrize("score", SCORE_OPTIONS.values(), ids=SCORE_OPTIONS)
fills = pytest.mark.parametrize("fill", [0.25, 1.0], ids=["sparse", "dense"])


def units(rows):
    return (dense(rows) * 2**24).astype(np.int64)


def dots(score, A, B):
    """Similarities in units of 2**-48, from integer arithmetic."""
    return np.min([units(A)[:, part] @ units(B)[:, part].T for part in score.layout.parts], axis=0)


def assert_plain_answer(shard, score, rows, query):
    tally = shard.assign(query)
    bonuses = [int(Fraction(bonus) * 2**48) for bonus in query.bonus.tolist()]
    labels, similarities, least = [], [], query.threshold * 2**48
    for row in dots(score, rows, query.centers).tolist():
        admissible = [k for k, dot in enumerate(row) if dot >= least]
        labels.append(max(admissible, key=lambda k, row=row: row[k] + bonuses[k], default=-1))
        similarities.append((row[labels[-1]] if admissible else max(row, default=0)) / 2**48)
    assert_identical(shard.labels()[0], np.array(labels, np.int32))
    assert_identical(shard.labels()[1], np.array(similarities))
    members = (np.arange(len(bonuses))[:, None] == labels).astype(np.int64)
    assert_identical(tally.counts, members.sum(axis=1))
    assert_identical(tally.sums, members @ units(rows))
    assert shard.total_similarity() == sum(map(Fraction, np.array(similarities)[np.array(labels) >= 0]))
    return tally


@scores
@fills
@pytest.mark.parametrize("n_centers", [1, 17, 63, 64, 65, 128, 129, 260])
def test_the_winner_is_the_plain_winner_for_any_bonuses(backend, score, fill, n_centers):
    rng = np.random.default_rng(n_centers)
    X = messy(n_centers, 60, 16, fill=fill, n_types=4, signed=n_centers % 2)
    worker, shard = open_shard(backend, X, n_threads=1, **score)
    rows = prepared(worker.score, X)
    centers = rows[rng.integers(len(rows), size=n_centers)]  # with repeats, which tie
    supports = np.sort(rng.integers(1, 5, n_centers))[::-1]
    steps_between_tiles = -(np.arange(n_centers) // 64)
    for steps, weight, threshold in [
        (supports, 0.0, 0.6),
        (supports, 2.0**-48, 0.6),
        (supports, 2.0**-5, 0.3),
        (supports, 1.0, 0.7),
        (supports, 1.0, -1.0),
        (supports, 1e18, 0.5),
        (supports, 1e290, 0.9),
        (steps_between_tiles, 0.25, 0.1),
        (steps_between_tiles, 1.5, -1.0),
        (supports, 1.0, 2.0),
    ]:
        assert_plain_answer(shard, worker.score, rows, Query(centers, steps * weight, threshold))


def test_early_exit_allows_for_a_similarity_above_one(backend):
    # Rounding makes this row's similarity to itself exceed 1. The last centre wins by just that excess.
    X = np.zeros((1, 16))
    X[0, :2] = 3, 4
    worker, shard = open_shard(backend, X)
    rows = prepared(worker.score, X)
    assert dots(worker.score, rows, rows) > 2**48
    centers = np.vstack([np.eye(16, dtype=np.float32)[[1] * 64], rows])
    bonus = np.append(np.full(64, 1 - float(rows[0, 1])), 0)
    assert assert_plain_answer(shard, worker.score, rows, Query(centers, bonus, 0.5)).counts[64] == 1


@scores
def test_an_answer_does_not_depend_on_earlier_queries(backend, score):
    # Batches of 50 make some blocks dense and some sparse.
    X = np.vstack([messy(0, 100, fill=0.15), messy(1, 100, fill=1, signed=True), messy(2, 30, fill=0.15)])
    worker, shard = open_shard(backend, X, n_threads=3, batch_size=50, **score)
    rng, rows = np.random.default_rng(0), prepared(worker.score, X)
    centers = rows[:0]
    for n_new in [0, 5, 0, 20, 1, -1, 3, 0, 40, 2, -1, -1, 17, 0]:
        kept = rng.permutation(centers)[: rng.integers(len(centers) + 1) if n_new else None]
        centers = rows[:0] if n_new < 0 else np.vstack([kept, rows[rng.integers(len(rows), size=n_new)]])
        bonus = np.sort(rng.integers(4, size=len(centers)))[::-1] / 8
        tally = assert_plain_answer(shard, worker.score, rows, Query(centers, bonus, rng.uniform(-0.2, 1)))
        for array in tally:
            if array.flags.writeable:  # an answer is read-only, or else the caller's to change
                array[:] = 7


@scores
@fills
@pytest.mark.parametrize("n_rows", [1, 17, 63, 64, 65, 129, 530])
def test_link_and_nearest_equal_the_full_matrix(backend, score, fill, n_rows):
    X = messy(n_rows, n_rows, fill=fill, signed=True)
    worker, _ = open_shard(backend, X, **score)
    rows = prepared(worker.score, X)
    exact = dots(worker.score, rows, rows) / 2**48
    weights = np.random.default_rng(0).choice([0, 1, 1, 1, 10**12], n_rows)
    for given, threshold in [(rows, 0.7), (sparse.csr_array(rows), exact[0, -1]), (rows, -0.1)]:
        graph = worker.link(given, threshold)
        links = np.array([graph.neighbours(row) for row in range(n_rows)])
        np.testing.assert_array_equal(links, exact >= threshold)
        np.testing.assert_array_equal(links, links.T)
        np.testing.assert_array_equal(graph.weigh(weights), links @ weights)
        np.testing.assert_array_equal(graph.linked(), (links & ~np.eye(n_rows, dtype=bool)).any(axis=1))
        for centers, floor in [(rows[:35], -np.inf), (given[:300], -np.inf), (given[:300], threshold)]:
            (labels, best), table = worker.nearest(given, centers, floor), exact[:, : centers.shape[0]]
            reached = table.max(axis=1) >= floor
            np.testing.assert_array_equal(best >= floor, reached)
            np.testing.assert_array_equal(labels[reached], table.argmax(axis=1)[reached])
            np.testing.assert_array_equal(best[reached], table.max(axis=1)[reached])


def test_weigh_counts_more_neighbours_than_a_byte_holds(backend):
    X = np.ones((600, 1), np.float32)
    graph = open_shard(backend, X)[0].link(X, 0.5)
    assert graph.weigh(np.ones(600, np.int64)).tolist() == [600] * 600


def with_explicit_zeros(X):
    rows = sparse.csr_array(np.ones_like(X))
    rows.data[:] = X.ravel()
    return rows


@scores
@fills
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array, with_explicit_zeros])
def test_preparation_equals_the_oracle_at_every_scale(backend, score, fill, store):
    rng = np.random.default_rng(0)
    X = messy(0, 160, 12, fill=fill, signed=True) * rng.uniform(0.5, 1, (160, 12))
    scales = [1, 1e-200, 1e200, 5e-324, 1e-310, 1e306, 2.0**-303, 2.0**297, 1e-160, 1e153]
    X *= np.repeat(rng.choice(scales, (160, 2)), 6, axis=1)
    X[:4] = 0
    X[0, [0, 1, 7]], X[1, [0, 6]], X[2, 3], X[3] = (1e200, -1e-200, 1), (1, -1e-9), -5e-324, -0.0
    worker, shard = open_shard(backend, store(X), batch_size=70, **score)
    layout = worker.score.layout
    expected = [oracle.flatten(oracle.prepare(row, **score), layout.marked) for row in X.tolist()]
    hashes = hash_rows(sparse.csr_array(np.array(expected) / 2**24), layout.bounds)

    shard.assign(plain_query(np.empty((0, layout.width), np.float32), 0.5))
    sample = shard.sample(Draw(len(X), salt=0))
    found = dict(zip(sample.hashes.tolist(), units(sample.rows).tolist(), strict=True))
    assert found == {h: row for h, row in zip(hashes.tolist(), expected, strict=True) if h >= FIRST_HASH}
    distinct, copies = np.unique(hashes, return_counts=True)
    np.testing.assert_array_equal(shard.count(distinct), copies)


@pytest.mark.parametrize(("label", "below"), [(-1, np.inf), (-1, 0.3), (0, np.inf), (-1, -5)])
@pytest.mark.parametrize("cuts", [[], [1, 90, 200]], ids=["one shard", "four shards"])
def test_a_sample_is_the_selected_rows_of_smallest_key(backend, cuts, label, below):
    X = np.vstack([messy(0, 150)] * 2)[:270]
    pieces = [open_shard(backend, piece, batch_size=64) for piece in np.split(X, cuts)]
    score, shard = (
        pieces[0][0].score,
        ShardGroup([shard for _, shard in pieces], Scratch()) if cuts else pieces[0][1],
    )
    rows = prepared(score, X)
    shard.assign(plain_query(rows[:2], 0.8))
    labels, similarities = shard.labels()
    selected = rows[(labels == label) & (similarities < below) & rows.any(axis=1)]
    hashes = hash_rows(sparse.csr_array(selected), score.layout.bounds)
    keys, first, copies = np.unique(mix(hashes ^ np.uint64(77)), return_index=True, return_counts=True)

    sample = shard.sample(Draw(10, 77, label, below))
    assert sample.n_selected == len(selected)
    assert sample.keys.tolist() == keys[:10].tolist()
    assert sample.copies.tolist() == copies[:10].tolist()
    np.testing.assert_array_equal(sample.rows.toarray(), selected[first[:10]])
    wanted = np.sort(hashes[first[-2:]])
    assert set(shard.sample(Draw(10, 77, label, below, wanted)).hashes.tolist()) >= set(wanted.tolist())


def test_frequent_names_the_rows_at_or_above_the_share(backend):
    X = np.repeat(np.vstack([np.eye(4), np.zeros(4)]), [10, 9, 30, 1, 50], axis=0)
    shard = open_shard(backend, X)[1]
    assert sorted(shard.count(shard.frequent(10)).tolist()) == [10, 30]
    assert shard.count(shard.frequent(9)).tolist() == [30]


@pytest.mark.parametrize("n_junk", [50, 4500], ids=["whole pool", "sampled pool"])
def test_several_shards_give_the_bits_of_one(backend, n_junk):
    types = blobs(0, 400, 100, fill=0.08)
    X = sparse.csr_array(np.vstack([types, junk(0, n_junk, 100, 6), types[[0] * 40]]))
    params = params_of(tau_intra=0.9, max_clusters=[3, 6, 9], max_iter=3)

    def run(worker, shard):
        records = []
        engine, seeds = Engine(shard, worker, params), np.empty((0, 100), np.float32)
        ending, reason = engine.run(seeds, lambda record, position: records.append(record))
        arrays = (ending.query.centers, ending.counts, *shard.labels())
        return arrays, (reason, ending.objective, [record[:-1] for record in records])

    worker, whole = open_shard(backend, X)
    shards = [open_shard(backend, X[rows])[1] for rows in (slice(1), slice(1, 300), slice(300, None))]
    (arrays, facts), (expected_arrays, expected_facts) = (
        run(worker, ShardGroup(shards, Scratch(), 2)),
        run(worker, whole),
    )
    assert facts == expected_facts
    assert len(arrays[1]) > 3
    for actual, expected in zip(arrays, expected_arrays, strict=True):
        assert_identical(actual, expected)
