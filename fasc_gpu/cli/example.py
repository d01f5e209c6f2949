"""Write a week of synthetic particles as an instrument would export them, and analyze that file."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from fasc_gpu.cli import analyze, console, options
from fasc_gpu.cli.outputs import folder_name
from fasc_gpu.io.writers.folder import write_folder

HELP = "analyze a synthetic campaign, to see the whole path"

_PEAKS, _ANALYSIS, _MOST_PARTICLES = "peaks.csv", "analysis", 1_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "how many to make (default: %(default)s)"
    parser.add_argument("--particles", metavar="N", type=options.whole_number, default=20_000, help=text)
    text = f"the folder for {_PEAKS} and {_ANALYSIS}/ (default: %(default)s)"
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=folder_name, default=Path("fasc_example"), help=text
    )


def run(args: argparse.Namespace) -> None:
    from fasc_gpu.campaign import folder as files
    from fasc_gpu.campaign.steps import run_analysis
    from fasc_gpu.datasets import make_particles
    from fasc_gpu.io.writers.results import write_frame
    from fasc_gpu.runtime.checks import check_integer

    check_integer("--particles", args.particles, low=100, high=_MOST_PARTICLES)
    path, folder = args.output / _PEAKS, args.output / _ANALYSIS
    again = files.is_campaign(folder) and files.load_record(folder).command.startswith("fasc-gpu example")
    if not again and (path.exists() or folder.exists()):
        raise ValueError(
            f"{args.output} holds {_PEAKS} or {_ANALYSIS} of your own; name another folder with -o"
        )
    peaks, truth = make_particles(args.particles)
    write_folder(
        args.output, {_PEAKS: lambda to: write_frame(to, peaks.set_index("particle"))}, overwrite=True
    )
    console.say(
        f"wrote {args.particles:,} synthetic particles to {path}; now as in `fasc-gpu analyze {path}`"
    )
    try:
        campaign = run_analysis(path, folder, "auto", 3, True, {}, args.command_line, analyze.say)
    except BaseException:
        if not again:
            path.unlink()  # Otherwise the next try would take it for the user's own.
        raise
    found = campaign.particles["type"].to_numpy(str)
    # The built-in rules leave ageing to the tags.
    made_as = truth["type"].astype(str).replace("Aged sea salt", "Sea salt").to_numpy(str)
    if (named := found != "unclassified").any():
        right = np.mean(found[named] == made_as[named])
        print(f"{right:.1%} of the named particles have the type that they were made as.\n")
    analyze.finish(args, campaign)
