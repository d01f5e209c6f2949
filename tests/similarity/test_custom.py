import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu import Similarity, pairwise_similarity
from tests.checks import assert_guarantees, assert_identical, assert_same_bits, cosine, fit
from tests.makers import blobs, messy, minus_distance
from tests.rigs import examples


def one_cluster(X, similarity, n_pieces=1):
    return fit(X, similarity=similarity, tau_intra=-1e9, rule="sf", init=X[:n_pieces], max_iter=1)


def test_the_examples_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(examples("reference/similarities.md", "Your own score"), names)
    for name in ("by_distance", "by_divergence", "loaded"):
        assert names[name].labels.tolist() == [0] * 50 + [1] * 30 + [2] * 20
        assert_guarantees(names["X"], names[name])
    np.testing.assert_allclose(names["loaded"].centers[0], names["X"][:50].mean(axis=0), rtol=1e-7)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_the_function_sees_the_rows_as_given(store):
    X, seen = messy(0, 60, signed=True) * np.pi, set()

    def spy(left, right):
        assert (type(left), left.dtype, type(right), right.dtype) == (np.ndarray, float) * 2
        seen.update(map(tuple, left.tolist()))
        return minus_distance(left, right)

    fit(store(X), similarity=spy, tau_intra=-150)
    assert seen >= set(map(tuple, X.tolist()))


def test_identical_float64_rows_match_at_a_distance_of_zero():
    X = np.repeat(np.random.default_rng(0).random((4, 5)), 3, axis=0)
    assert fit(X, similarity=minus_distance, tau_intra=0).counts.tolist() == [3] * 4


def test_a_function_may_overwrite_its_arguments():
    def careless(left, right):
        answer = minus_distance(left, right)
        left[:] = right[:] = np.nan
        return answer

    X = blobs(0, 60)
    assert_same_bits(*(fit(X, similarity=score, tau_intra=-50) for score in (careless, minus_distance)))


def test_a_function_built_on_blas_gives_the_same_bits_in_any_batches():
    X, options = messy(0, 150, 40, fill=0.9) / 7, {"similarity": cosine, "tau_intra": 0.9}
    assert_same_bits(fit(X[::-1], batch_size=7, **options), fit(X, **options), slice(None, None, -1))


def test_pairwise_similarity_takes_a_function_and_a_transform():
    X = blobs(0, 30)
    actual = pairwise_similarity(X**2, X[:4] ** 2, similarity=minus_distance, transform="sqrt")
    np.testing.assert_allclose(actual, minus_distance(X, X[:4]), rtol=1e-10)


@pytest.mark.parametrize("n_pieces", [1, 3], ids=["whole", "merged"])
@pytest.mark.parametrize(("n_copies", "medoid"), [(1, 3), (7, 50)])
def test_the_default_centre_is_the_medoid(n_pieces, n_copies, medoid):
    X = np.array([1, 2, 3, 9] + [50] * n_copies)[:, None]
    assert one_cluster(X, minus_distance, n_pieces).centers.tolist() == [[medoid]]


def test_a_representative_gets_a_fixed_sample_of_a_large_cluster():
    X, sizes = np.random.default_rng(0).random((6000, 2)), []

    def mean(members):
        sizes.append(len(members))
        return members.mean(axis=0)

    similarity = Similarity(minus_distance, mean)
    assert_identical(one_cluster(X[::-1], similarity).centers, one_cluster(X, similarity).centers)
    assert sizes == [4096, 4096]


def test_a_subclass_needs_no_constructor():
    class Chebyshev(Similarity):
        def __call__(self, left, right):
            return -np.abs(left[:, None] - right[None]).max(axis=2)

        def representative(self, members):
            return (members.min(axis=0) + members.max(axis=0)) / 2

    result = one_cluster(np.array([[1, 0], [2, 0], [9, 4]]), Chebyshev())
    assert (result.centers.tolist(), result.similarities.tolist()) == ([[5, 2]], [-4, -3, -4])
    assert "Chebyshev" in repr(result)


@pytest.mark.parametrize(
    ("similarity", "error", "message"),
    [
        (lambda a, b: 1.0, ValueError, r"returned shape \(\), but must return \(\d+, \d+\)"),
        (lambda a, b: minus_distance(b, a), ValueError, "returned shape"),
        (lambda a, b: minus_distance(a, b) * np.nan, ValueError, "returned NaN"),
        (lambda a, b: minus_distance(a, b) - np.inf, ValueError, "returned infinity"),
        (lambda a, b: minus_distance(a, 2 * b), ValueError, "not symmetric"),
        (lambda a, b: None, TypeError, "real numbers, not None"),
        (Similarity(minus_distance, lambda rows: rows[0, 1:]), ValueError, r"representative.*shape \(23,\)"),
        (Similarity(minus_distance, lambda rows: rows[0] * np.nan), ValueError, "representative.*NaN"),
        (Similarity(cosine, lambda rows: rows[0] * 1e60), ValueError, "representative"),
    ],
)
def test_an_unfit_answer_is_refused(similarity, error, message):
    with pytest.raises(error, match=message):
        fit(blobs(0, 40), similarity=similarity, tau_intra=-50)


@pytest.mark.parametrize("arguments", [(), ("cosine",), (minus_distance, "mean")])
def test_a_similarity_is_made_of_functions(arguments):
    with pytest.raises(TypeError, match="a function of"):
        Similarity(*arguments)


def test_values_beyond_float32_are_refused():
    with pytest.raises(ValueError, match=r"1e\+50.*Scale it down"):
        fit([[1e50, 1]] * 2, similarity=minus_distance)


@pytest.mark.parametrize("kind", [ZeroDivisionError, TypeError, ValueError, StopIteration])
@pytest.mark.parametrize("part", ["function", "representative"])
@pytest.mark.parametrize("n_threads", [1, 3])
def test_the_user_s_exception_comes_through(kind, part, n_threads):
    error = kind("mine")

    def fail(*blocks):
        raise error

    similarity = Similarity(**{"function": minus_distance, part: fail})
    with pytest.raises(kind) as caught:
        fit(blobs(0, 600), similarity=similarity, tau_intra=-50, n_threads=n_threads, batch_size=100)
    assert caught.value is error


def test_loading_asks_for_the_function_again(tmp_path):
    X, path = blobs(0, 60), tmp_path / "result.npz"
    result = fit(X, similarity=minus_distance, tau_intra=-50)
    result.save(path)
    with pytest.raises(ValueError, match=r"custom similarity \(minus_distance\).*similarity=your_function"):
        fasc_gpu.load(path)
    loaded = fasc_gpu.load(path, similarity=minus_distance)
    assert_same_bits(loaded, result)
    assert_same_bits(fit(X, **loaded.params), result)


def test_a_built_in_score_cannot_be_replaced_on_loading(tmp_path):
    fit(blobs(0, 20)).save(tmp_path / "result.npz")
    with pytest.raises(ValueError, match="built-in cosine"):
        fasc_gpu.load(tmp_path / "result.npz", similarity=minus_distance)
