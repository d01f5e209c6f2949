"""The choices that `analyze` makes for the user, each with its reason."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.api import default_options
from fasc_gpu.campaign.folder import Choice
from fasc_gpu.campaign.signatures import find_signatures
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import Array, Csr
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.axis import parse_axis

_TYPICAL, _SOME = 0.25, 0.05  # shares of the spectra
_MOLECULAR_FORMATS = {".mzml", ".mzxml", ".mgf", ".msp"}
_USUAL_AXIS, _USUAL_WIDTH = "1:300,-1:-300", 600

_BUDGETS = (50, 500)
# An iteration compares each particle with each centre, so very large campaigns get a smaller budget.
_MOST_COMPARISONS, _LEAST_LARGE_BUDGET = 10**9, 120
_PARTICLES_PER_SUPPORT = 50_000
# New centres come in turn from all outliers and from the far ones, so this gives each kind two tries.
_STOP = Choice("patience", 4, "stop once four iterations in a row have clustered hardly any more particles")


class Sample(NamedTuple):
    """Some of the input's rows."""

    rows: Csr
    mz: Array | None
    names: Sequence[str] | None
    files: Sequence[str]  # the input's, or for a store those that it was made from
    metadata_names: Sequence[str]


def recognise(sample: Sample) -> tuple[bool, str]:
    """Whether these are laser-ablation spectra of aerosol particles, and why or why not."""
    if sample.mz is None:
        return False, "the columns have no m/z, so no particle types are suggested"
    found = find_signatures(sample.rows, sample.mz)
    measured = found.positive | found.negative
    bipolar = _share(found.positive & found.negative, measured) >= _SOME
    suffixes = {PurePath(name.lower().removesuffix(".gz")).suffix for name in sample.files}
    # A plasma gives no negative ions, so beside those the metals count too.
    typical = _share(found.cations | found.anions | (found.metals & found.negative), measured)
    if suffixes == {".par"}:
        return True, "the files are those of a TSI single-particle mass spectrometer"
    if suffixes and suffixes <= _MOLECULAR_FORMATS and not bipolar:
        doubt = "the format is one for chromatography and spectral libraries"
    elif typical < _TYPICAL:
        doubt = f"only {typical:.0%} of the spectra have the usual ions of laser-ablated particles"
    elif _share(found.clusters | found.anions | (found.positive & found.negative), measured) < _SOME:
        doubt = "the spectra have metals but no cluster ions, as from a plasma"
    else:
        ions = "metals, carbon clusters or small anions"
        return True, f"{typical:.0%} of the spectra have the strong {ions} of laser-ablated particles"
    return False, f'{doubt}, so no particle types are suggested (set rules to "aerosol" to have them)'


def assumed_axis(sample: Sample) -> Choice | None:
    """For columns without m/z or names: the `mz` option, if they are plainly laid out in the usual way."""
    if sample.rows.shape[1] != _USUAL_WIDTH:
        return None
    found = find_signatures(sample.rows, parse_axis(_USUAL_AXIS))
    if min(_share(found.cations, found.positive), _share(found.anions, found.negative)) < _TYPICAL:
        return None
    reason = "the 600 columns have no m/z, and this usual layout puts their peaks on common aerosol ions"
    return Choice("mz", _USUAL_AXIS, reason)


def _share(these: Array, among: Array) -> float:
    return int((these & among).sum()) / max(int(among.sum()), 1)


def clustering_choices(
    sample: Sample, n_particles: int, aerosol: bool, given: Mapping[str, Any]
) -> list[Choice]:
    """Options of `cluster`. Those that the user has `given` are not among them, and they fit with those."""
    chosen = [*_comparing(sample, given), *(_keeping_apart(given) if aerosol else ())]
    chosen += [*_sizing(n_particles, aerosol, given), _STOP]
    return [choice for choice in chosen if choice.option not in given]


def _comparing(sample: Sample, given: Mapping[str, Any]) -> Iterator[Choice]:
    signs = (
        set() if sample.mz is None else set(np.sign(sample.mz[sample.rows.indices[sample.rows.data != 0]]))
    )
    both = signs >= {1, -1} or given.get("polarity") is not None
    similarity = given.get("similarity", "dual-cosine" if both else "cosine")
    score = make_score(2, similarity)
    if not score.bipolar:
        return
    thresholds = [given[name] for name in ("tau_intra", "tau_inter") if given.get(name) is not None]
    can_match = score.threshold(min([1.0, *thresholds])) > 0
    # Without matching, dual-cosine would leave out particles that a threshold of 0 is meant to take in.
    if can_match or given.keys() & {"polarity", "missing_polarity"}:
        reason = "both polarities must agree, or the stronger one would hide the other"
        yield Choice("similarity", "dual-cosine", reason)
    if can_match:
        reason = "a particle with ions of one polarity only is compared with others like it, and not left out"
        yield Choice("missing_polarity", "match", reason)


def _keeping_apart(given: Mapping[str, Any]) -> Iterator[Choice]:
    """A cluster gets one name, so it had better be pure. Several can share a name at no cost."""
    if not given.keys() & {"density_weight", "density_function"}:
        reason = "a particle joins the most similar cluster, or a large one would take those of other types"
        yield Choice("rule", "sf", reason)
    if 0 < (tau := float(given.get("tau_intra", default_options()["tau_intra"]))) < 1:
        reason = "only nearly equal clusters merge, as types such as EC, ECOC and OC shade into each other"
        yield Choice("tau_inter", max(round(1 - (1 - tau) / 3, 3), tau), reason)


def _sizing(n_particles: int, aerosol: bool, given: Mapping[str, Any]) -> Iterator[Choice]:
    wanted = int(np.clip(round(4 * math.sqrt(n_particles), -1), *_BUDGETS))
    affordable = max(round(_MOST_COMPARISONS // max(n_particles, 1), -1), _LEAST_LARGE_BUDGET)
    varied = "coarse particles, which vary the most," if aerosol else "the less common kinds"
    budget, reason = wanted, f"room enough among {n_particles:,} particles that {varied} are not crowded out"
    if affordable < wanted:
        budget, reason = affordable, f"room for {varied} within a fair time for {n_particles:,} particles"
    if given.get("init") is not None and (n_given := as_source(given["init"], "init").n_rows) > budget // 2:
        budget, reason = budget + n_given, f"your {n_given:,} centres, and room for {budget} more"
    yield Choice("max_clusters", budget, reason)

    if n_particles < 2:
        yield Choice("min_support", 1, "there is only one particle")
    elif (support := round(n_particles / _PARTICLES_PER_SUPPORT)) <= 2:
        yield Choice("min_support", 2, "among so few particles, two that are alike are worth a cluster")
    else:
        reason = f"kinds under 1 in {_PARTICLES_PER_SUPPORT:,} particles are left to the search for rare ones"
        yield Choice("min_support", support, reason)
