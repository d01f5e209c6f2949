"""The `fasc-gpu` command."""

import argparse
import atexit
import gc
import os
import shlex
import subprocess
import sys
import textwrap
from collections.abc import Sequence
from importlib import import_module

from fasc_gpu._version import __version__
from fasc_gpu.cli import console
from fasc_gpu.runtime.progress import shown

# Each is a module with HELP, add_arguments(parser) and run(args). `main` loads them, to catch Ctrl-C.
COMMANDS = (
    "example",
    "analyze",
    "explore",
    "edit",
    "apply",
    "cluster",
    "sweep",
    "predict",
    "report",
    "convert",
    "demo",
    "doctor",
)


class _Help(argparse.HelpFormatter):
    def _split_lines(self, text: str, width: int) -> list[str]:
        """Keep names such as dual-cosine in one piece."""
        return textwrap.wrap(text, width, break_on_hyphens=False)


def build_parser() -> argparse.ArgumentParser:
    # No abbreviations: a script that used one would break when a similar flag is added.
    parser = argparse.ArgumentParser(
        prog="fasc-gpu",
        description="Sort mass spectra into particle types with FASC.",
        epilog="Start with `fasc-gpu example`. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(
            name, help=module.HELP, description=module.__doc__, allow_abbrev=False, formatter_class=_Help
        )
        module.add_arguments(command)
        command.add_argument("-v", "--verbose", action="store_true", help="log each step")
        command.set_defaults(run=module.run)
    return parser


@console.safe_streams()
def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if argv is None:
        # The process is ours. Python would end it by searching all that the libraries hold for cycles.
        atexit.register(gc.freeze)
    try:
        return _dispatch(argv)
    except KeyboardInterrupt:
        console.say("interrupted")
        return console.INTERRUPTED
    except (ValueError, TypeError, OSError) as error:
        # A mistake in a query is shown in its place, on lines of their own.
        console.say(f"error: {getattr(error, 'headline', None) or console.describe(error)}")
        for line in getattr(error, "excerpt", ()):
            console.say(f"    {line}")
        return console.MISTAKE
    except MemoryError as error:
        console.say(f"error: out of memory. {error}")
        return console.FAILURE
    except RuntimeError as error:
        from fasc_gpu.backends.cuda.probe import GpuError

        if not isinstance(error, GpuError | console.Failure):
            raise
        console.say(f"error: {console.describe(error)}")
        return console.FAILURE


def _dispatch(argv: Sequence[str] | None) -> int:
    from fasc_gpu.cli.inputs import attach_signed_values

    parser = build_parser()
    words = [os.fspath(word) for word in (sys.argv[1:] if argv is None else argv)]
    args = parser.parse_args(attach_signed_values(words))
    args.command_line = (subprocess.list2cmdline if sys.platform == "win32" else shlex.join)(
        [parser.prog, *words]
    )
    if "run" not in args:
        parser.print_help(sys.stderr)
        return console.MISTAKE
    with console.plain_messages(verbose=args.verbose), shown(getattr(args, "progress", None)):
        args.run(args)
    return console.output_status(wrote_files=any(getattr(args, name, None) for name in ("output", "folder")))
