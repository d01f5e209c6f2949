"""The report's table of clusters. Its thumbnails are plain SVG, as Matplotlib would take minutes."""

from __future__ import annotations

from html import escape

import numpy as np

from fasc_gpu.analysis import page, style
from fasc_gpu.analysis.peaks import Axis, Peaks, axis_of, peaks_of, reach, scaled_apart
from fasc_gpu.analysis.tables import by_similarity
from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array

MOST_LISTED = 2000
_WIDTH, _HEIGHT, _MOST_STEMS, _BAR = 240, 40, 60, 4  # pixels, but for the count of stems


def cluster_table(result: Result) -> str:
    axis, histograms = axis_of(result), by_similarity(result)
    limits, lines = reach(axis, result.centers[:MOST_LISTED], apart=scaled_apart(result)), []
    for cluster, count in enumerate(result.counts[:MOST_LISTED].tolist()):
        peaks = peaks_of(result, axis, cluster)
        cells = (
            f"{cluster} {page.swatch(style.color(cluster))}",
            f"{count:,}",
            page.element("data", style.percent(count / len(result.labels))),
            peak_list(axis, peaks),
            small_spectrum(peaks, limits),
            _histogram(histograms.counts[cluster]),
        )
        lines.append(cells)
    unit = f"{'assumed ' * axis.assumed}m/z" if axis.is_mz else "columns"
    heads = (
        *("Cluster", "Rows", "Share", "Top peaks"),
        f"Centre, {unit} {max(limits[0], 0):.0f} to {min(limits[1], np.nanmax(np.abs(axis.places))):.0f}",
        f"Similarity, {histograms.edges[0]:.3g} to {histograms.edges[-1]:.3g}",
    )
    html = page.table(heads, lines)
    caption = "Each cluster's centre, and a histogram of its rows' similarities to it. Scroll for more."
    html += page.element(
        "p", caption if len(lines) > 12 else caption.removesuffix(" Scroll for more."), "aside"
    )
    if (rest := len(result.counts) - MOST_LISTED) > 0:
        html += page.element("p", f"Not listed: {style.counted(rest, 'smaller cluster')}.", "aside")
    return html


def peak_list(axis: Axis, peaks: Peaks, most: int = 6) -> str:
    """HTML for the tallest peaks, each with its ion if it has one."""
    return " ".join(
        f"<span>{escape(axis.name(place))} {page.element('small', peaks.ions.get(place, ''))}</span>"
        for place in peaks.top(most)
    )


def small_spectrum(peaks: Peaks, limits: tuple[float, float]) -> str:
    """An inline SVG of any spectrum's `find_peaks`, over a range from `reach`."""
    xs = (np.abs(peaks.places[:_MOST_STEMS]) - limits[0]) / (limits[1] - limits[0]) * _WIDTH
    middle = _HEIGHT // 2
    stems = list(zip(xs.tolist(), (-middle * peaks.heights[:_MOST_STEMS]).tolist(), strict=True))
    paths = {
        "base": f"M0 {middle}H{_WIDTH}",
        "up": "".join(f"M{x:.1f} {middle}v{y:.1f}" for x, y in stems if y < -0.2),
        "down": "".join(f"M{x:.1f} {middle}v{y:.1f}" for x, y in stems if y > 0.2),
    }
    return _svg(_WIDTH, paths)


def _histogram(counts: Array) -> str:
    tops = _HEIGHT - counts * (0.8 * _HEIGHT / counts.max(initial=1))
    outline = "".join(f"V{top:.1f}h{_BAR}" for top in tops.tolist())
    width = _BAR * len(counts)
    return _svg(width, {"base": f"M0 {_HEIGHT - 0.25}H{width}", "bars": f"M0 {_HEIGHT}{outline}V{_HEIGHT}z"})


def _svg(width: int, paths: dict[str, str]) -> str:
    drawn = "".join(f'<path class="{kind}" d="{path}"/>' for kind, path in paths.items() if path)
    return f'<svg width="{width}" height="{_HEIGHT}">{drawn}</svg>'
