"""Change the types and tags of a campaign that analyze wrote, or look at it. An edit goes into the folder's
log at once, and the tables and the report are then written again."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fasc_gpu.cli import analyze, options
from fasc_gpu.cli.outputs import folder_name

if TYPE_CHECKING:
    from fasc_gpu.campaign.campaign import Campaign

HELP = "name, merge, tag and split the types of an analysis"

_SELECTION = "cluster numbers as in 0,5,7, the name of a type, or a query such as 'rel(39) > 0.3'"
_TABLES_WITH = {"every": ("time",), "fractions": ("time", "diurnal", "size")}
_ACTIONS = {
    "assign": ("give a type to some particles; this also renames and merges types", "selection", "type"),
    "tag": ("give a tag to the particles that meet a query", "query", "name"),
    "untag": ("remove a tag", "name"),
    "recluster": ("cluster some particles again", "selection"),
    "undo": ("take back the last edit",),
    "redo": ("make the last undone edit again",),
    "log": ("list the edits",),
    "select": ("count the particles that meet a query, by type", "query"),
    "table": ("print a table, or save it or its figure", "name"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: fasc-gpu edit out assign 0,5,7 EC"
    parser.add_argument("folder", metavar="DIR", type=folder_name, help="a folder that analyze wrote")
    actions = parser.add_subparsers(title="actions", metavar="ACTION", dest="action", required=True)
    for name, (text, *arguments) in _ACTIONS.items():
        action = actions.add_parser(name, help=text, description=text, allow_abbrev=False)
        for argument in arguments:
            action.add_argument(
                argument, metavar=argument.upper(), help=_SELECTION if argument == "selection" else None
            )
        # Otherwise a selection that starts with the outliers, as in -1,4, is taken for a flag.
        action._negative_number_matcher = re.compile(r"-\.?\d")
        if name == "table":
            action.add_argument("--every", metavar="STEP", help="for the table time, as in 1h or 10min")
            action.add_argument("--fractions", action="store_true", help="the types' shares, not counts")
            action.add_argument(
                "-o", "--output", metavar="FILE", help="a .csv file, or .svg, .pdf or .png for the figure"
            )
        elif name not in ("log", "select"):
            text = "leave the tables and the report as they are; `fasc-gpu report` writes them later"
            action.add_argument("--no-report", action="store_true", help=text)
        if name == "recluster":
            options.add_arguments(action)
            for flag in action._actions:
                flag.help = flag.help and flag.help.partition(" (default:")[0]
            action.epilog = "What is not given stays as it was in the analysis."


def run(args: argparse.Namespace) -> None:
    from fasc_gpu.campaign.campaign import Campaign

    campaign = Campaign.open(args.folder)
    match args.action:
        case "log" | "select" | "table":
            _show(campaign, args)
            return
        case "assign":
            campaign.assign(_selection(args.selection), args.type)
        case "tag" | "untag":
            campaign.tag(getattr(args, "query", None), args.name)
        case "recluster":
            new = campaign.recluster(_selection(args.selection), **options.given(args, campaign.result.mz))
            if len(new) > 1:
                print(f"The new clusters are {new[0]} to {new[-1]}.")
            else:
                print(f"The new cluster is {new[0]}." if new else "No cluster formed.")
        case _:
            getattr(campaign, args.action)()
    print(campaign.log["description"].iloc[-1])
    if not args.no_report:
        analyze.finish(args, campaign)


def _selection(text: str) -> list[int] | str:
    return (
        [int(part) for part in text.split(",")] if re.fullmatch(r"\s*-?\d+\s*(,\s*-?\d+\s*)*", text) else text
    )


def _show(campaign: Campaign, args: argparse.Namespace) -> None:
    from fasc_gpu.io.writers.results import write_frame

    if args.action == "log":
        for number, at, edit, description, holds in campaign.log.itertuples():
            print(
                f"{number:>3}  {at}  {description}{'' if holds or edit in ('undo', 'redo') else ' (undone)'}"
            )
        return
    if args.action == "select":
        chosen, state = campaign.select(args.query), campaign._state
        print(f"{chosen.sum():,} of {len(chosen):,} particles ({chosen.mean():.2%})")
        counts = np.bincount(state.types[chosen])
        for code in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
            print(f"{counts[code]:>12,}  {state.type_names[code]}")
        return
    given = {name: value for name in ("every", "fractions") if (value := getattr(args, name))}
    for flag in given:
        if args.name not in _TABLES_WITH[flag]:
            raise ValueError(f"--{flag} is for {', '.join(_TABLES_WITH[flag])}, and not for {args.name}")
    if args.output is None:
        print(campaign.table(args.name, **given).to_string(float_format="{:.4g}".format, na_rep=""))
    elif args.output.lower().endswith(".csv"):
        write_frame(Path(args.output), campaign.table(args.name, **given))
    else:
        campaign.figure(args.name, args.output, **given)
