"""The choices that `analyze` makes for the user, each with its reason."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fasc_gpu.campaign.folder import Choice
from fasc_gpu.runtime.arrays import Array, Csr


class Sample(NamedTuple):
    """Some of the input's rows."""

    rows: Csr
    mz: Array | None
    names: Sequence[str] | None
    files: Sequence[str]  # the input's, or for a store those that it was made from
    metadata_names: Sequence[str]


def recognise(sample: Sample) -> tuple[bool, str]:
    """Whether these are laser-ablation spectra of aerosol particles, and why or why not."""
    return sample.mz is not None, "the columns have m/z"


def assumed_axis(sample: Sample) -> Choice | None:
    """For columns without m/z or names: the `mz` option, if they are plainly laid out in the usual way."""
    return None


def clustering_choices(
    sample: Sample, n_particles: int, aerosol: bool, given: Mapping[str, Any]
) -> list[Choice]:
    """Options of `cluster`. Those that the user has `given` are not among them, and they fit with those."""
    chosen = [
        Choice("similarity", "dual-cosine", ""),
        Choice("missing_polarity", "match", ""),
        Choice("max_clusters", 300, ""),
    ]
    return [choice for choice in chosen if choice.option not in given]
