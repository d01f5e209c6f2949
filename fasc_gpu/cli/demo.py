"""Cluster synthetic single-particle spectra, and compare the clusters with the types that generated them."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fasc_gpu
from fasc_gpu.cli import console, options, outputs, scheduler
from fasc_gpu.io.reading import Dataset
from fasc_gpu.run.inputs import as_source
from fasc_gpu.sources.axis import parse_axis

HELP = "cluster synthetic spectra, to see it work"

_BYTES_PER_ROW = 1000  # About 60 peaks of 8 bytes, held twice: as generated and as prepared.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [--rows N] [-o DIR] [options]"
    parser.add_argument(
        "--rows",
        metavar="N",
        type=options.whole_number,
        default=200_000,
        help="spectra to generate (default: %(default)s)",
    )
    outputs.add_arguments(parser, required=False)
    options.add_arguments(parser, similarity="dual-cosine")


def run(args: argparse.Namespace) -> None:
    _check_rows(args.rows)
    outputs.check(args)
    with console.exit_on_interrupt(), scheduler.connected(args):
        from fasc_gpu.datasets import TRACERS, make_spectra

        mz = parse_axis("1:300,-1:-300")
        given = options.given(args, mz)
        console.say(f"generating and clustering {args.rows:,} synthetic spectra")
        X, types = make_spectra(args.rows)
        source = as_source(X)
        source.mz = mz
        result = fasc_gpu.cluster(source, **given)
    data = Dataset(
        source, None, [], [f"Synthetic spectra, from fasc_gpu.datasets.make_spectra({args.rows})."]
    )
    summary = f"{result}\n\n{compare(result.labels, types, TRACERS)}"
    if args.output is None:
        summary += "\n\nAdd -o DIR to get the labels and a report."
    outputs.write_and_print(args, result, data, summary)


def _check_rows(n_rows: int) -> None:
    if n_rows < 1:
        raise ValueError(f"--rows must be at least 1, not {n_rows}")
    import psutil

    memory = psutil.virtual_memory().total
    # Rows are generated block by block, so no allocation would fail before the machine was full.
    if memory < n_rows * _BYTES_PER_ROW:
        raise ValueError(
            f"--rows {n_rows} will not fit in this machine's {memory / 1e9:.0f} GB of memory; "
            f"a million rows need about {_BYTES_PER_ROW / 1e3:g} GB"
        )


def compare(labels: NDArray[Any], types: NDArray[Any], tracers: Iterable[int]) -> str:
    """Describe how `labels` match the true `types`. In both, -1 is a row that belongs nowhere."""
    tracers = list(tracers)
    n_types = max(int(types.max()), *tracers) + 1
    real = (labels >= 0) & (types >= 0)
    table = np.zeros((int(labels.max()) + 1, n_types), np.int64)  # Clusters by types, without junk.
    np.add.at(table, (labels[real], types[real]), 1)
    sizes = np.bincount(labels[labels >= 0])

    purity = f"{table.max(axis=1).sum() / sizes.sum():.2%}" if sizes.any() else "undefined"
    lines = [f"Against the true types: coverage {sizes.sum() / len(labels):.2%}, purity {purity}"]
    for tracer in tracers:
        total, held = int((types == tracer).sum()), table[:, tracer]
        own = np.where(2 * held > sizes, held, 0)  # Found means a cluster in which it is the majority.
        if not total:
            verdict = "absent from so small a sample"
        elif own.any():
            cluster = own.argmax()
            verdict = f"cluster {cluster} holds {held[cluster]:,} of them among its {sizes[cluster]:,} rows"
        else:
            verdict = "no cluster of its own"
        lines.append(f"  tracer {tracer} ({total:,} rows, {total / len(types):.3%}): {verdict}")
    return "\n".join(lines)
