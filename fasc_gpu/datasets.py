"""Seeded synthetic single-particle mass spectra with known types."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from fasc_gpu import synthetic

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_array

__all__ = ["TRACERS", "make_particles", "make_spectra"]

_Matrix: TypeAlias = "csr_array[np.float32, tuple[int, int]]"
_Spectra: TypeAlias = "tuple[_Matrix, NDArray[np.int32]]"

TRACERS = (30, 31, 32)
"""The rare types: vanadium (0.2% of rows), zinc (0.02%) and lead (0.01%)."""

_JUNK = -1
_QUOTAS = {TRACERS[0]: 2e-3, TRACERS[1]: 2e-4, TRACERS[2]: 1e-4, _JUNK: 0.05}
_ONE_POLARITY = 0.05
_MAX_MZ = 300
_N_COLUMNS = 2 * _MAX_MZ

# Each block has a random stream of its own, which is why chunking cannot change a row.
_BLOCK_ROWS = 1024

_ABUNDANCE_EXPONENT = 1.2
_MIXING = (1.0, 7.0)  # beta distribution of the dominant type's share in a particle
_PEAK_NOISE = 0.75  # standard deviation of a peak's log area
_NOISE_LEVELS = 2**14  # looking a factor up is several times faster than drawing it
_MINOR_PEAKS = 10  # per type and polarity
_BACKGROUND_PEAKS = 22
_BACKGROUND_AREA = 0.05  # on the scale where a type's polarity has unit length
_JUNK_PEAKS = 66
_JUNK_AREA = 0.3
_DETECTION_LIMIT = 0.01
_TYPICAL_AREA = 5000.0
_AREA_BITS = 22
_SATURATION = 2**_AREA_BITS - 1

# Relative peak areas by m/z.
_COMMON_CATIONS = {12: 0.1, 23: 0.15, 27: 0.1, 36: 0.1, 39: 0.25, 43: 0.08}
_COMMON_ANIONS = {16: 0.08, 26: 0.12, 46: 0.15, 62: 0.2, 97: 0.2}
_CATIONS = {
    "biomass": {39: 1.0, 41: 0.2, 113: 0.25, 213: 0.2},
    "soot": {12: 0.7, 24: 0.5, 36: 1.0, 48: 0.6, 60: 0.5},
    "organic": {27: 0.8, 29: 0.5, 37: 0.6, 43: 1.0, 63: 0.4},
    "sea salt": {23: 1.0, 46: 0.3, 62: 0.3, 81: 0.5, 83: 0.2},
    "calcium": {40: 1.0, 56: 0.4, 57: 0.5, 96: 0.3},
    "amine": {18: 0.6, 30: 0.4, 58: 0.6, 59: 1.0, 86: 0.7},
    "iron": {54: 0.25, 56: 1.0, 73: 0.3},
    "clay": {7: 0.3, 27: 1.0, 28: 0.5, 48: 0.3, 64: 0.3},
    "aromatic": {77: 0.7, 91: 0.8, 128: 0.6, 178: 0.8, 202: 1.0},
    "magnesium": {24: 1.0, 25: 0.3, 26: 0.3, 40: 0.3},
    "vanadium": {51: 1.0, 56: 0.25, 58: 0.2, 67: 0.9},
    "zinc": {64: 1.0, 66: 0.6, 68: 0.4, 99: 0.25},
    "lead": {206: 0.5, 207: 0.45, 208: 1.0},
}
_ANIONS = {
    "sulfate": {80: 0.4, 96: 0.4, 97: 1.0, 195: 0.2},
    "nitrate": {46: 0.8, 62: 1.0, 125: 0.3},
    "carbon": {24: 1.0, 36: 0.7, 48: 0.8, 60: 0.4, 72: 0.3},
    "chloride": {35: 1.0, 37: 0.35, 93: 0.4, 95: 0.25},
    "cyanide": {26: 1.0, 42: 0.8, 45: 0.4, 59: 0.35},
    "silicate": {16: 0.5, 60: 0.7, 76: 1.0, 77: 0.4},
    "phosphate": {63: 0.7, 79: 1.0, 95: 0.2},
}
# The two halves of each type, by falling abundance. The tracers come last.
_TYPES = (
    ("biomass", "sulfate"), ("soot", "nitrate"), ("organic", "sulfate"), ("sea salt", "chloride"),
    ("biomass", "cyanide"), ("soot", "carbon"), ("calcium", "nitrate"), ("amine", "nitrate"),
    ("sea salt", "nitrate"), ("clay", "silicate"), ("soot", "sulfate"), ("iron", "nitrate"),
    ("biomass", "nitrate"), ("organic", "cyanide"), ("aromatic", "carbon"), ("amine", "sulfate"),
    ("calcium", "phosphate"), ("magnesium", "chloride"), ("organic", "nitrate"), ("iron", "silicate"),
    ("biomass", "phosphate"), ("calcium", "carbon"), ("clay", "nitrate"), ("aromatic", "sulfate"),
    ("biomass", "chloride"), ("calcium", "silicate"), ("iron", "phosphate"), ("magnesium", "cyanide"),
    ("sea salt", "sulfate"), ("amine", "cyanide"),
    ("vanadium", "sulfate"), ("zinc", "chloride"), ("lead", "nitrate"),
)  # fmt: skip


class _Profiles(NamedTuple):
    """The peaks each type can show, (n_types, n_peaks) padded with zero areas, and their noise."""

    columns: NDArray[np.uint32]
    own: NDArray[np.float32]
    dominant: NDArray[np.float32]
    noise: NDArray[np.float32]  # (_NOISE_LEVELS,) log-normal factors


@overload
def make_spectra(n_samples: int = ..., *, random_state: int = ..., chunk_size: None = ...) -> _Spectra: ...
@overload
def make_spectra(n_samples: int = ..., *, random_state: int = ..., chunk_size: int) -> Iterator[_Spectra]: ...
def make_spectra(
    n_samples: int = 100_000, *, random_state: int = 0, chunk_size: int | None = None
) -> _Spectra | Iterator[_Spectra]:
    """Make dual-polarity aerosol mass spectra whose true types are known.

    Thirty types with power-law abundances share common ions. Every particle is mixed with the
    dominant type and carries log-normal noise on each peak, and background peaks. Of all rows,
    5% are junk, 5% have one polarity empty, and 0.2%, 0.02% and 0.01% are the `TRACERS`.

    Parameters
    ----------
    n_samples : int
        Number of spectra.
    random_state : int
        Seeds both the types' profiles and the particles drawn from them.
    chunk_size : int, optional
        Return an iterator of ``(X, types)`` with this many rows each (the last may have fewer).
        Joined, they equal the unchunked result. Memory depends on `chunk_size`, not `n_samples`.

    Returns
    -------
    X : scipy.sparse.csr_array of float32, shape (n_samples, 600)
        Peak areas at m/z +1..+300 and then -1..-300, about 60 a row.
    types : ndarray of int32, shape (n_samples,)
        0..29 for the common types by falling abundance, 30..32 for the tracers, -1 for junk.
    """
    n_samples = _checked_int("n_samples", n_samples, minimum=1)
    random_state = _checked_int("random_state", random_state, minimum=0)
    blocks = _blocks(n_samples, random_state)
    if chunk_size is None:
        return _join(list(blocks))
    return _rechunk(blocks, _checked_int("chunk_size", chunk_size, minimum=1))


def make_particles(
    n_particles: int = 20_000, *, random_state: int = 0, drift: bool = True
) -> tuple[DataFrame, DataFrame]:
    """Make a week of aerosol particles with real ions, times and sizes. The chemistry is model-written.

    Parameters
    ----------
    n_particles : int
    random_state : int
    drift : bool
        Stretch and shift the mass scale of each polarity of each particle. Nothing else depends on it.

    Returns
    -------
    peaks : DataFrame
        A line for each peak, as `read` takes it: particle, time, diameter_um, mz (signed) and area.
    truth : DataFrame
        A line for each particle, in the same order: particle, time, diameter_um, type, and the bools nitrate,
        sulfate, ammonium, oxalate, amine, lead and has_negative_ions. The types are EC, OC, ECOC, K-rich,
        Sea salt, Aged sea salt, Dust, Ca-rich, Fe-rich, V-rich, junk and rare. A tag says what a particle
        holds, also where the negative ions that would show it are missing.
    """
    n_particles = _checked_int("n_particles", n_particles, minimum=1)
    if not isinstance(drift, bool | np.bool_):
        raise TypeError(f"drift must be True or False, got {drift!r}")
    return synthetic.draw(n_particles, _checked_int("random_state", random_state, minimum=0), drift)


def _checked_int(name: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)


def _blocks(n_samples: int, random_state: int) -> Iterator[_Spectra]:
    profiles = _draw_profiles(np.random.default_rng(random_state))
    for start in range(0, n_samples, _BLOCK_ROWS):
        rng = np.random.default_rng(np.random.SeedSequence(random_state, spawn_key=(start,)))
        rows = range(start, min(start + _BLOCK_ROWS, n_samples))
        types = _draw_types(rng, rows)
        columns, areas = _draw_peaks(rng, profiles, types)

        failed = rng.choice(len(rows), _quota(_ONE_POLARITY, rows), replace=False)
        areas[failed] *= columns[failed] // _MAX_MZ == rng.integers(2, size=(len(failed), 1))
        areas *= areas > _DETECTION_LIMIT
        areas *= rng.lognormal(np.log(_TYPICAL_AREA), 0.7, (len(rows), 1)).astype(np.float32)
        yield _to_csr(columns, areas), types


def _draw_profiles(rng: np.random.Generator) -> _Profiles:
    dense = np.array(
        [
            np.concatenate(
                [
                    _draw_polarity(rng, _CATIONS[cations], _COMMON_CATIONS),
                    _draw_polarity(rng, _ANIONS[anions], _COMMON_ANIONS),
                ]
            )
            for cations, anions in _TYPES
        ],
        dtype=np.float32,
    )
    absent = (dense + dense[0]) == 0
    n_peaks = _N_COLUMNS - absent.sum(axis=1).min()
    columns = np.argsort(absent, axis=1, kind="stable")[:, :n_peaks]
    own = np.take_along_axis(dense, columns, axis=1)
    noise = rng.lognormal(0, _PEAK_NOISE, _NOISE_LEVELS).astype(np.float32)
    return _Profiles(columns.astype(np.uint32), own, dense[0][columns], noise)


def _draw_polarity(
    rng: np.random.Generator, markers: dict[int, float], common: dict[int, float]
) -> NDArray[np.float64]:
    areas = np.zeros(_MAX_MZ)
    for ions in (markers, common):
        for mz, area in ions.items():
            areas[mz - 1] += area * rng.lognormal(0, 0.2)
    minor = rng.choice(np.arange(11, 160), _MINOR_PEAKS, replace=False)
    areas[minor] += rng.uniform(0.05, 0.25, _MINOR_PEAKS)
    areas /= np.sqrt(np.square(areas).sum())
    return areas


def _quota(share: float, rows: range) -> int:
    """This block's part of a share. The parts add up to exactly round(share * n_samples)."""
    return round(share * rows.stop) - round(share * rows.start)


def _draw_types(rng: np.random.Generator, rows: range) -> NDArray[np.int32]:
    rare = np.repeat(list(_QUOTAS), [_quota(share, rows) for share in _QUOTAS.values()])
    abundance = np.arange(1, len(_TYPES) - len(TRACERS) + 1) ** -_ABUNDANCE_EXPONENT
    types = rng.choice(len(abundance), len(rows), p=abundance / abundance.sum()).astype(np.int32)
    # Only a last block of a row or two can be owed more rare rows than it has.
    types[: len(rare)] = rare[: len(rows)]
    rng.shuffle(types)
    return types


def _draw_peaks(
    rng: np.random.Generator, profiles: _Profiles, types: NDArray[np.int32]
) -> tuple[NDArray[np.uint32], NDArray[np.float32]]:
    """Columns and areas, both (len(types), n_peaks), unsorted and before the detection limit."""
    share = rng.beta(*_MIXING, size=(len(types), 1)).astype(np.float32)
    signal = (1 - share) * profiles.own.take(types, axis=0) + share * profiles.dominant.take(types, axis=0)
    signal *= profiles.noise.take(rng.integers(_NOISE_LEVELS, size=signal.shape, dtype=np.uint16))
    shape = (len(types), _BACKGROUND_PEAKS)
    background = _BACKGROUND_AREA * rng.standard_exponential(shape, dtype=np.float32)
    areas = np.hstack([signal, background])
    columns = np.hstack(
        [profiles.columns.take(types, axis=0), rng.integers(_N_COLUMNS, size=shape, dtype=np.uint32)]
    )

    junk = np.flatnonzero(types == _JUNK)
    shape = (len(junk), _JUNK_PEAKS)
    areas[junk] = 0
    areas[junk, -_JUNK_PEAKS:] = _JUNK_AREA * rng.standard_exponential(shape)
    columns[junk, -_JUNK_PEAKS:] = rng.integers(_N_COLUMNS, size=shape)
    return columns, areas


def _to_csr(columns: NDArray[np.uint32], areas: NDArray[np.float32]) -> _Matrix:
    """Cut areas to whole counts and sort each row. Of two peaks in one column, the larger stays."""
    from scipy.sparse import csr_array

    # With the area packed under the column, one vectorised sort orders both.
    peaks = columns << _AREA_BITS | np.minimum(areas, _SATURATION).astype(np.uint32)
    peaks.sort(axis=1)
    keep = (peaks & _SATURATION) > 0
    keep[:, :-1] &= (peaks[:, :-1] ^ peaks[:, 1:]) > _SATURATION
    places = np.flatnonzero(keep)
    indptr = np.searchsorted(places, np.arange(0, keep.size + 1, keep.shape[1])).astype(np.int32)
    peaks = peaks.take(places)
    data, indices = (peaks & _SATURATION).astype(np.float32), (peaks >> _AREA_BITS).view(np.int32)
    return csr_array((data, indices, indptr), shape=(len(areas), _N_COLUMNS))


def _rechunk(blocks: Iterator[_Spectra], chunk_size: int) -> Iterator[_Spectra]:
    pieces: list[_Spectra] = []
    wanted = chunk_size
    for X, types in blocks:
        start = 0
        while start < len(types):
            stop = min(start + wanted, len(types))
            pieces.append((X[start:stop], types[start:stop]))
            wanted -= stop - start
            start = stop
            if wanted == 0:
                yield _join(pieces)
                pieces, wanted = [], chunk_size
    if pieces:
        yield _join(pieces)


def _join(pieces: list[_Spectra]) -> _Spectra:
    from scipy.sparse import vstack

    matrices, types = zip(*pieces, strict=True)
    return vstack(matrices, format="csr"), np.concatenate(types)
