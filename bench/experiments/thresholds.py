"""The whole archive at thresholds 0.7, 0.8, 0.9 and 0.95."""

from collections.abc import Iterator
from time import perf_counter

from bench.experiments import Settings
from bench.figures import Figure, Point
from bench.measures import coverage
from bench.spectra import first_rows, fit, origin, warm_up


def run(settings: Settings) -> Iterator[Figure]:
    X = first_rows(settings)
    yield Figure("rows", X.n_rows, note=f"{origin(settings)}, read from a store")
    yield Figure("the paper's whole fit", 5478, "s", note="41 iterations on its own hardware and data")
    for backend in settings.backends:
        warm_up(settings, backend)
        for tau in (0.7, 0.8, 0.9, 0.95):
            start = perf_counter()
            result = fit(X, settings, backend, tau_intra=tau)
            measures = (
                ("whole fit", perf_counter() - start, "s", ""),
                ("iterations", result.n_iter, "", result.stop_reason),
                ("clustered", 100 * coverage(result.labels), "%", ""),
                ("clusters", len(result.counts), "", ""),
            )
            del result
            for name, value, unit, note in measures:
                point = Point(name, backend, tau, "threshold")
                yield Figure(f"{backend}: {name} at {tau}", value, unit, note=note, point=point)
    if "cuda" not in settings.backends:
        yield Figure("cuda: whole fit", None, note=settings.no_gpu)
