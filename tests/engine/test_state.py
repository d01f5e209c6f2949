import math

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.common import skipping
from fasc_gpu.engine import state
from fasc_gpu.engine.state import State, canonical_order
from tests.checks import assert_same_bits, fit
from tests.makers import SCORE_OPTIONS, messy


def test_canonical_order_is_falling_support_then_falling_content():
    rng = np.random.default_rng(0)
    centers = rng.choice([-1, -0.5, -(2.0**-24), 0, 2.0**-24, 0.5, 1], (300, 3)).astype(np.float32)
    supports = rng.integers(1, 4, 300)
    keys = np.column_stack([supports, centers]).tolist()
    assert [keys[k] for k in canonical_order(centers, supports)] == sorted(keys, reverse=True)
    np.testing.assert_array_equal(
        canonical_order(sparse.csr_array(centers), supports), canonical_order(centers, supports)
    )


@pytest.mark.parametrize("fill", [0.1, 0.9])
def test_a_digest_tells_states_apart_but_not_their_forms(fill):
    centers = messy(0, 20, fill=fill).astype(np.float32)
    others = [centers, np.roll(centers, 1, axis=1), np.roll(centers, 1, axis=0), 2 * centers]
    dense, as_csr = (
        [State(form(table), np.ones(20, int), np.zeros(20, bool)).digest() for table in others]
        for form in (np.asarray, sparse.csr_array)
    )
    assert dense == as_csr
    assert len(set(dense)) == len(others)


@pytest.mark.parametrize("limit", [0, 5_000], ids=["always", "now and then"])
@pytest.mark.parametrize(
    "options",
    [
        *SCORE_OPTIONS.values(),
        {"rule": "sf", "tau_inter": 0.5, "min_support": 1},
        *(
            pytest.param({"similarity": name}, marks=pytest.mark.slow)
            for name in ("manhattan", "maximum", "geometric")
        ),
    ],
)
def test_sparse_centres_and_sums_change_no_bit(backend, options, limit, monkeypatch, tmp_path):
    signed = "similarity" not in options or "cosine" in options["similarity"]
    X = sparse.csr_array(messy(1, 300, 200, n_types=25, fill=0.04, signed=signed))
    options = {
        "tau_intra": 0.4 if "maximum" in options.values() else 0.8,
        "max_clusters": 60,
        "max_iter": 8,
    } | options
    expected, forms, of = fit(X, backend="numpy", **options), set(), State.of

    def spy(*parts):
        forms.add(type((made := of(*parts)).centers))
        return made

    monkeypatch.setattr(state, "DENSE_CENTERS", limit)
    monkeypatch.setattr(skipping, "DENSE_SUMS", limit)
    monkeypatch.setattr(State, "of", spy)
    assert_same_bits(fit(X, backend=backend, batch_size=70, n_threads=2, **options), expected)
    assert sparse.csr_array in forms or limit
    fit(X, backend=backend, checkpoint=tmp_path / "saved", **options | {"max_iter": 3})
    assert_same_bits(fit(X, backend=backend, checkpoint=tmp_path / "saved", **options), expected)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda size: -size, "must never fall"),
        (lambda size: math.nan, "must be a finite number"),
        (lambda size: math.inf, "must be a finite number"),
        (lambda size: None, "must be a finite number"),
        (lambda size: 10**400, "must be a finite number"),
    ],
)
def test_an_unusable_density_function_is_refused(function, message):
    with pytest.raises(ValueError, match=f"density_function.*{message}"):
        fit(np.repeat(np.eye(2), [2, 3], axis=0), density_function=function)
