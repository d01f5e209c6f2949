"""Give a later campaign the centres, types, tags and edits of an earlier one, and compare the two."""

import argparse

from fasc_gpu.cli import analyze, inputs, options, scheduler
from fasc_gpu.cli.outputs import folder_name

HELP = "give a later campaign the same types"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s EARLIER INPUT... [-o DIR] [options]"
    parser.epilog = "Example: fasc-gpu apply july_analysis august/ -o august_analysis"
    parser.add_argument("earlier", metavar="EARLIER", type=folder_name, help="a folder that analyze wrote")
    analyze.add_output(parser)
    inputs.add_arguments(parser)
    options.add_arguments(parser, speed_only=True)


def run(args: argparse.Namespace) -> None:
    from fasc_gpu.campaign.applying import run_apply
    from fasc_gpu.campaign.campaign import Campaign

    earlier, flags = Campaign.open(args.earlier), analyze.reading_flags(args) | options.given(args)
    with scheduler.connected(args):
        later = run_apply(
            earlier, args.inputs, args.output, args.overwrite, flags, args.command_line, analyze.say
        )
    analyze.finish(args, later)
