"""The fits of the experiments speed and dense on a GPU, against cuML's KMeans."""

from collections.abc import Iterator
from functools import partial

from bench import inputs
from bench.experiments import Settings, dense
from bench.figures import Figure
from bench.gpu import gpu_figures
from bench.workload import BUDGET, fit_spectra


def run(settings: Settings) -> Iterator[Figure]:
    if "cuda" not in settings.backends:
        yield Figure("whole fit on a GPU", None, note=settings.no_gpu)
        return
    sizes = (300, 32, 8) if settings.quick else (dense.N_ROWS, dense.N_COLUMNS, dense.N_CLUSTERS)
    cases = {
        "spectra": (fit_spectra, partial(inputs.spectra, 300 if settings.quick else 1_000_000), BUDGET),
        "dense": (partial(dense.fit, max_clusters=sizes[2]), partial(inputs.embeddings, *sizes), sizes[2]),
    }
    for name, (fit, make, n_clusters) in cases.items():
        for figure in gpu_figures(fit, make(), n_clusters, settings):
            yield figure._replace(name=f"{name}: {figure.name}")
