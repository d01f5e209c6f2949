"""MNIST at 0.9 and 0.79 against spherical k-means, in full and at equal coverage, beside the paper."""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from bench.data import MissingDataError, load_mnist
from bench.experiments import Settings
from bench.figures import Figure, Point
from bench.measures import Labels, agreement
from bench.spectra import fit
from bench.spherical import most_similar, spherical_kmeans

# The paper's figures, from its Results. It gives no coverage, and nothing there for K = 300.
_PAPER = {
    "FASC 0.9": {"purity": 99.51, "ARI": 0.9975, "NMI": 0.9881},
    "FASC 0.79": {"purity": 65.01, "ARI": 0.4668},
    "k-means 10": {"purity": 60.37, "ARI": 0.4426, "NMI": 0.5375},
    "k-means 1000": {"purity": 95.41, "ARI": 0.9029, "NMI": 0.8902},
}


def run(settings: Settings) -> Iterator[Figure]:
    try:
        images, digits = load_mnist()
    except MissingDataError as reason:
        yield Figure("MNIST", None, note=str(reason))
        return
    if settings.quick:
        images, digits = images[:500], digits[:500]
    yield Figure("rows", len(images), note="one seed; purity, ARI and NMI are of the clustered rows")

    n_clustered = {}
    for tau in (0.9, 0.79):
        options = {"similarity": "cosine", "tau_intra": tau, "max_clusters": 1000}
        labels = fit(images, settings, settings.backends[-1], **options).labels
        n_clustered[tau] = int(np.sum(labels >= 0))
        yield from _scores(f"FASC {tau}", labels, digits)
    for k in (10,) if settings.quick else (10, 300, 1000):
        with threadpool_limits(settings.n_threads):
            labels, cosines = spherical_kmeans(images, k)
        yield from _scores(f"k-means {k}", labels, digits)
        for tau, n_kept in n_clustered.items():
            yield from _scores(f"k-means {k}, cut as {tau}", most_similar(labels, cosines, n_kept), digits)


def _scores(method: str, labels: Labels, digits: Labels) -> Iterator[Figure]:
    found = agreement(labels, digits)
    for name, value, unit, note in (
        ("coverage", 100 * found.coverage, "%", f"{len(np.unique(labels[labels >= 0]))} clusters"),
        ("purity", 100 * found.purity, "%", ""),
        ("ARI", found.ari, "", ""),
        ("NMI", found.nmi, "", ""),
    ):
        yield Figure(f"{method}: {name}", value, unit, note=note, point=Point(name, "measured", method))
        if quoted := _PAPER.get(method, {}).get(name):
            yield Figure(
                f"{method}: the paper's {name}", quoted, unit, point=Point(name, "the paper's", method)
            )
