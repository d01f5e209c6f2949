"""What a result shows when it is printed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fasc_gpu.similarity.custom import describe

if TYPE_CHECKING:
    from fasc_gpu.result import Result

_SHOWN_CLUSTERS, _SHOWN_PEAKS = 10, 5


def as_text(result: Result) -> str:
    params, n_rows, n_clustered = result.params, len(result.labels), int(result.counts.sum())
    similarity = describe(given) if callable(given := params["similarity"]) else given
    lines = [
        f"FASC result: {len(result.counts):,} clusters hold {n_clustered:,} of {n_rows:,} rows "
        f"({n_clustered / n_rows:.1%}); {n_rows - n_clustered:,} outliers",
        f"  {similarity}, {params['rule'].upper()}, "
        f"tau_intra {params['tau_intra']:g}, tau_inter {params['tau_inter']:g}",
        f"  {result.stop_reason} after {result.n_iter} iterations, "
        f"{result.history['seconds'].sum():.2f} s on {result.backend}",
    ]
    if len(result.counts):
        what = "columns" if result.mz is None else "m/z"
        lines.append(f"  {'cluster':>7} {'rows':>12} {'share':>8}  strongest {what}")
    for number, count in enumerate(result.counts[:_SHOWN_CLUSTERS]):
        strength = np.abs(result.centers[number])
        peaks = [c for c in np.argsort(-strength, kind="stable")[:_SHOWN_PEAKS] if strength[c] > 0]
        names = [str(c) if result.mz is None else f"{result.mz[c]:+g}" for c in peaks]
        lines.append(f"  {number:>7} {count:>12,} {count / n_rows:>8.2%}  {', '.join(names)}")
    if len(rest := result.counts[_SHOWN_CLUSTERS:]):
        lines.append(f"  and {len(rest):,} more, of {rest[0]:,} down to {rest[-1]:,} rows")
    return "\n".join(lines)
