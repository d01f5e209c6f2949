"""The built-in term-wise scores. Names and formulas follow the FASC authors', so thresholds carry over."""

from __future__ import annotations

from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Array, csr_view
from fasc_gpu.similarity.arithmetic import LN2, Math, exp, log
from fasc_gpu.similarity.grid import to_units
from fasc_gpu.similarity.score import Members, Screen
from fasc_gpu.similarity.termwise import TermScore
from fasc_gpu.similarity.transforms import evaluate

_BELOW_GEOMETRIC = Screen(roots=True)
_OVERLAP = Screen(tight=True, slope=0.0, overlap=1.0)
_TINY = 1e-200  # a smaller share rounds to 0 even after its fourth root


class Euclidean(TermScore):
    name, aliases = "euclidean", ("euclidean-distance",)
    signed, lowest = True, -1.0
    screen = Screen(tight=True)

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        return a * b

    def far(self, tau: float) -> float:
        return 1 - 2 * (1 - tau)  # unrelated spectra still score near 1


class Manhattan(TermScore):
    name, aliases = "manhattan", ("l1", "l1-norm")
    signed, screen = True, _OVERLAP

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        return (m.abs(a) + m.abs(b) - m.abs(a - b)) * 0.5

    def represent(self, sums: Array, members: Members) -> Array:
        """The column-wise median, or the mean where that is all zero."""
        totals = sums.astype(np.float64)
        for cluster in range(len(sums)):
            rows, copies = members(cluster)
            weights = None if (copies == 1).all() else np.repeat(copies, np.diff(rows.indptr))
            columns = rows.indices.astype(np.intp)
            common = np.flatnonzero(2 * np.bincount(columns, weights) >= max(copies.sum(), 1))
            if len(common) == 0:
                continue
            # The others have median 0. Sending them to one spare place is quicker than leaving them out.
            places = np.full(rows.shape[1], len(common), rows.indptr.dtype)
            places[common] = np.arange(len(common))
            table = csr_view(rows.data, places.take(columns), rows.indptr, len(common) + 1).toarray()
            medians = _medians(table.T[:-1], copies)
            if medians.any():
                totals[cluster] = 0
                totals[cluster, common] = medians
        return self.rescale(totals)


def _medians(columns: Array, copies: Array) -> Array:
    """Twice each line's median, with value i counted `copies[i]` times."""
    middle = np.array([copies.sum() - 1, copies.sum()]) // 2
    if (copies == 1).all():
        pairs = np.sort(np.ascontiguousarray(columns), axis=1)[:, middle]
    else:
        order = np.argsort(columns, axis=1)
        ranks = (np.cumsum(copies[order], axis=1)[:, :, None] <= middle).sum(axis=1)
        pairs = np.take_along_axis(columns, np.take_along_axis(order, ranks, axis=1), axis=1)
    return np.asarray(pairs.sum(axis=1, dtype=np.float64))


class Minimum(TermScore):
    name, screen = "minimum", _OVERLAP

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        return m.minimum(a, b)


class Maximum(TermScore):
    """1 - sum(max(a, b)) / 2, which for rows that sum to 1 is half of `Minimum`."""

    name, highest = "maximum", 0.5
    screen = _OVERLAP._replace(overlap=0.5)

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        return m.minimum(a, b) * 0.5


class Algebraic(TermScore):
    name, screen = "algebraic", Screen(tight=True, slope=0.0, share=1.0)

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        return (a + b) * 0.5

    def represent(self, sums: Array, members: Members) -> Array:
        """The medoid: a mean has every peak, and would match everything.

        A row's summed similarity splits into two totals for each column, so no pairs are needed.
        """
        centers = self.rescale(sums)
        for cluster in range(len(sums)):
            rows, copies = members(cluster)
            if len(copies):
                units, peaks = (
                    csr_view(values, rows.indices, rows.indptr, rows.shape[1])
                    for values in (to_units(rows.data), (rows.data != 0).astype(np.int64))
                )
                merit = peaks @ (copies @ units) - units @ (copies.sum() - copies @ peaks)
                centers[cluster] = rows[[int(merit.argmax())]].toarray()[0]
        return centers


class Geometric(TermScore):
    name, sums_roots = "geometric", True
    screen = Screen(roots=True, tight=True)

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        return m.sqrt(a * b)

    def represent(self, sums: Array, members: Members) -> Array:
        """The squared sum of roots, which maximises the members' summed similarity."""
        return self.rescale(np.square(sums.astype(np.float64)))


class Harmonic(TermScore):
    name, screen = "harmonic", _BELOW_GEOMETRIC

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        return 2.0 * (a * b) / (a + b)


class EnhancedHarmonic(TermScore):
    name, screen = "enhanced-harmonic", _BELOW_GEOMETRIC

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        return (a * b) / m.sqrt((a * a + b * b) * 0.5)


class Logarithmic(TermScore):
    name = "logarithmic"
    screen = Screen(roots=True, slope=2 / 3, share=1 / 3)  # Carlson's inequality: L <= (2 G + A) / 3

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        low, high = m.minimum(a, b), m.maximum(a, b)
        ratio = high / low
        # Dividing ratio - 1, not high - low, lets the ratio's rounding cancel when the two are close.
        return low * m.where(ratio > 1.0, (ratio - 1.0) / m.maximum(log(ratio, m), _TINY), 1.0)


class BestAverage(TermScore):
    name, aliases, screen = "best-average", ("fitted-core",), _BELOW_GEOMETRIC

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        high = m.maximum(a, b)
        ratio = m.minimum(a, b) / high
        return high * exp(log(ratio, m) / (1.0 + ratio), m)


class Entropy(TermScore):
    name, screen = "entropy", _BELOW_GEOMETRIC

    @staticmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        high = m.maximum(a, b)
        ratio = m.minimum(a, b) / high
        return high * ((1.0 + ratio) * log(1.0 + ratio, m) - ratio * log(ratio, m)) * (0.5 / LN2)


def _power(share: Any, exponent: Any, m: Math) -> Any:
    return m.where(share > _TINY, exp(exponent * log(m.maximum(share, _TINY), m), m), 0.0)


class WeightedEntropy(Entropy):
    """Rows whose entropy H is below 3 are first raised to the power (1 + H) / 4."""

    name = "weighted-entropy"

    @staticmethod
    def statistic(share: Any, m: Math) -> Any:
        return 0.0 - share * log(m.maximum(share, _TINY), m)

    @staticmethod
    def reweigh(share: Any, entropy: Any, m: Math) -> Any:
        return m.where(entropy < 3.0, _power(share, 0.25 + 0.25 * entropy, m), share)

    def restore(self, centers: Array) -> Array:
        """The spectra that weighting turns into these centres, so that they compare like any other row."""
        row, column = np.nonzero(centers)
        values, n_centers = centers[row, column].astype(np.float64), len(centers)
        low, high = np.full(n_centers, 0.25), np.ones(n_centers)
        for _ in range(32):  # bisect for the exponent that the unweighted row would be given
            exponent = (low + high) / 2
            shares = evaluate(_power, values, 1 / exponent[row])
            shares /= np.bincount(row, shares)[row]
            enough = 0.25 + 0.25 * np.bincount(row, evaluate(self.statistic, shares), n_centers) < exponent
            low, high = np.where(enough, low, exponent), np.where(enough, exponent, high)
        spectra = np.zeros(centers.shape, np.float32)
        with np.errstate(under="ignore"):
            spectra[row, column] = shares
        return super().restore(spectra)


TERM_SCORES = (
    Euclidean, Manhattan, Minimum, Maximum, Algebraic, Geometric, Harmonic, EnhancedHarmonic,
    Logarithmic, BestAverage, Entropy, WeightedEntropy,
)  # fmt: skip
