import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils import estimator_checks

from fasc_gpu import FASC
from fasc_gpu.api import default_options
from tests.checks import assert_identical, assert_same_bits, cosine, fit
from tests.makers import blobs, messy


@pytest.mark.filterwarnings("ignore:Stopped at max_iter|No cluster formed")
@estimator_checks.parametrize_with_checks([FASC()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_the_parameters_are_the_options_of_cluster():
    options = default_options()
    options["value_transform"] = options.pop("transform")
    assert FASC().get_params() == options
    marked = {name: object() for name in options}
    assert FASC(**marked).get_params() == marked


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"similarity": "dual-cosine", "missing_polarity": "match", "polarity": ([5, 1, 3], [0, 20, 14])},
        {"similarity": "weighted entropy"},
        {"similarity": cosine},
    ],
)
@pytest.mark.parametrize("store", [np.asarray, sparse.coo_array])
def test_fit_predict_and_transform_agree_with_the_run(options, store):
    X, options = messy(), {"tau_intra": 0.85, **options}
    result = fit(X, transform="sqrt", **options)
    model = clone(FASC(value_transform="sqrt", batch_size=64, **options)).fit(store(X))
    model = pickle.loads(pickle.dumps(model))
    assert_same_bits(model.result_, result)
    assert_identical(model.cluster_centers_, result.centers)
    assert_identical(model.predict(store(X)), result.labels)
    similarities = model.transform(store(X))
    own = np.where(result.labels < 0, similarities.max(axis=1), similarities[range(len(X)), result.labels])
    np.testing.assert_allclose(own, result.similarities, rtol=0, atol=1e-9)


def test_a_pipeline_keeps_column_names_and_the_index():
    frame = pd.DataFrame(blobs(), index=range(100, 300)).add_prefix("mz")
    pipeline = make_pipeline(MaxAbsScaler(), FASC()).set_output(transform="pandas")
    labels, model = pipeline.fit_predict(frame), pipeline[-1]
    assert_identical(labels, fit(MaxAbsScaler().fit_transform(frame)).labels)
    assert model.feature_names_in_.tolist() == list(frame)
    similarities = pipeline.transform(frame)
    assert list(similarities) == [f"fasc{number}" for number in range(labels.max() + 1)]
    assert similarities.index.equals(frame.index)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame.iloc[:, ::-1])


def test_with_no_clusters_transform_has_no_columns():
    with pytest.warns(UserWarning, match="No cluster formed"):
        assert FASC().fit_transform(np.eye(3)).shape == (3, 0)


def test_a_random_state_object_draws_the_seed():
    def seed(random_state):
        return FASC(random_state=random_state).fit(np.ones((2, 2))).result_.params["random_state"]

    assert seed(np.random.RandomState(1)) == seed(np.random.RandomState(1)) != seed(None)


def test_errors_name_the_parameter_or_the_place():
    with pytest.raises(ValueError, match="value_transform must be"):
        FASC(value_transform="log").fit(np.eye(2))
    with pytest.raises(ValueError, match="NaN at row 1, column 0"):
        FASC().fit([[1, 2], [np.nan, 1]])
