"""Label later spectra with the clusters of an earlier run, without moving any centre. Columns are matched
by m/z or by name, and the files are aligned and trimmed as that run's were."""

import argparse
from pathlib import Path

import numpy as np

import fasc_gpu
from fasc_gpu.cli import console, inputs, options, outputs, scheduler
from fasc_gpu.result import file_in
from fasc_gpu.runtime.arrays import spans
from fasc_gpu.sources.combined import reordered

HELP = "label later spectra with saved centres"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT INPUT... -o DIR [options]"
    parser.epilog = "Example: fasc-gpu predict july/result.npz august.csv -o august"
    parser.add_argument("result", metavar="RESULT", type=Path, help="a run's result.npz, or its folder")
    outputs.add_arguments(parser, required=True, report=False)
    inputs.add_arguments(parser)
    options.add_arguments(parser, speed_only=True)


def run(args: argparse.Namespace) -> None:
    if (args.output / outputs.RESULT).exists():
        raise ValueError(f"{args.output} holds a run, whose labels would be lost; choose another folder")
    saved = Path(file_in(args.result))
    outputs.check(args, [saved, *args.inputs])
    with console.exit_on_interrupt(), scheduler.connected(args):
        result = fasc_gpu.load(saved)
        reading = inputs.following(args, result._bin_width, result._reading, str(args.result))
        dataset = inputs.read(args.inputs, reading, options.spool(args))
        if dataset.source.mz is None:  # The centres are written under this source's column names.
            source = reordered(dataset.source, dataset.source.names or (), result.names)
            dataset = dataset._replace(source=source)
        if (result.mz is None) != (dataset.source.mz is None):
            console.say("warning: only one side has an m/z axis, so columns are matched by their order")
        labels, similarities = result._assign(dataset.source, **options.given(args))
        counts = np.zeros_like(result.counts)
        for span in spans(len(labels), 2**18):
            counts += np.bincount(labels[span] + 1, minlength=len(counts) + 1)[1:]
    wrote = outputs.write(args, outputs.tables(args, result, dataset, labels, similarities, counts))
    held = int(counts.sum())
    print(
        f"{np.count_nonzero(counts):,} of {len(counts):,} clusters hold {held:,} of {len(labels):,} rows "
        f"({held / len(labels):.1%}); {len(labels) - held:,} outliers\n\n{outputs.list_written(args, wrote)}"
    )
