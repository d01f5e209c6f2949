"""Convert spectra to a store: a folder that opens at once, whatever its size, wherever a file would."""

import argparse
import os

from fasc_gpu.cli import console, inputs, options
from fasc_gpu.cli.outputs import folder_name
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.reading import stream_files
from fasc_gpu.io.store import manifest, write_files
from fasc_gpu.runtime.progress import stage

HELP = "convert files to a store, for data that is large or read often"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o STORE [--append | --overwrite] [options]"
    parser.epilog = "Example: fasc-gpu convert july/ -o campaign.fasc"
    group = parser.add_argument_group("writing")
    text = "the folder to make, such as campaign.fasc"
    group.add_argument("-o", "--output", metavar="STORE", type=folder_name, required=True, help=text)
    add = group.add_mutually_exclusive_group().add_argument
    add("--append", action="store_true", help="add the rows to that store; it is made if missing")
    add("--overwrite", action="store_true", help="replace that store, once the new one is whole")
    inputs.add_arguments(parser)
    options.add_progress(options.add_group(parser, "running", [options.MEMORY_LIMIT]))


def run(args: argparse.Namespace) -> None:
    store, reading = os.fspath(args.output), inputs.given(args)
    if args.append and (args.output / manifest.MANIFEST).exists():
        old = manifest.load(store)
        reading = inputs.following(args, old.bin_width, old.reading, store)
        if any(args.output.samefile(path) for path in args.inputs):
            raise ValueError(f"{store} is an input, and would be appended to itself")
    spool = options.spool(args)
    stream = stream_files(args.inputs, reading, spool)
    # No exit_on_interrupt here: Ctrl-C should take the unfinished parts away.
    with stage(getattr(args, "progress", None), "Converting", "rows") as advance:
        how = {"append": args.append, "overwrite": args.overwrite, "advance": advance}
        parts = write_files(store, stream.chunks, stream.options, stream.notes, **how).parts
    try:
        inputs.read([store], ReadOptions(), spool)
    except (ValueError, OSError, MemoryError) as error:
        # An error here would invite a second try, which would append the rows twice.
        cause = console.describe(error) or "out of memory"
        console.say(f"warning: the rows were written, but {store} could not be opened afterwards ({cause})")
    n_bytes = sum(file.size for part in parts for file in part.files)
    print(f"{store} holds {sum(part.n_rows for part in parts):,} rows in {n_bytes / 1e6:,.1f} MB")
