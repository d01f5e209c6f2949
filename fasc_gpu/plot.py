"""Matplotlib figures of a result. Each function draws on `ax`, or on a new figure, and returns the axes."""

from fasc_gpu.analysis.details import collect
from fasc_gpu.analysis.plot_quality import (
    blending,
    cluster_curve,
    convergence,
    outlier_curve,
    outlier_reasons,
    similarities,
    sweep,
)
from fasc_gpu.analysis.plot_rows import embedding, sizes, times
from fasc_gpu.analysis.plot_spectra import atlas, census, spectrum
from fasc_gpu.analysis.report import write_report

__all__ = [
    "atlas",
    "blending",
    "census",
    "cluster_curve",
    "collect",
    "convergence",
    "embedding",
    "outlier_curve",
    "outlier_reasons",
    "similarities",
    "sizes",
    "spectrum",
    "sweep",
    "times",
    "write_report",
]
