"""Look at a campaign in the browser, and merge, split and name its types. INPUT is a folder that analyze
wrote; or a folder that cluster wrote, and then its inputs; or files, which are analysed first."""

from __future__ import annotations

import argparse
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fasc_gpu.campaign import folder as files
from fasc_gpu.cli import analyze, console, options, scheduler

if TYPE_CHECKING:
    from fasc_gpu.campaign.campaign import Campaign
    from fasc_gpu.explorer.starting import Start

HELP = "curate a campaign in the browser"

_WITHIN_RESULTS = "analysis"  # A folder of its own, so that `cluster` can still overwrite the results.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("serving").add_argument
    text = "on 127.0.0.1 (default: 8765, or any free one)"
    add("--port", metavar="N", type=options.whole_number, help=text)
    add("--no-browser", action="store_true", help="only print the address")
    analyze.add_arguments(parser)
    parser.usage = "%(prog)s INPUT... [--port N] [--no-browser] [the options of analyze]"
    parser.epilog = "Example: fasc-gpu explore out"


def run(args: argparse.Namespace) -> None:
    from fasc_gpu.campaign.building import RUNNING
    from fasc_gpu.runtime.checks import check_integer

    if missing := [name for name in ("starlette", "uvicorn", "plotly") if find_spec(name) is None]:
        raise console.Failure(
            f'explore needs {", ".join(missing)}. In the clone of fasc_gpu, run: pip install ".[explore]"'
        )
    from fasc_gpu.explorer.server import listen, serve
    from fasc_gpu.explorer.workspace import Workspace

    port = None if args.port is None else check_integer("--port", args.port, low=0, high=65535)
    given = _given(args)
    running = {name: given[name] for name in RUNNING if name in given}
    with listen(port) as listener, scheduler.connected(args):
        serve(Workspace(_subject(args, given, running), running), listener, browser=not args.no_browser)


def _given(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `analyze` that the flags set."""
    import fasc_gpu

    own = {"rules": None if args.rules.lower() == "none" else args.rules}
    own |= {"min_rare": args.min_rare, "overwrite": args.overwrite}
    own = {
        name: value for name, value in own.items() if value != (fasc_gpu.analyze.__kwdefaults__ or {})[name]
    }
    return own | analyze.reading_flags(args) | options.given(args)


def _subject(args: argparse.Namespace, given: dict[str, Any], running: dict[str, Any]) -> Campaign | Start:
    from fasc_gpu.campaign.building import folder_for
    from fasc_gpu.explorer.starting import Start
    from fasc_gpu.io.writers.folder import check_folder

    inputs, first = list(map(str, args.inputs)), Path(args.inputs[0])
    for path in inputs:
        Path(path).stat()
    if files.is_campaign(first):
        unused = [*inputs[1:], *map(options.flag, given.keys() - running.keys()), *["-o"] * bool(args.output)]
        if unused:
            raise ValueError(f"{first} has been analysed already, so {unused[0]} has no use. Leave it out.")
        return _opened(first)
    output = folder_for(inputs, args.output)
    if (first / files.RESULT).is_file():
        inputs, output = inputs[1:], (args.output or first / _WITHIN_RESULTS).absolute()
        if files.is_campaign(output) and not args.overwrite:
            if inputs or given.keys() - running.keys():
                console.say(f"{output} exists, so the inputs are not read again; --overwrite starts anew")
            return _opened(output, first)
        if not inputs:
            raise ValueError(
                f"{first} was written by cluster, and holds no spectra. Name its inputs after it, as in "
                f"`fasc-gpu explore {first} INPUT...`, with the same flags for reading."
            )
        given = {"result": str(first), **given}
    elif files.is_campaign(output) and not args.overwrite:
        raise ValueError(
            f"{output} holds an analysis already. Open it with `fasc-gpu explore {output}`, name another "
            "folder with -o, or pass --overwrite."
        )
    check_folder(output, files.MADE_BY_ANALYZE, overwrite=args.overwrite)
    return Start(inputs, output, given)


def _opened(folder: Path, results: Path | None = None) -> Campaign:
    import fasc_gpu

    if results and files.load_record(folder).labels_checksum != files.checksum(fasc_gpu.load(results).labels):
        raise ValueError(
            f"{folder} was made from other clusters than {results} holds now. Open that folder itself, or "
            "give the inputs and --overwrite to start again."
        )
    console.say(f"opening {folder}")
    return fasc_gpu.Campaign.open(folder)
