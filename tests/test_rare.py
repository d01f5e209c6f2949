import dataclasses
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu import rare
from fasc_gpu.datasets import make_spectra
from fasc_gpu.io.archive import read_archive, write_archive
from fasc_gpu.io.reading import Spectra
from fasc_gpu.rare import find_rare
from fasc_gpu.run import narrowing
from fasc_gpu.run.inputs import as_source
from fasc_gpu.run.rare import groups as growing
from fasc_gpu.run.rare import outliers, pairs
from fasc_gpu.sources.combined import JoinedSource
from tests.makers import SCORE_OPTIONS, TERM_NAMES, messy
from tests.rigs import run_python

SIZES = (3, 4, 7)
ARRAYS = ("labels", "centers", "counts", "novelty", "first", "last", "bunching", "mz")


def planted(seed=0, n_junk=60):
    """One common type (0), tracers (1 to 3) and junk (-1). No two types share a column."""
    rng = np.random.default_rng(seed)
    types = np.repeat([0, 1, 2, 3, -1], [40, *SIZES, n_junk])
    X = np.zeros((len(types), 2, 200))
    for row, kind in zip(X, types, strict=True):
        for half in row:
            half[4 * kind + np.arange(4) if kind >= 0 else rng.choice(range(16, 200), 8, replace=False)] = 1
    X = X.reshape(len(types), -1)
    return X * rng.lognormal(0, 0.1, X.shape), types


def fit(X, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fasc_gpu.cluster(X, **{"max_clusters": 1, "max_iter": 4, "tau_intra": 0.8, **options})


def members(groups):
    return sorted(np.flatnonzero(groups.labels == group).tolist() for group in range(len(groups.counts)))


def tracers(types, kinds=(1, 2, 3)):
    return [np.flatnonzero(types == kind).tolist() for kind in kinds]


def assert_same(left, right, order=slice(None)):
    for name in ARRAYS:
        ours, theirs = getattr(left, name), getattr(right, name)
        if ours is None:
            assert theirs is None
        else:
            ours = ours[order] if name == "labels" else ours
            assert (ours.dtype, ours.shape, ours.tobytes()) == (theirs.dtype, theirs.shape, theirs.tobytes())
    assert (left.min_rows, left.n_searched, left.names) == (right.min_rows, right.n_searched, right.names)


def negative_distance(left, right):
    return -np.sqrt(np.square(left[:, None] - right).sum(axis=2))


@pytest.fixture(scope="module")
def case():
    X, types = planted()
    return X, types, fit(X)


@pytest.fixture
def hashing(monkeypatch):
    """The limits of a large search, brought down to a small one."""
    monkeypatch.setattr(pairs, "MOST_COMPARED", 8)
    monkeypatch.setattr(outliers, "FEWEST_SEARCHED", 8)


SCORES = {
    **SCORE_OPTIONS,
    **{name: {"similarity": name} for name in TERM_NAMES},
    "euclidean": {"similarity": "euclidean", "tau_intra": 0.99},
    "maximum": {"similarity": "maximum", "tau_intra": 0.4},
    "log1p": {"transform": "log1p"},
    "interleaved": {"similarity": "dual-cosine", "polarity": (range(1, 400, 2), range(0, 400, 2))},
    "custom": {"similarity": negative_distance, "tau_intra": -0.8},
}
QUICK = ("dual-match", "entropy", "custom")
MANHATTAN = pytest.param({"similarity": "manhattan"}, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in SCORES]
)
@pytest.mark.parametrize("limits", [None, "hashing"])
def test_tracers_are_found_with_the_budget_full(name, limits, request):
    if limits:
        request.getfixturevalue(limits)
    X, types = planted(n_junk=20)
    groups = find_rare(X, fit(X, **SCORES[name]))
    assert members(groups) == tracers(types)
    assert (groups.novelty > 0).all()


@pytest.mark.parametrize("options", [*SCORE_OPTIONS.values(), MANHATTAN], ids=str)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_groups_keep_their_promises(seed, options):
    X = messy(seed, 200, 40, n_types=25)
    result = fit(X, max_clusters=3, **options)
    groups = find_rare(X, result, 4)

    def similarity(left, right):
        return fasc_gpu.pairwise_similarity(left, right, **options)

    grouped, n_groups = np.flatnonzero(groups.labels >= 0), len(groups.counts)
    dtypes = [getattr(groups, name).dtype for name in ARRAYS[:4]]
    assert dtypes == [np.int32, np.float32, np.int64, np.float64]
    assert n_groups > 3
    assert (result.labels[grouped] == -1).all()
    assert np.array_equal(np.bincount(groups.labels[grouped]), groups.counts)
    assert groups.counts.min() >= 4
    to_groups = similarity(X, groups.centers)
    assert to_groups[grouped, groups.labels[grouped]].min() > 0.8 - 1e-5
    assert (similarity(groups.centers, groups.centers) - np.eye(n_groups)).max() < 0.8
    nearest = similarity(groups.centers, result.centers).max(axis=1)
    assert nearest.max() < 0.8
    assert np.allclose(groups.novelty, 1 - nearest, atol=1e-5)
    assert (np.diff(groups.novelty) <= 0).all()
    assert to_groups[(result.labels < 0) & (groups.labels < 0)].max() < 0.8


def test_min_rows_is_kept_to(case):
    X, types, result = case
    assert members(find_rare(X, result, 4)) == tracers(types, [2, 3])
    assert find_rare(X, result, 8).centers.shape == (0, 400)


def test_tight_groups_that_are_somewhat_alike_stay_apart():
    X, types = planted()
    X[types == 1] += 1.2 * X[types == 2][0]  # cosine 0.77
    assert members(find_rare(X, fit(X))) == tracers(types)


@pytest.mark.parametrize("limits", [None, "hashing"])
def test_identical_rows_count_even_with_no_clusters(limits, request):
    if limits:
        request.getfixturevalue(limits)
    X = np.vstack([np.eye(30), np.eye(30)[[5, 5, 9, 7, 7, 7]], np.zeros((4, 30))])
    result = fit(X, min_support=10)
    groups = find_rare(X, result)
    assert len(result.counts) == 0
    assert groups.counts.tolist() == [4, 3]
    assert groups.novelty.tolist() == [1, 1]
    assert np.array_equal(groups.centers, np.eye(30)[[7, 5]])
    assert members(groups) == [[5, 30, 31], [7, 33, 34, 35]]


@pytest.mark.parametrize("X", [np.ones((5, 4)), np.zeros((5, 4)), np.eye(4)[[0, 0, 0, 1]]])
def test_nothing_to_find(X, tmp_path):
    groups = find_rare(X, fit(X), times=np.arange(len(X)).astype("M8[s]"))
    assert (groups.labels == -1).all()
    assert groups.centers.shape == (0, 4)
    assert repr(groups).startswith("Rare groups: 0 ")
    groups.save(tmp_path / "none")
    assert_same(groups, rare.load(tmp_path / "none"))


@pytest.mark.parametrize("limits", [None, "hashing"])
@pytest.mark.parametrize("options", [SCORE_OPTIONS["dual-match"], MANHATTAN], ids=str)
def test_same_bits_for_any_order_batches_threads_and_memory(options, limits, request, monkeypatch):
    if limits:
        request.getfixturevalue(limits)
    X = messy(3, 250, 40, n_types=25)
    rng = np.random.default_rng(0)
    times, order = rng.integers(50, size=len(X)).astype("M8[h]"), rng.permutation(len(X))
    expected = find_rare(X, fit(X, max_clusters=3, **options), times=times, n_threads=1)
    assert len(expected.counts) > 3
    monkeypatch.setattr(outliers, "_BATCH_ENTRIES", 900)
    monkeypatch.setattr(growing, "_SUM_ENTRIES", 300)
    pieces = JoinedSource([as_source(sparse.csr_array(piece)) for piece in np.array_split(X[order], 5)])
    result = fit(X[order], max_clusters=3, **options)
    assert_same(expected, find_rare(pieces, result, times=times[order], n_threads=3, memory_limit=1), order)


@pytest.mark.slow
@pytest.mark.parametrize("similarity", ["dual-cosine", "entropy"])
@pytest.mark.parametrize("limits", [None, "hashing"])
def test_same_bits_on_every_backend(similarity, limits, request):
    if limits:
        request.getfixturevalue(limits)
    X = make_spectra(1500)[0]
    result = fit(X, similarity=similarity, tau_intra=0.7, max_clusters=5)
    expected = find_rare(X, result, backend="numpy")
    assert len(expected.counts) > 10
    for backend in ("numba", "dask"):
        assert_same(expected, find_rare(X, result, backend=backend))


@pytest.mark.slow
def test_a_few_thousand_rows_need_no_compiler():
    code = """
        import sys, fasc_gpu.datasets, fasc_gpu.rare
        X = fasc_gpu.datasets.make_spectra(4000)[0]
        result = fasc_gpu.cluster(X, max_clusters=2, backend="numpy")
        print(len(fasc_gpu.rare.find_rare(X, result).counts) > 0, "numba" in sys.modules)
    """
    assert run_python(code).split() == ["True", "False"]


def test_of_too_many_pairs_the_most_novel_are_grown(monkeypatch, caplog):
    X, types = planted(n_junk=0)
    X[types > 1] += 0.5 * X[0]
    monkeypatch.setattr(growing, "MOST_PAIRS", 1)
    monkeypatch.setattr(growing, "_PASSES", 1)
    result = fit(X)
    with caplog.at_level("INFO", "fasc_gpu"):
        assert members(find_rare(X, result)) == tracers(types, [1])
    assert "the 1 closest and most novel" in caplog.text


def test_a_file_and_a_loaded_result(case, tmp_path):
    X, _, result = case
    np.save(tmp_path / "X.npy", X)
    result.save(tmp_path / "result.npz")
    assert_same(find_rare(X, result), find_rare(tmp_path / "X.npy", fasc_gpu.load(tmp_path / "result.npz")))


def test_times_come_from_what_read_returned(case):
    X, types, result = case
    times = np.datetime64("2024-05-01", "us") + np.arange(len(X)) * np.timedelta64(1, "m")
    frame = pd.DataFrame({"note": [object()] * len(X), "time": times})
    groups = find_rare(Spectra(sparse.csr_array(X), frame, None), result)
    assert_same(groups, find_rare(X, result, times=times))
    zoned = frame["time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    assert_same(groups, find_rare(X, result, times=zoned))
    assert sorted(groups.first) == [times[types == kind][0] for kind in (1, 2, 3)]
    assert groups.bunching.min() > 0.9
    assert "2024-05-01 00:40:00" in repr(groups)
    assert find_rare(Spectra(sparse.csr_array(X), frame[[]], None), result).bunching is None


def test_rows_that_lack_a_polarity_are_searched_only_under_match(case):
    X, types, _ = case
    X = X.copy()
    X[types != 0, 200:] = 0
    assert find_rare(X, fit(X, **SCORE_OPTIONS["dual"])).n_searched == 0
    assert members(find_rare(X, fit(X, **SCORE_OPTIONS["dual-match"]))) == tracers(types)


def write_kinds(path, columns, seed):
    rng = np.random.default_rng(seed)
    kinds = rng.lognormal(0, 1, (12, len(columns))) * (rng.random((12, len(columns))) < 0.25)
    pd.DataFrame(rng.choice(kinds, 50), columns=list(map(str, columns))).to_csv(path, index=False)
    return path


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Few particles match")
@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ([*range(1, 11), *range(-1, -11, -1)], [*range(1, 14), *range(-1, -13, -1)]),
        (range(1, 21), range(4, 18)),
        ("abcdefghijklmnop", "ponmlkjihgfedcba"),
    ],
    ids=["more m/z", "fewer m/z", "names in another order"],
)
def test_an_applied_result_takes_its_files_in_their_own_columns(earlier, later, tmp_path):
    first, second = write_kinds(tmp_path / "a.csv", earlier, 0), write_kinds(tmp_path / "b.csv", later, 1)
    campaign = fasc_gpu.analyze(first, tmp_path / "a", backend="numpy")
    applied = campaign.apply(second, tmp_path / "b", backend="numpy")
    expected = applied._data.rare
    found = find_rare(second, applied.result, expected.min_rows, backend="numpy")
    assert len(found.counts)
    np.testing.assert_array_equal(found.labels, expected.labels)
    np.testing.assert_array_equal(found.centers, expected.centers)


@pytest.mark.parametrize("most_compared", [0, pairs.MOST_COMPARED])
@pytest.mark.parametrize(
    "options",
    [{}, {"similarity": "manhattan"}, {"similarity": "dual-cosine", "missing_polarity": "match"}],
)
def test_leaving_out_unused_columns_changes_no_bit(options, most_compared, monkeypatch):
    rng, X = np.random.default_rng(0), np.zeros((120, 200))
    kinds = rng.lognormal(0, 1, (25, 40)) * (rng.random((25, 40)) < 0.2)
    X[:, rng.choice(200, 40, replace=False)] = rng.choice(kinds, 120) * rng.lognormal(0, 0.5, (120, 40))
    result = fasc_gpu.cluster(X, max_clusters=2, backend="numpy", **options)
    monkeypatch.setattr(pairs, "MOST_COMPARED", most_compared)
    expected = find_rare(X, result, backend="numpy")
    monkeypatch.setattr(narrowing, "FEW_COLUMNS", 0)
    found = find_rare(X, result, backend="numpy")
    assert len(found.counts)
    for name in ("labels", "centers", "counts", "novelty"):
        assert getattr(found, name).tobytes() == getattr(expected, name).tobytes()


def test_bad_input_is_refused(case):
    X, _, result = case
    with pytest.raises(ValueError, match="Pass the data that was clustered"):
        find_rare(X[1:], result)
    with pytest.raises(ValueError, match=r"Row \d+ of X .* in the same order"):
        find_rare(X[::-1], result)
    with pytest.raises(ValueError, match="min_rows must be at least 2"):
        find_rare(X, result, 1)
    with pytest.raises(TypeError, match="result must be"):
        find_rare(X, result.labels)
    with pytest.raises(TypeError, match="times must be datetime64"):
        find_rare(X, result, times=np.arange(len(X)))
    with pytest.raises(ValueError, match="one time for each"):
        find_rare(X, result, times=np.zeros(3, "M8[s]"))
    spoiled = X.copy()
    spoiled[50, 7] = np.nan
    with pytest.raises(ValueError, match="NaN at row 50, column 7"):
        find_rare(spoiled, result)


def test_names_stay_text_in_html(case):
    X, _, result = case
    groups = find_rare(X, dataclasses.replace(result, names=tuple(f"<b>{i}" for i in range(400))))
    assert "<b>" in repr(groups)
    assert "&lt;b&gt;" in groups._repr_html_()
    assert "<b>" not in groups._repr_html_()


def test_save_and_load(case, tmp_path):
    X, _, result = case
    result = dataclasses.replace(result, names=tuple(map(str, range(400))), mz=np.arange(1.0, 401))
    groups, path = find_rare(X, result, times=np.arange(len(X)).astype("M8[D]")), tmp_path / "groups"
    groups.save(path)
    assert_same(groups, rare.load(path))
    facts, arrays = read_archive(path, "rare_groups", 1)
    for change in ({"counts": groups.counts + 1}, {"novelty": groups.novelty[1:]}, {"first": groups.counts}):
        write_archive(path, "rare_groups", 1, facts, arrays | change)
        with pytest.raises(ValueError, match="truncated or damaged"):
            rare.load(path)


def test_format_1_still_opens():
    groups = rare.load(Path(__file__).parent / "data" / "rare_groups_format_1.npz")
    assert groups.labels.tolist() == [-1, -1, -1, -1, 0, 0, 0, -1]
    assert groups.centers.tolist() == [[0, 1, 0]]
    assert (groups.novelty.tolist(), groups.min_rows, groups.n_searched) == ([1], 3, 4)
    assert (groups.first[0], groups.last[0]) == (np.datetime64(4, "h"), np.datetime64(6, "h"))
    assert groups.bunching[0] == pytest.approx(1 - (4 / 3) / 3)
