"""How well labels agree with known classes. Label -1 is an outlier; every share is within 0..1."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasc_gpu.metrics import Agreement, agreement, coverage

__all__ = ["Agreement", "Recovery", "agreement", "coverage", "recovery"]

Labels = NDArray[np.integer[Any]]


class Recovery(NamedTuple):
    recall: float
    precision: float


def recovery(labels: Labels, truth: Labels, kind: int) -> Recovery:
    """Recall and precision of the one cluster that holds most rows of class `kind`.

    Recall counts every row of the class, also those that an empty polarity keeps out of any cluster.
    """
    own = labels[truth == kind]
    counts = np.bincount(own[own >= 0], minlength=1)
    best = counts.argmax()
    if counts[best] == 0:
        return Recovery(0.0, 0.0)
    return Recovery(float(counts[best] / len(own)), float(counts[best] / np.sum(labels == best)))
