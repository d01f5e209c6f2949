"""A campaign's report: one HTML file that runs nothing and fetches nothing."""

from __future__ import annotations

from collections.abc import Mapping

from fasc_gpu.analysis import page
from fasc_gpu.campaign.figures import Picture, View
from fasc_gpu.campaign.report import clusters, diagnostics, evidence, methods, opening, types
from fasc_gpu.campaign.report.parts import CSS, Pictures


def make_report(view: View, pictures: Mapping[str, Picture]) -> bytes:
    """`pictures` holds the figures by the stems of their files."""
    shown, bias = Pictures(view, pictures), diagnostics.size_bias(view)
    sections = {
        "Types" if view.has_types else "Largest clusters": types.what(view, shown),
        "Comparison": types.comparison(view, shown),
        "Time": types.when(view, shown),
        "Size": types.how_large(view, shown),
        "Evidence for the names": evidence.evidence(view),
        "Tags": types.tags(view, shown),
        "Rare groups": clusters.rare_groups(view, shown),
        "Clusters" if view.has_types else "All clusters": clusters.all_clusters(view),
        "Methods": methods.methods(view),
        "Diagnostics": diagnostics.diagnostics(view, bias),
    }
    title = "Particle types" if view.has_types else "Clusters of particles"
    return page.document(title, opening.opening(view, bias), {k: v for k, v in sections.items() if v}, CSS)
