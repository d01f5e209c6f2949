"""The scores, by name. To add one, write its class in `catalog.py` and list it there."""

from __future__ import annotations

from typing import Any

from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.checks import check_choice
from fasc_gpu.similarity.catalog import TERM_SCORES
from fasc_gpu.similarity.cosine import Cosine, DualCosine
from fasc_gpu.similarity.custom import Custom
from fasc_gpu.similarity.layout import make_layout, polarity_of
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.transforms import TRANSFORMS

_BUILT_IN: tuple[type[Score], ...] = (Cosine, DualCosine, *TERM_SCORES)
SCORES = {score.name: score for score in _BUILT_IN}


def make_score(
    n_columns: int,
    similarity: Any = "cosine",
    polarity: Any = None,
    missing_polarity: Any = "outlier",
    transform: Any = None,
    mz: Array | None = None,
) -> Score:
    """Check these four options of `cluster` and bind them to a table's width."""
    match = check_choice("missing_polarity", missing_polarity, ("outlier", "match")) == "match"
    transform = None if transform is None else check_choice("transform", transform, TRANSFORMS)
    if isinstance(similarity, type):
        raise TypeError(f"similarity is the class {similarity.__name__}. Pass an instance of it.")
    if callable(similarity):
        return Custom(make_layout(n_columns, False, None, False), transform, similarity)
    names = {name: score for score in SCORES.values() for name in (score.name, *score.aliases)}
    kind = names[check_choice("similarity", similarity, names)]
    if kind.bipolar and polarity is None and mz is not None:
        polarity = polarity_of(mz)
    return kind(make_layout(n_columns, kind.bipolar, polarity, match), transform)
