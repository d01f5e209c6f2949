"""The scores, by name. To add one, write its class and list it here."""

from __future__ import annotations

from typing import Any

from fasc_gpu.params import check_choice
from fasc_gpu.similarity.cosine import Cosine, DualCosine
from fasc_gpu.similarity.layout import make_layout
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.transforms import TRANSFORMS

SCORES: dict[str, type[Score]] = {score.name: score for score in (Cosine, DualCosine)}


def make_score(
    n_columns: int, similarity: Any, polarity: Any, missing_polarity: Any, transform: Any
) -> Score:
    """Check these four options of `cluster` and bind them to a table's width."""
    kind = SCORES[check_choice("similarity", similarity, SCORES)]
    match = check_choice("missing_polarity", missing_polarity, ("outlier", "match")) == "match"
    transform = None if transform is None else check_choice("transform", transform, TRANSFORMS)
    return kind(make_layout(n_columns, kind.bipolar, polarity, match), transform)
