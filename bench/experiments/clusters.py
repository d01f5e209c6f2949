"""An iteration over 100,000 spectra in thousands of clusters, against one of the fastest k-means."""

from collections.abc import Iterator

from bench import inputs, peers
from bench.experiments import Settings
from bench.figures import Figure
from bench.spectra import FILLING, fit, per_iteration, warm_up


def run(settings: Settings) -> Iterator[Figure]:
    X = inputs.spectra(2000 if settings.quick else 100_000)
    warm_up(settings, "numba")
    for budget in (150,) if settings.quick else (2500, 5000):
        results = [fit(X, settings, "numba", max_clusters=budget, **FILLING) for _ in range(2)]
        seconds = min(map(per_iteration, results))
        note = f"best of 2 fits; {len(results[0].counts):,} unmerged clusters at 0.9"
        yield Figure(f"K = {budget:,}: an iteration", seconds, "s", note=note)
        best = yield from peers.race(X, budget, settings.n_threads, 2, settings.quick)
        ratio, note = (best[1] / seconds, f"of {best[0].name}") if best else (None, "needs every peer")
        yield Figure(f"K = {budget:,}: times as fast as a peer iteration", ratio, target=(">=", 8), note=note)
