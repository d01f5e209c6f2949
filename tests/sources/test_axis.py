import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu.io.reading import Spectra
from fasc_gpu.sources.axis import lay_out, parse_axis
from tests.checks import assert_same_bits, fit
from tests.makers import messy

MZ = parse_axis("1:12,-1:-12")


def spectra(X, mz):
    return Spectra(sparse.csr_array(X), None, mz)


def test_an_axis_is_laid_out_by_polarity_with_its_gaps_filled():
    assert lay_out([np.array([-2.0, 0, 3]), np.array([1.0])], 1).tolist() == [1, 2, 3, -1, -2]
    assert lay_out([np.array([-0.3, 0.2])], 0.1).tolist() == [0.1, 0.2, -0.1, -0.2, -0.3]
    assert lay_out([np.array([-62.1, 39.02, 23.0])], 1).tolist() == [23, 39.02, -62.1]


@pytest.mark.parametrize(
    ("mz", "message"), [("1:3,2", "twice"), ("1..3", "ranges"), ("1:999999999", "limit"), ([np.nan], "limit")]
)
def test_a_bad_axis_is_refused(mz, message):
    with pytest.raises(ValueError, match=message):
        parse_axis(mz)


def test_column_order_and_a_zero_column_change_nothing():
    X, order = messy(), np.random.default_rng(0).permutation(25)
    shuffled = spectra(np.column_stack([X, np.ones(len(X))])[:, order], np.append(MZ, 0)[order])
    result = fit(shuffled, similarity="dual-cosine")
    assert_same_bits(result, fit(X, similarity="dual-cosine"))
    assert result.mz.tolist() == MZ.tolist()
    assert "strongest m/z" in repr(result)


def test_dual_cosine_refuses_an_axis_of_one_polarity():
    with pytest.raises(ValueError, match="every m/z is positive"):
        fit(spectra(messy(), parse_axis("1:24")), similarity="dual-cosine")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"similarity": "dual-cosine", "missing_polarity": "match"},
        {"similarity": "minimum", "tau_intra": 0.5},
    ],
)
def test_predict_counts_peaks_beyond_the_saved_axis_against_a_row(tmp_path, options):
    X, wide_axis = messy(), parse_axis("1:14,-1:-13")
    later = np.insert(X, [12, 12, 24], 0, axis=1)
    later[::2, [13, 26]] = 60 * later[::2].any(axis=1, keepdims=True)
    fit(spectra(X, MZ), **options).save(tmp_path / "r.npz")
    result = fasc_gpu.load(tmp_path / "r.npz")
    labels, similarities = result._assign(spectra(later[:, ::-1], wide_axis[::-1]))
    score = {name: value for name, value in options.items() if name != "tau_intra"}
    centers = np.insert(result.centers, [12, 12, 24], 0, axis=1)
    expected = fasc_gpu.pairwise_similarity(later, centers, polarity=14, **score)
    own = np.where(labels < 0, expected.max(axis=1), expected[np.arange(len(X)), labels])
    np.testing.assert_allclose(similarities, own, atol=1e-6)
    assert labels[1::2].tolist() == result.labels[1::2].tolist()
    assert (labels[::2] < 0).mean() > (labels[1::2] < 0).mean()


def test_predict_refuses_other_bins():
    with pytest.raises(ValueError, match="bin_width=1"):
        fit(spectra(messy(), MZ)).predict(spectra(messy(), MZ / 2))


def test_a_custom_score_keeps_the_precision_of_its_rows():
    X = np.repeat([[0.0, 1], [10, 1], [20, 1]], 4, axis=0) + np.array([1.7e9, 0])
    result = fit(X, similarity=lambda a, b: -np.abs(a[:, None] - b).sum(axis=2), tau_intra=-2)
    assert result.counts.tolist() == [4, 4, 4]
