"""Cluster the spectra in one or more files, and write their labels, the centres and a report to a folder."""

from __future__ import annotations

import argparse
from typing import Any

import fasc_gpu
from fasc_gpu.analysis.reasons import budget_advice, polarity_advice
from fasc_gpu.api import default_options
from fasc_gpu.cli import console, inputs, options, outputs, scheduler
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.base import Source

HELP = "cluster the spectra in files, and draw a report"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o DIR [options]"
    parser.epilog = "Example: fasc-gpu cluster campaign.mat --similarity dual-cosine -o out"
    outputs.add_arguments(parser, required=True)
    inputs.add_arguments(parser)
    options.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    outputs.check(args, args.inputs)
    with console.exit_on_interrupt(), scheduler.connected(args):
        spool = options.spool(args)
        dataset = inputs.read(args.inputs, inputs.given(args), spool)
        # Before the run, so that an ambiguous date does not surface at the end of it.
        times, sizes, notes = inputs.times_and_sizes(dataset, spool)
        given = options.given(args, dataset.source.mz)
        console.say(_plan(dataset.source, given))
        result = fasc_gpu.cluster(dataset.source, **given)
    outputs.write_and_print(
        args, result, dataset._replace(notes=dataset.notes + notes), str(result), times, sizes
    )
    for advice in filter(None, (budget_advice(result), polarity_advice(result))):
        console.say(console.describe(advice))


def _plan(source: Source, given: dict[str, Any]) -> str:
    chosen = default_options() | given
    names = ("similarity", "polarity", "missing_polarity", "transform")
    score = make_score(source.n_columns, **{name: chosen[name] for name in names}, mz=source.mz)
    if not score.bipolar:
        return f"clustering by {score.name}, with no polarity split"
    _, split, end = score.layout.edges.tolist()
    basis = "in halves" if source.mz is None else "by the sign of m/z"
    basis = "as given" if "polarity" in given else basis
    return (
        f"clustering by {score.name}, with the polarities split {basis}: {split:,} + {end - split:,} columns"
    )
