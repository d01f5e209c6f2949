"""Read a campaign's files, cluster the particles, suggest types and tags, look for rare groups, and write
tables and a report. Each choice is printed with its reason, and a flag overrides it."""

from __future__ import annotations

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from fasc_gpu.cli import console, inputs, options, scheduler
from fasc_gpu.cli.outputs import folder_name
from fasc_gpu.io.chunks import ReadOptions

if TYPE_CHECKING:
    from fasc_gpu.campaign.campaign import Campaign
    from fasc_gpu.campaign.folder import Choice

HELP = "from files to named particle types and a report"

_CHOSEN = ("similarity", "missing_polarity", "max_clusters", "min_support", "patience", "rule", "tau_inter")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... [-o DIR] [options]"
    parser.epilog = "Example: fasc-gpu analyze july/ -o out"
    add_output(parser)
    add = parser.add_argument_group("types").add_argument
    text = (
        "a TOML file of rules for types and tags; aerosol, the built-in ones; or none (default: by the data)"
    )
    add("--rules", metavar="FILE", default="auto", help=text)
    text = "fewest particles in a rare group (default: %(default)s)"
    add("--min-rare", metavar="N", type=options.whole_number, default=3, help=text)
    inputs.add_arguments(parser)
    options.add_arguments(parser)
    for action in parser._actions:
        if action.dest in _CHOSEN:
            action.help = f"{str(action.help).partition(' (default:')[0]} (default: by the data)"


def add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("writing").add_argument
    text = "the folder to write (default: the first input's name with _analysis)"
    add("-o", "--output", metavar="DIR", type=folder_name, help=text)
    add("--overwrite", action="store_true", help="replace an earlier analysis in that folder")


def reading_flags(args: argparse.Namespace) -> dict[str, Any]:
    return {field.name: getattr(args, field.name) for field in fields(ReadOptions) if field.name in args}


def run(args: argparse.Namespace) -> None:
    from fasc_gpu.campaign.steps import run_analysis

    rules, flags = (
        None if args.rules.lower() == "none" else args.rules,
        reading_flags(args) | options.given(args),
    )
    # Ctrl-C is left to Python here, so that the unfinished folder is taken away.
    with scheduler.connected(args):
        campaign = run_analysis(
            args.inputs, args.output, rules, args.min_rare, args.overwrite, flags, args.command_line, say
        )
    finish(args, campaign)


def say(line: Choice | str) -> None:
    if isinstance(line, str):
        console.say(console.describe(line))
    else:
        flag = options.flag(line.option) + (
            "" if line.value is True else f" {'none' if line.value is None else line.value}"
        )
        console.say(f"chose {flag}: {console.describe(line.reason)}")


def finish(args: argparse.Namespace, campaign: Campaign) -> None:
    args.output = campaign.folder  # With files written, a closed pipe is no failure.
    try:
        report = campaign.write()
    except OSError as error:
        advice = f"The campaign itself is whole; `fasc-gpu report {campaign.folder}` writes them again."
        raise console.Failure(
            f"could not write the tables and the report ({console.describe(error)}). {advice}"
        ) from error
    print(f"{campaign}\n\nOpen {report}")
