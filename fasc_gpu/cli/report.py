"""Draw report.html again from the results saved in a folder. The spectra are not needed."""

import argparse
from pathlib import Path

import fasc_gpu
from fasc_gpu.cli import console
from fasc_gpu.cli.outputs import DETAILS, REPORT, RESULT, folder_name
from fasc_gpu.io.writers.folder import check_folder, write_folder

HELP = "redraw the report from saved results"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=folder_name,
        help=f"written by analyze, cluster or demo; its {REPORT} is replaced",
    )


def run(args: argparse.Namespace) -> None:
    folder: Path = args.folder.parent if args.folder.name == RESULT else args.folder
    from fasc_gpu.campaign.folder import is_campaign

    if is_campaign(folder):
        print(f"Wrote {fasc_gpu.Campaign.open(folder).write()}, and the tables and figures beside it")
        return
    if not (folder / RESULT).is_file():
        raise ValueError(f"{folder} holds no {RESULT}; name a folder that `fasc-gpu cluster` wrote")
    check_folder(folder, [REPORT], overwrite=True)

    from fasc_gpu.analysis.details import load
    from fasc_gpu.analysis.report import write_report

    result, details = fasc_gpu.load(folder / RESULT), None
    if (folder / DETAILS).exists():
        details = load(folder / DETAILS)
    else:
        console.say(f"warning: there is no {DETAILS}, so the figures that need the spectra are left out")
    write_folder(folder, {REPORT: lambda path: write_report(path, result, details)}, overwrite=True)
    print(f"Wrote {folder / REPORT}")
