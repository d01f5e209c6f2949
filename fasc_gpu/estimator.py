"""`FASC`, the scikit-learn estimator."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from fasc_gpu.api import cluster
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.checks import check_choice
from fasc_gpu.similarity.custom import Similarity
from fasc_gpu.similarity.transforms import TRANSFORMS
from fasc_gpu.sources.clean import read_prepared


class FASC(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """FASC clustering as a scikit-learn estimator.

    The parameters are the options of `fasc_gpu.cluster`, with two differences.

    Parameters
    ----------
    value_transform : None, "sqrt" or "log1p"
        The option `transform`, whose name an estimator needs for its method.
    random_state : int, RandomState or None
        As elsewhere in scikit-learn, a RandomState or None draws a new seed for each fit.

    Attributes
    ----------
    labels_ : int32 (n_samples,)
        Each row's cluster, or -1 for an outlier. Cluster 0 is the largest.
    cluster_centers_ : float32 (n_clusters, n_features)
        Normalised, and after `value_transform`.
    counts_ : int64 (n_clusters,)
    n_iter_ : int
    result_ : fasc_gpu.Result
        All that `cluster` returned.
    n_features_in_, feature_names_in_
        The second only after a fit on a DataFrame whose column names are strings.
    """

    def __init__(
        self,
        *,
        similarity: str | Callable[[Array, Array], Any] | Similarity = "cosine",
        tau_intra: float = 0.7,
        tau_inter: float | None = None,
        max_clusters: int | Sequence[int] | None = 50,
        min_support: int = 2,
        rule: str = "dass",
        density_weight: float = 1.0,
        density_function: Callable[[int], float] | None = None,
        polarity: int | tuple[Any, Any] | None = None,
        missing_polarity: str = "outlier",
        value_transform: str | None = None,
        n_seeds: int | None = None,
        init: Any = None,
        max_iter: int = 200,
        tol: float = 1e-3,
        patience: int | None = 10,
        random_state: int | np.random.RandomState | None = 0,
        backend: str = "auto",
        n_threads: int | None = None,
        batch_size: int | None = None,
        memory_limit: int | str | None = None,
        progress: bool | None = None,
        callback: Callable[[dict[str, Any]], object] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        self.similarity = similarity
        self.tau_intra = tau_intra
        self.tau_inter = tau_inter
        self.max_clusters = max_clusters
        self.min_support = min_support
        self.rule = rule
        self.density_weight = density_weight
        self.density_function = density_function
        self.polarity = polarity
        self.missing_polarity = missing_polarity
        self.value_transform = value_transform
        self.n_seeds = n_seeds
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.patience = patience
        self.random_state = random_state
        self.backend = backend
        self.n_threads = n_threads
        self.batch_size = batch_size
        self.memory_limit = memory_limit
        self.progress = progress
        self.callback = callback
        self.checkpoint = checkpoint

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of `X`, an array, sparse matrix or DataFrame. `y` is ignored."""
        options = self.get_params(deep=False)
        options["transform"] = options.pop("value_transform")
        if self.value_transform is not None:
            check_choice("value_transform", self.value_transform, TRANSFORMS)
        if self.random_state is None or isinstance(self.random_state, np.random.RandomState):
            options["random_state"] = check_random_state(self.random_state).randint(2**31 - 1)
        result = cluster(self._validated(X, reset=True), **options)
        self.result_, self.n_iter_ = result, result.n_iter
        self.labels_, self.cluster_centers_, self.counts_ = result.labels, result.centers, result.counts
        return self

    def predict(self, X: Any) -> Array:
        """Label rows by the fit's own rule, without moving any centre. -1 marks an outlier."""
        check_is_fitted(self, "result_")
        return self.result_.predict(
            self._validated(X, reset=False),
            backend=self.backend,
            n_threads=self.n_threads,
            batch_size=self.batch_size,
            memory_limit=self.memory_limit,
            progress=self.progress,
        )

    def transform(self, X: Any) -> Array:
        """The similarity of each row to each centre: float64 (n_samples, n_clusters).

        Under DASS a row's label need not be its most similar centre.
        """
        check_is_fitted(self, "result_")
        source, model = as_source(self._validated(X, reset=False)), self.result_._model
        score, numbers = model.score, model.numbers
        similarities = np.empty((source.n_rows, len(numbers)))
        # The run's own prepared centres: preparing `cluster_centers_` again would move them.
        for span in source.split(2**20, self.batch_size):
            rows = read_prepared(source, span, score)
            if len(numbers):
                similarities[span, numbers] = score.compare(rows, model.prepared)
        return similarities

    def _validated(self, X: Any, *, reset: bool) -> Any:
        # Values are left to our own checks, which name the row and column.
        return validate_data(self, X, reset=reset, accept_sparse=True, ensure_all_finite=False)

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
