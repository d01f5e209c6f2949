"""The particle types that `analyze` finds with no flags, on real campaigns and against a known truth.

The real particles have no labels. Their sizes are a witness, as no rule sees them.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.data import MissingDataError, data_path
from bench.experiments import Settings
from bench.figures import Figure, Point
from fasc_gpu.campaign.campaign import Campaign
from fasc_gpu.campaign.steps import run_analysis
from fasc_gpu.datasets import make_particles

AMBIENT, SEA_SPRAY = "atofms_milwaukee_peaks.csv.gz", "fates_study"
MINERALS_AND_SALTS = ("Dust", "Ca-rich", "Fe-rich", "Sea salt", "Na-rich")
CARBON = ("EC", "ECOC", "OC")

# Written apart from the tag's rule: lead that nobody would doubt, with all three isotopes and +208 on top.
PLAIN_LEAD = "rel(206:208) > 0.02 and area(208) > area(206) > 0 and area(208) > area(207) > 0"
PLAIN_LEAD += " and area(206:208) > 0.8 * area(200:214)"


def run(settings: Settings) -> Iterator[Figure]:
    options = {"n_threads": settings.n_threads, "backend": settings.backends[-1]}
    with tempfile.TemporaryDirectory() as scratch:
        peaks, truth = make_particles(500 if settings.quick else 20_000)
        yield from synthetic_figures(analyzed(peaks, Path(scratch, "synthetic"), **options), truth)
        for name, figures in ((AMBIENT, ambient_figures), (SEA_SPRAY, sea_spray_figures)):
            if settings.quick:
                yield Figure(name, None, note="not in a quick run")
                continue
            try:
                path = data_path(name)
            except MissingDataError as error:
                yield Figure(name, None, note=str(error))
            else:
                yield from figures(analyzed(path, Path(scratch, name), **options))


def analyzed(inputs: Any, folder: Path, **running: Any) -> Campaign:
    """With no flags, and without the report."""
    return run_analysis(inputs, folder, "auto", 3, False, {"progress": False, **running}, "", lambda _: None)


def synthetic_figures(campaign: Campaign, truth: Any) -> Iterator[Figure]:
    particles = campaign.particles
    found = particles["type"].astype(str)
    true = truth["type"].astype(str).replace({"Aged sea salt": "Sea salt"})
    common = ~true.isin(["junk", "rare"])
    same = found == true
    note = "the generator and the rules are both model-written, so this is no independent check"
    yield Figure("synthetic: given their true type", _percent(same[common]), "%", note=note)
    alike = same | (found.isin(CARBON) & true.isin(CARBON))
    yield Figure("synthetic: the same, with EC, ECOC and OC as one", _percent(alike[common]), "%")
    yield Figure("synthetic: junk given a type", _percent(found[true == "junk"] != "unclassified"), "%")
    for name in sorted(set(true[common])):
        point = Point("synthetic particles given their true type", "analyze", name)
        yield Figure(f"synthetic: {name} given its type", _percent(same[true == name]), "%", point=point)
    for tag in ("lead", "nitrate", "sulfate", "ammonium", "oxalate", "amine"):
        visible = truth[tag] & (truth["has_negative_ions"] | (tag in ("lead", "ammonium", "amine")))
        yield Figure(f"synthetic: {tag} found, where it can show", _percent(particles[tag][visible]), "%")
        yield Figure(f"synthetic: {tag} tags that are right", _percent(truth[tag][particles[tag]]), "%")
    yield from _outliers_by_size("synthetic", campaign)


def ambient_figures(campaign: Campaign) -> Iterator[Figure]:
    particles = campaign.particles
    types, sizes = particles["type"], particles["diameter_um"]
    yield Figure("ambient: clustered", _percent(particles["label"] >= 0), "%", (">=", 87))
    yield Figure("ambient: typed", _percent(types != "unclassified"), "%", (">=", 85))
    names = set(types) - {"unclassified"}
    yield Figure("ambient: types, at least", len(names), target=(">=", 5), note=", ".join(sorted(names)))
    yield Figure("ambient: types, at most", len(names), target=("<=", 15))
    medians = sizes.groupby(types, observed=True).median()
    ratio = medians.reindex(MINERALS_AND_SALTS).min() / medians.reindex(["EC", "OC"]).max()
    note = "the finest of those types against the coarser of EC and OC"
    yield Figure("ambient: median diameter, minerals and salts to carbon", float(ratio), "x", (">", 2), note)
    yield Figure("ambient: V-rich", _percent(types == "V-rich"), "%", ("<", 0.5))
    plain, lead = campaign.select(PLAIN_LEAD), particles["lead"]
    note = f"of {plain.sum()} with a plain isotope pattern"
    yield Figure("ambient: lead particles tagged", _percent(lead[plain]), "%", (">=", 100), note)
    yield Figure("ambient: tagged as lead", _percent(lead), "%", ("<", 1.5), f"{lead.sum()} particles")
    yield from _outliers_by_size("ambient", campaign)


def sea_spray_figures(campaign: Campaign) -> Iterator[Figure]:
    salt = campaign.particles["type"] == "Sea salt"
    # Noise is spread over the whole axis, while the ions of any particle crowd its light end.
    has_ions = campaign.select("rel(1:100) > 0.4 or rel(-1:-200) > 0.6")
    note = f"{100 - 100 * has_ions.mean():.0f}% of the spectra hold only noise"
    yield Figure("sea spray: sea salt", _percent(salt), "%", (">=", 80), note)
    yield Figure("sea spray: sea salt, of the spectra with ions", _percent(salt[has_ions]), "%")


def _outliers_by_size(title: str, campaign: Campaign) -> Iterator[Figure]:
    outliers = campaign.result.labels < 0
    for name, query in (("from 1 um up", "size >= 1"), ("below 1 um", "size < 1")):
        yield Figure(f"{title}: outliers {name}", _percent(outliers[campaign.select(query)]), "%")


def _percent(met: Any) -> float | None:
    return 100 * float(np.mean(met)) if len(met) else None
