"""Cluster the spectra in one or more files, and write their labels and the cluster centres to a folder."""

import argparse

import fasc_gpu
from fasc_gpu.cli import console, options, outputs

HELP = "cluster the spectra in .npy or .npz files"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o DIR [options]"
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help=".npy or .npz file (dense or SciPy sparse), one spectrum a row; several are stacked in order",
    )
    parser.add_argument("--variable", metavar="NAME", help="the array to read from a .npz that holds several")
    outputs.add_arguments(parser, required=True)
    options.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    outputs.check(args, args.inputs)
    with console.exit_on_interrupt():
        from fasc_gpu.sources import from_files

        given = options.given(args)
        source = from_files(args.inputs, variable=args.variable)
        console.say(f"clustering {source.n_rows:,} rows x {source.n_columns:,} columns")
        result = fasc_gpu.cluster(source, **given)
    outputs.deliver(args, result, str(result))
