"""Cluster the spectra at several thresholds and compare the outcomes, to help choose --tau."""

from __future__ import annotations

import argparse
import csv
from pathlib import Path

import fasc_gpu
from fasc_gpu.api import default_options
from fasc_gpu.cli import console, inputs, options, outputs, scheduler
from fasc_gpu.io.writers.folder import check_folder, write_folder
from fasc_gpu.similarity import SCORES
from fasc_gpu.thresholds import Table

HELP = "compare several thresholds, in a table and a plot"

_TAUS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95)
_TABLE, _FIGURE = "sweep.csv", "sweep.svg"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... [--taus T,T,...] [-o DIR] [options]"
    parser.epilog = "Example: fasc-gpu sweep campaign.mat --similarity dual-cosine --taus 0.6,0.7,0.8 -o out"
    text = f"the thresholds, each used as --tau-intra (default: {','.join(map(str, _TAUS))})"
    parser.add_argument("--taus", metavar="T", type=options.numbers, nargs="+", help=text)
    add = parser.add_argument_group("writing").add_argument
    text = f"folder for {_TABLE} and {_FIGURE}; made if missing"
    add("-o", "--output", metavar="DIR", type=outputs.folder_name, help=text)
    add("--overwrite", action="store_true", help="replace an earlier sweep in that folder")
    inputs.add_arguments(parser)
    options.add_arguments(parser, without=("tau", "tau_intra", "checkpoint"))


def run(args: argparse.Namespace) -> None:
    if args.output is not None:
        check_folder(args.output, (_TABLE, _FIGURE), overwrite=args.overwrite)
        outputs.protect_inputs(args.output, (_TABLE, _FIGURE), args.inputs)
    with console.exit_on_interrupt(), scheduler.connected(args):
        source = inputs.read(args.inputs, inputs.given(args), options.spool(args)).source
        given = options.given(args, source.mz)
        table = fasc_gpu.sweep(source, _taus(args), **given)
    budget = (default_options() | given)["max_clusters"]
    if isinstance(budget, int) and len(full := table["tau"][table["clusters"] >= budget]):
        console.say(
            f"The budget is full at {', '.join(f'{tau:g}' for tau in full)}, and may limit the coverage. "
            "A larger --max-clusters shows what the threshold alone does."
        )
    if args.output is None:
        print(table)
        return
    writers: outputs.Writers = {
        _TABLE: lambda path: _write_table(path, table),
        _FIGURE: lambda path: _write_figure(path, table),
    }
    write_folder(args.output, writers, overwrite=args.overwrite)
    print(f"{table}\n\n{outputs.list_written(args, writers)}")


def _taus(args: argparse.Namespace) -> list[float]:
    if args.taus is not None:
        return [tau for given in args.taus for tau in given]
    # Not every score reaches 1.
    name = getattr(args, "similarity", "").lower()
    highest = next((score.highest for score in SCORES.values() if name in (score.name, *score.aliases)), 1)
    return [tau * highest for tau in _TAUS]


def _write_table(path: Path, table: Table) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        lines = zip(*(column.tolist() for column in table.values()), strict=True)
        csv.writer(file, lineterminator="\n").writerows([list(table), *lines])


def _write_figure(path: Path, table: Table) -> None:
    from fasc_gpu.analysis import page, plot_quality

    with page.drawing():
        figure = page.new_figure(3.8, 6.4, left=0.7, top=0.55)
        plot_quality.sweep(table, ax=figure.add_subplot())
        path.write_bytes(page.as_svg(figure))
