"""How often `find_rare` finds a tracer of 10, 8 or 6 rows in 1,000,000, and what chance alone makes.

Two fits each have 50 different tracers of each size planted, and a third has none. A tracer is found if one
group has at least three of its rows, and they are more than half of that group. Tracers that the fit itself
gave such a cluster are left out. The spectra are always synthetic, as their true types must be known.
"""

from collections.abc import Iterator

import numpy as np

from bench.experiments import Settings
from bench.figures import Figure, Point
from bench.planting import fit_and_search, holders, make_tracers, time_figures, warm_up
from fasc_gpu.datasets import make_spectra
from fasc_gpu.runtime.arrays import stack

SIZES = (10, 8, 6)


def run(settings: Settings) -> Iterator[Figure]:
    n_rows, n_each, seeds = (1500, 2, [1]) if settings.quick else (1_000_000, 50, [1, 2])
    X, true_types = make_spectra(n_rows)
    warm_up(settings)
    planted, sizes, held, novelty = list(SIZES) * n_each, [], [], []
    for seed in seeds:
        rows, types = make_tracers(planted, seed)
        result, groups, *_ = outcome = fit_and_search(stack([X, rows]), settings)
        yield from time_figures(f"tracers of seed {seed}", outcome)
        missed = holders(result.labels[n_rows:], result.counts, types)[0] < 0
        group, n_held = holders(groups.labels[n_rows:], groups.counts, types)
        sizes += np.compress(missed, planted).tolist()
        held += n_held[missed].tolist()
        novelty += groups.novelty[group[missed & (group >= 0)]].tolist()
    for size in SIZES:
        own = np.compress(np.equal(sizes, size), held)
        if len(own) == 0:
            yield Figure(f"tracers of {size} rows: found", None, note="the fit clustered them all")
            continue
        note = f"{np.count_nonzero(own)} of the {len(own)} that the fit missed"
        point = Point("tracers found", "find_rare", f"{size} rows")
        yield Figure(f"tracers of {size} rows: found", 100 * np.mean(own > 0), "%", (">=", 90), note, point)
        yield Figure(
            f"tracers of {size} rows: with at least half their rows", 100 * np.mean(2 * own >= size), "%"
        )
    if novelty:
        note = f"nine in ten are above {np.quantile(novelty, 0.1):.2f}"
        yield Figure("tracers found: median novelty", float(np.median(novelty)), note=note)

    _, groups, *_ = outcome = fit_and_search(X, settings)
    yield from time_figures("nothing planted", outcome)
    grouped = groups.labels >= 0
    n_junk = np.bincount(groups.labels[grouped], true_types[grouped] < 0, len(groups.counts))
    yield Figure("chance: groups", len(groups.counts), note=f"among {groups.n_searched:,} outliers searched")
    note = "the others are stray rows of the known types"
    yield Figure("chance: groups that are mostly junk", int(np.sum(2 * n_junk > groups.counts)), note=note)
    for least in (0.5, 0.6, 0.7):
        yield Figure(f"chance: groups of novelty above {least}", int(np.sum(groups.novelty > least)))
