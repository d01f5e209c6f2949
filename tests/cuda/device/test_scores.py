import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.similarity.catalog import TERM_SCORES
from tests.checks import assert_same_bits, fit
from tests.makers import messy


@pytest.mark.parametrize("score", TERM_SCORES, ids=lambda score: score.name)
def test_every_term_wise_score_gives_the_bits_of_the_cpu(score):
    X = messy(3, 170, 45, n_types=25, fill=0.6, signed=score.signed)
    tau = float(np.quantile(fasc_gpu.pairwise_similarity(X, similarity=score.name), 0.97))
    options = {
        "similarity": score.name,
        "tau_intra": tau,
        "max_clusters": 90,
        "min_support": 1,
        "max_iter": 4,
    }
    expected = fit(X, backend="numpy", **options)
    assert expected.counts[0] > 2
    assert_same_bits(fit(X, backend="cuda", **options), expected)


def test_a_custom_score_is_refused_by_cuda_and_left_to_the_cpu_by_auto():
    X = np.repeat(np.eye(3), 2, axis=0)
    with pytest.raises(ValueError, match="cannot run in kernels"):
        fit(X, similarity=lambda a, b: a @ b.T, backend="cuda")
    assert fit(X, similarity=lambda a, b: a @ b.T).backend == "numpy"
