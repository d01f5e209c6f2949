"""A user's own score."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Array, Csr, Rows, row_of_entries, spans, to_dense
from fasc_gpu.runtime.checks import check_function
from fasc_gpu.similarity.grid import FIRST_HASH, mix
from fasc_gpu.similarity.score import SAMPLE_SIZE, Members, Score

_MOST_PRODUCTS = 2**23  # rows x rows x columns in one call, so that a function may broadcast all three
_KEPT_BITS = 36  # a function's last bits often depend on the shape of the block, as BLAS's do


class Similarity:
    """Your own score, and optionally how a cluster's centre is formed under it.

    Pass functions, or subclass and override `__call__` and `representative`.

    Parameters
    ----------
    function : (left, right) -> array
        Takes dense float64 blocks of shapes (n, d) and (k, d), and returns the (n, k) similarities. Higher
        means more alike, and the score must be symmetric and finite. Several threads may call it at once.
    representative : (members) -> array, optional
        Takes a cluster's (n, d) rows, or a fixed sample of about 4,096 of more, and returns its (d,)
        centre. The default is the medoid: the member most similar to all the others.
    """

    _representative: Callable[[Array], Any] | None = None

    def __init__(
        self,
        function: Callable[[Array, Array], Any] | None = None,
        representative: Callable[[Array], Any] | None = None,
    ) -> None:
        check_function("function", function, "two blocks of rows")
        check_function("representative", representative, "a cluster's rows")
        if function is None and type(self).__call__ is Similarity.__call__:
            raise TypeError("A Similarity needs a function of two blocks of rows.")
        self._function: Any = function
        self._representative = representative

    def __call__(self, left: Array, right: Array) -> Any:
        return self._function(left, right)

    def representative(self, members: Array) -> Any:
        if self._representative is not None:
            return self._representative(members)
        return members[np.argmax([math.fsum(line) for line in _compare(self, members, members).tolist()])]

    def __repr__(self) -> str:
        return f"Similarity({describe(getattr(self, '_function', None) or self)})"


def describe(function: Any) -> str:
    """A name for a user's score that is safe to store."""
    function = getattr(function, "_function", None) or function
    return str(getattr(function, "__name__", type(function).__name__))


def _compare(function: Callable[[Array, Array], Any], rows: Rows, centers: Array) -> Array:
    n_rows, width = rows.shape
    across = min(max(math.isqrt(_MOST_PRODUCTS // width), 1), max(len(centers), 1))
    result = np.empty((n_rows, len(centers)))
    for down in spans(n_rows, min(_MOST_PRODUCTS // (width * across), 2**20 // width)):
        left = to_dense(rows[down])
        for span in spans(len(centers), across):
            # Fresh copies: the function may work in place.
            blocks = [np.array(block, np.float64, order="C") for block in (left, centers[span])]
            shape = (len(blocks[0]), len(blocks[1]))
            result[down, span] = _checked(function(*blocks), shape, f"similarity {describe(function)}")
    mantissas, exponents = np.frexp(result)
    return np.asarray(np.ldexp(np.rint(mantissas * 2.0**_KEPT_BITS), exponents - _KEPT_BITS))


def _checked(answer: Any, shape: tuple[int, ...], who: str) -> Array:
    array = np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"The {who} must return an array of real numbers, not {answer!r:.60}.")
    if array.shape != shape:
        meaning = "one value for each pair of a left and a right row" if len(shape) == 2 else "one row"
        raise ValueError(f"The {who} returned shape {array.shape}, but must return {shape}: {meaning}.")
    if not np.isfinite(array).all():
        raise ValueError(
            f"The {who} returned {'NaN' if np.isnan(array).any() else 'infinity'}. It must be finite for "
            "all rows; look for a division by zero or log(0), on all-zero rows in particular."
        )
    return array


def _require_float32_range(values: Array, subject: str) -> None:
    if (largest := np.abs(values).max(initial=0)) > np.finfo(np.float32).max:
        raise ValueError(f"{subject} {largest:g}, which is infinity in float32 centres. Scale it down.")


@dataclass(frozen=True, eq=False)
class Custom(Score):
    """Rows stay as they were given, so none of the grid's shortcuts apply."""

    given: Callable[[Array, Array], Any]

    name, lowest, highest, compiled = "custom", -math.inf, math.inf, False
    dtype = np.float64

    def prepare(self, rows: Csr) -> Csr:
        _require_float32_range(rows.data, "The data holds")
        return rows.copy()

    def hash(self, rows: Csr) -> Array:
        peak, hashes = rows.data != 0, np.zeros(rows.shape[0], np.uint64)
        words = mix(rows.indices.astype(np.uint64) + np.uint64(1)) ^ rows.data.view(np.uint64)
        np.add.at(hashes, row_of_entries(rows)[peak], mix(words[peak]))
        return np.maximum(hashes, FIRST_HASH)

    def compare(self, rows: Rows, centers: Array) -> Array:
        return _compare(self.given, rows, centers)

    def check_symmetry(self, square: Array) -> None:
        gaps = np.abs(square - square.T)
        if gaps.max() > 1e-5 * np.abs(square).max():
            a, b = np.unravel_index(gaps.argmax(), gaps.shape)
            raise ValueError(
                f"The similarity {describe(self.given)} is not symmetric: two rows score {square[a, b]:g} "
                f"one way and {square[b, a]:g} the other. Use the mean of both directions."
            )

    def summands(self, values: Array) -> Array:
        return np.zeros(len(values), np.int64)

    def represent(self, sums: Array, members: Members) -> Array:
        similarity = self.given if isinstance(self.given, Similarity) else Similarity(self.given)
        centers, who = np.empty(sums.shape), f"representative of {describe(self.given)}"
        for cluster in range(len(sums)):
            rows, copies = members(cluster)
            if copies.sum() > SAMPLE_SIZE:  # keep the proportions, in bounded memory
                copies = np.maximum(copies * SAMPLE_SIZE // copies.sum(), 1)
            center = np.asarray(similarity.representative(np.repeat(rows.toarray(), copies, axis=0)))
            center = center[0] if center.shape == (1, sums.shape[1]) else center
            centers[cluster] = _checked(center, sums.shape[1:], who)
        _require_float32_range(centers, f"The {who} returned")
        return centers + 0.0

    def threshold(self, tau: float) -> float:
        return tau - abs(tau) * 2.0 ** (4 - _KEPT_BITS)

    def far(self, tau: float) -> float:
        return 0.7 * tau if tau > 0 else 2 * tau

    @property
    def options(self) -> dict[str, Any]:
        return {**super().options, "similarity": self.given}
