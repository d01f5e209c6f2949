"""Find the correction of each particle's mass scale, from that particle's peaks alone.

Flight time is linear in the root of m/z. Where an ion starts and how fast changes from shot to shot, which
stretches and shifts that root: `corrected = (sqrt(mz) * (1 + stretch) + shift) ** 2` in each polarity.

1. The strongest peaks are the evidence.
2. Each correction on a grid is scored by how near it brings them to likely ions, less a cost for its size.
3. The best is refined by least squares, and kept only if it clearly beats leaving the peaks alone.
   A spectrum whose peaks sit on whole masses already is always left alone.

The bits are the same on any machine and for any order of rows or peaks. Peaks are sorted as integers, grid
scores are whole numbers, and the rest takes only + - * / and square roots, in a fixed order.
Results and stores are aligned again later, so a change to any constant here needs a new option.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fasc_gpu.io.ions import expected_ions
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.threads import run_tasks, serial_blas

_HIGHEST_MZ = 400  # of the evidence. Above it, mass defects leave whole numbers no likelier than others.

_N_PEAKS = 16  # in each polarity
_NEIGHBOUR = 0.6  # Ions lie 1 apart, so the weaker of two peaks this close is a shoulder or ringing.
# A peak that saturates the detector casts a false one about a mass before it, so no such peak is evidence.
_SATELLITE_DISTANCE, _SATELLITE_SHARE = 1.3, 1 / 2
_WIDTH, _WIDTH_PER_MZ = 0.15, 0.001  # the scatter of a peak about its ion, in m/z
_STRETCH_SD, _SHIFT_SD = 0.008, 0.025
_LEAST_GAIN = 0.5  # in log odds for the average peak
_SHARP, _SHARP_PER_MZ, _SHARP_PEAKS = 0.04, 0.0006, 2  # just covers the mass defects of metals

_STEP = 0.002  # of the tables, in the root of m/z
_STRETCHES = np.arange(-25, 26) * 0.001
_SHIFT_STEPS, _SHIFT_STRIDE = 12, 3  # to either side, and the table's steps in each
_SHIFTS = np.arange(-_SHIFT_STEPS, _SHIFT_STEPS + 1) * (_SHIFT_STRIDE * _STEP)
_TABLE_SIZE = 10_400  # covers the root of _HIGHEST_MZ under any correction
_UNIT = 64  # Odds and weights are whole multiples of 1 / _UNIT, so float32 adds them up exactly.

_ROOT_BITS, _VALUE_BITS, _ROOT_SCALE = 20, 28, 2.0**15
_TASK_ROWS, _PEAKS_IN_CACHE = 512, 256


class _Grade(NamedTuple):
    """A strong peak is most likely one of the usual ions, while a weak one may be anything, or noise."""

    least: float  # of the spectrum's strongest peak
    trust: float  # multiplies the log odds of the ions
    stray: float  # the log odds of a peak that is no ion


_GRADES = (_Grade(1 / 4, 1.5, -5.0), _Grade(1 / 32, 1.0, -3.0), _Grade(0.0, 0.5, -1.5))


class Corrections(NamedTuple):
    """Both are (n_rows, 2): for the positive and for the negative ions."""

    stretch: Array
    shift: Array

    def apply(self, rows: Array, mz: Array) -> Array:
        """A peak with no correction keeps its bits, and none changes its polarity."""
        side = 2 * rows + (mz < 0)
        stretch, shift = self.stretch.ravel()[side], self.shift.ravel()[side]
        root = np.sqrt(np.abs(mz)) * (1 + stretch) + shift
        moved = ((stretch != 0) | (shift != 0)) & (np.abs(mz) >= 0.5)
        return np.where(moved, np.copysign(root * root, mz), mz)


class _Tables(NamedTuple):
    """By the root of m/z in steps of `_STEP`, for each polarity and grade in turn."""

    odds: Array  # of a peak there, in 1 / _UNIT
    ion: Array  # the root of the mass that it is taken for, or 0 for a stray peak
    shifted: Array  # (positions, shifts): the odds under each shift


class _Evidence(NamedTuple):
    """Peaks in the order of their spectra, of which each row has two."""

    spectrum: Array  # numbered from 0 without gaps
    root: Array
    weight: Array  # in 1 / _UNIT
    table: Array  # where its polarity and grade start in the tables


def fit(
    rows: Array, mz: Array, values: Array, n_rows: int, ions: tuple[float, ...] | None, n_threads: int
) -> Corrections:
    """Peak i has the signed `mz[i]` and belongs to `rows[i]`. `ions` replaces the built-in list."""
    tables, found = _tables(ions), Corrections(np.zeros((n_rows, 2)), np.zeros((n_rows, 2)))
    order = None if (rows[1:] >= rows[:-1]).all() else np.argsort(rows, kind="stable")
    offsets = np.append(0, np.cumsum(np.bincount(rows, minlength=n_rows)))

    def work(span: slice) -> None:
        within = slice(offsets[span.start], offsets[span.stop])
        peaks = within if order is None else order[within]
        sides, evidence = _strongest(rows[peaks] - span.start, mz[peaks], values[peaks])
        if len(sides):
            best = _refine(evidence, tables, *_search(evidence, tables))
            gain = _score(evidence, tables, *best) - _score(evidence, tables, *np.zeros((2, len(sides))))
            clear = gain > _LEAST_GAIN / _UNIT * np.bincount(evidence.spectrum, evidence.weight)
            clear &= ~_is_sharp(evidence)
            for whole, part in zip(found, best, strict=True):
                whole[span].flat[sides] = np.where(clear, part, 0)

    with serial_blas():
        run_tasks(work, spans(n_rows, _TASK_ROWS), n_threads)
    return found


@functools.lru_cache(4)
def _tables(ions: tuple[float, ...] | None) -> _Tables:
    roots = np.arange(_TABLE_SIZE) * _STEP
    masses = roots * roots
    odds, ion = np.empty((2, len(_GRADES), _TABLE_SIZE)), np.zeros((2, len(_GRADES), _TABLE_SIZE))
    for side, sign in enumerate((+1, -1)):
        expected = expected_ions(sign, int(masses[-1]), ions)
        for grade, best, taken in zip(_GRADES, odds[side], ion[side], strict=True):
            best[:] = grade.stray
            for mass, prior in expected:
                near = slice(*np.searchsorted(masses, [mass - 1, mass + 1]))
                distance = (masses[near] - mass) / _width(mass)
                here = prior * grade.trust - distance * distance / 2
                taken[near][here > best[near]] = np.sqrt(mass)
                best[near] = np.maximum(best[near], here)
    whole, reach = np.rint(odds.ravel() * _UNIT).astype(np.float32), _SHIFT_STEPS * _SHIFT_STRIDE
    windows = sliding_window_view(np.pad(whole, reach, mode="edge"), 2 * reach + 1)
    return _Tables(whole, ion.ravel(), windows[:, ::_SHIFT_STRIDE].copy())


def _width(mass: Array | float) -> Array | float:
    return _WIDTH + _WIDTH_PER_MZ * mass


def _strongest(rows: Array, mz: Array, values: Array) -> tuple[Array, _Evidence]:
    """The spectra that have evidence, as `2 * row + is negative`, and that evidence."""
    mass = np.abs(mz)
    usable = (mass >= 0.5) & (mass <= _HIGHEST_MZ) & (values >= 1e-300)
    side = 2 * rows.astype(np.int64) + (mz < 0)
    # Whole numbers have been rounded already, and no longer show how far they were off.
    usable &= (np.bincount(side, mz != np.rint(mz)) > 0)[side]
    side = side[usable]
    root = np.rint(np.sqrt(mass[usable]) * _ROOT_SCALE).astype(np.int64)
    # The leading bits of a positive float sort as it does.
    value = values[usable].astype(np.float64).view(np.int64) >> (63 - _VALUE_BITS)

    side, root, value = _sorted(side, root, _ROOT_BITS, value, _VALUE_BITS)
    close = (np.diff(side) == 0) & (np.diff(root * root) < _NEIGHBOUR * _ROOT_SCALE * _ROOT_SCALE)
    summit = np.ones(len(side), bool)
    summit[1:] &= ~(close & (value[1:] <= value[:-1]))
    summit[:-1] &= ~(close & (value[1:] > value[:-1]))

    top = 2**_VALUE_BITS - 1
    side, lack, root = _sorted(side[summit], top - value[summit], _VALUE_BITS, root[summit], _ROOT_BITS)
    is_first = np.diff(side, prepend=-1) != 0
    firsts, spectrum = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    strength = ((top - lack) << (63 - _VALUE_BITS)).view(np.float64)
    share = strength / strength[firsts][spectrum]
    weight = np.rint(_UNIT * np.sqrt(np.sqrt(share)))
    ahead = (root[firsts][spectrum] ** 2 - root**2) / (_ROOT_SCALE * _ROOT_SCALE)
    grade = sum(share < grade.least for grade in _GRADES)
    kept = np.arange(len(side)) - firsts[spectrum] < _N_PEAKS
    kept &= ~((ahead > 0) & (ahead < _SATELLITE_DISTANCE) & (share < _SATELLITE_SHARE))
    table = (side % 2 * len(_GRADES) + grade)[kept] * _TABLE_SIZE
    return side[firsts], _Evidence(spectrum[kept], root[kept] / _ROOT_SCALE, weight[kept], table)


def _sorted(first: Array, second: Array, n_second: int, third: Array, n_third: int) -> tuple[Array, ...]:
    """Sort triples of integers, of which the last two have so many bits."""
    keys = np.sort((first << n_second | second) << n_third | third)
    return keys >> (n_second + n_third), keys >> n_third & (2**n_second - 1), keys & (2**n_third - 1)


def _cost(stretch: Array, shift: Array) -> Array:
    a, b = stretch / _STRETCH_SD, shift / _SHIFT_SD
    return np.asarray((a * a + b * b) / 2)


def _search(peaks: _Evidence, tables: _Tables) -> tuple[Array, Array]:
    """Each spectrum's first best stretch and shift on the grid. Spectra with as many peaks go together."""
    counts = np.bincount(peaks.spectrum)
    starts, best = np.cumsum(counts) - counts, np.empty(len(counts), np.intp)
    scales = (1 + _STRETCHES) / _STEP
    costs = np.rint(_UNIT * _UNIT * _cost(_STRETCHES[:, None], _SHIFTS)).astype(np.float32).ravel()
    weights = peaks.weight.astype(np.float32)
    for count in np.unique(counts).tolist():
        alike = np.flatnonzero(counts == count)
        for span in spans(len(alike), _PEAKS_IN_CACHE // count):
            own = starts[alike[span], None] + np.arange(count)
            positions = np.rint(peaks.root[own, None] * scales).astype(np.intp) + peaks.table[own, None]
            odds = tables.shifted.take(positions, axis=0).reshape(*own.shape, -1)
            best[alike[span]] = ((weights[own][:, None] @ odds)[:, 0] - costs).argmax(axis=1)
    return _STRETCHES[best // len(_SHIFTS)], _SHIFTS[best % len(_SHIFTS)]


def _positions(peaks: _Evidence, stretch: Array, shift: Array) -> Array:
    root = peaks.root * (1 + stretch[peaks.spectrum]) + shift[peaks.spectrum]
    return np.asarray(np.rint(root / _STEP).astype(np.intp).clip(0, _TABLE_SIZE - 1) + peaks.table)


def _score(peaks: _Evidence, tables: _Tables, stretch: Array, shift: Array) -> Array:
    odds = np.bincount(peaks.spectrum, peaks.weight * tables.odds[_positions(peaks, stretch, shift)])
    return np.asarray(odds / (_UNIT * _UNIT) - _cost(stretch, shift))


def _is_sharp(peaks: _Evidence) -> Array:
    """Whether several peaks sit on whole masses already. The scale is then right, whatever their ions are."""
    mass = peaks.root * peaks.root
    distance = (mass - np.rint(mass)) / (_SHARP + _SHARP_PER_MZ * mass)
    excess = np.bincount(peaks.spectrum, peaks.weight * (distance * distance - 1))
    return np.asarray((excess < 0) & (np.bincount(peaks.spectrum) >= _SHARP_PEAKS))


def _refine(peaks: _Evidence, tables: _Tables, stretch: Array, shift: Array) -> tuple[Array, Array]:
    """The best score off the grid, with each peak held to the ion that it has reached."""
    root, ion = peaks.root, tables.ion[_positions(peaks, stretch, shift)]
    sharpness = 2 * ion / _width(ion * ion)  # 0 for a stray peak
    weight, error = peaks.weight / _UNIT * sharpness * sharpness, ion - root
    terms = (root * root, root, 1, root * error, error)
    sums: list[Array] = [np.bincount(peaks.spectrum, weight * term) for term in terms]
    xx, x, n, xy, y = sums
    xx, n = xx + 1 / (_STRETCH_SD * _STRETCH_SD), n + 1 / (_SHIFT_SD * _SHIFT_SD)
    determinant = xx * n - x * x
    return (xy * n - y * x) / determinant, (y * xx - xy * x) / determinant
