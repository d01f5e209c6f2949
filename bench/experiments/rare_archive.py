"""Whether `find_rare` finds a tracer of 12 rows among 12,371,204 in a store, under memory_limit="4GB".

Twenty different tracers are planted, so that one fit gives a rate. "Found" is as in the experiment `rare`.
"""

from collections.abc import Iterator

import numpy as np

from bench import archive
from bench.experiments import Settings
from bench.figures import Figure
from bench.planting import fit_and_search, holders, make_tracers, time_figures, warm_up
from fasc_gpu.run.inputs import as_source
from fasc_gpu.sources.combined import JoinedSource

SIZE = 12


def run(settings: Settings) -> Iterator[Figure]:
    store = archive.first_rows(1500, quick=True) if settings.quick else as_source(archive.store())
    rows, types = make_tracers([SIZE] * (2 if settings.quick else 20), seed=3)
    warm_up(settings)
    outcome = fit_and_search(JoinedSource([store, as_source(rows)]), settings, memory_limit="4GB")
    yield from time_figures("store", outcome)
    result, groups, *_ = outcome
    missed = holders(result.labels[store.n_rows :], result.counts, types)[0] < 0
    group, held = holders(groups.labels[store.n_rows :], groups.counts, types)
    if missed.any():
        note = f"of the {missed.sum()} that the fit missed; rows held: {' '.join(map(str, held[missed]))}"
        yield Figure(f"tracers of {SIZE} rows: found", 100 * np.mean(held[missed] > 0), "%", (">=", 90), note)
    else:
        yield Figure(f"tracers of {SIZE} rows: found", None, note="the fit clustered them all")
    if (group >= 0).any():
        yield Figure("tracers found: median rank by novelty", float(np.median(group[group >= 0] + 1)))
    others = np.delete(groups.novelty, group[group >= 0])
    yield Figure("other groups", len(others), note=f"among {groups.n_searched:,} outliers searched")
    for least in (0.5, 0.6, 0.7):
        yield Figure(f"other groups of novelty above {least}", int(np.sum(others > least)))
