from itertools import permutations

import numpy as np
import pytest

from fasc_gpu.io.readers.peaks.binning import bin_peaks


def binned(mz, values=None, width=1.0):
    values = np.ones(len(mz)) if values is None else values
    return bin_peaks(np.zeros(len(mz)), mz, values, 1, width, lambda i: f"peak {i}")


def test_halves_round_away_from_zero_and_empty_rows_stay():
    spectra, mz = bin_peaks([0, 0, 2, 2, 2], [22.5, -22.5, 23.49, 23.5, 23], [1, 2, 4, 8, 16], 4, 1.0, str)
    assert mz.tolist() == [-23, 23, 24]
    assert spectra.toarray().tolist() == [[2, 1, 0], [0, 0, 0], [0, 20, 8], [0, 0, 0]]


def test_a_decimal_half_is_a_half_and_the_axis_is_an_exact_multiple():
    assert binned([0.35, -0.35, 0.29], width=0.1)[1].tolist() == [-4 * 0.1, 3 * 0.1, 4 * 0.1]


def test_the_order_of_peaks_does_not_change_their_sum():
    orders = list(permutations([1e16, 1.0, 1.0, 2.0]))
    assert len({sum(order) for order in orders}) > 1
    assert len({binned([5] * 4, order)[0].data[0] for order in orders}) == 1


def test_no_peaks_give_no_columns():
    assert binned([])[0].shape == (1, 0)


@pytest.mark.parametrize(
    ("mz", "value", "width", "message"),
    [
        (np.nan, 1, 1, "the m/z is nan"),
        (-100_001, 1, 1, "the m/z is -100001"),
        (5, np.inf, 1, "the intensity is inf"),
        (3000, 1, 0.001, "m/z 3000 lies beyond"),
    ],
)
def test_a_bad_peak_is_located(mz, value, width, message):
    with pytest.raises(ValueError, match=f"peak 1: {message}"):
        binned([1, mz], [1, value], width)
