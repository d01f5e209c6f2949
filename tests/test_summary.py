import dataclasses

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu import summary


def bare(n_columns, **options):
    X = np.zeros((2, n_columns))
    X[:, [38, 361]] = 9, 2
    return fasc_gpu.cluster(X, backend="numpy", **options)


@pytest.mark.parametrize("similarity", ["cosine", "dual-cosine"])
def test_a_bare_matrix_of_600_columns_gets_an_assumed_axis(similarity):
    result = bare(600, similarity=similarity)
    for text in (repr(result), summary.as_html(result)):
        assert "+39, -62" in text
        assert "assumed: +1 to +300 and -1 to -300" in text


def test_other_bare_columns_keep_their_numbers():
    text = repr(bare(784))
    assert "38, 361" in text
    assert "m/z" not in text


@pytest.mark.parametrize("similarity", ["cosine", "dual-cosine"])
def test_named_columns_keep_their_names(similarity):
    frame = pd.DataFrame([[9.5, 0, 1.5, 0]] * 3, columns=["Fe", "Ti", "Al", "Mn"])
    assert repr(fasc_gpu.cluster(frame, similarity=similarity, backend="numpy")).endswith("Fe, Al")


def test_names_can_drive_neither_a_terminal_nor_a_browser():
    result = fasc_gpu.cluster([[3, 2, 1]] * 2, backend="numpy")
    result = dataclasses.replace(result, names=("<b>\x1b[2J", "two\nlines", "x" * 500 + "end"))
    assert repr(result).endswith(r"<b>\x1b[2J, two lines, xxxxxxxxxxxxx...xxxxxend")
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
