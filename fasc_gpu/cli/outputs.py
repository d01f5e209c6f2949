"""The output folder: its flags and its files."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fasc_gpu.io.folder import check_folder, write_folder

if TYPE_CHECKING:
    from fasc_gpu import Result


def _labels(result: Result, path: Path) -> None:
    from fasc_gpu.io.tables import write_labels

    write_labels(path, result.labels, result.similarities)


def _centers(result: Result, path: Path) -> None:
    from fasc_gpu.io.tables import write_centers

    write_centers(path, result.centers, result.counts)


_FILES: dict[str, Callable[[Result, Path], None]] = {
    "labels.csv": _labels,
    "centers.csv": _centers,
    "result.npz": lambda result, path: result.save(path),
}


def _folder(text: str) -> Path:
    if not text:  # Probably an unset shell variable, and Path would read it as ".".
        raise argparse.ArgumentTypeError("the folder's name is empty")
    return Path(text)


def add_arguments(parser: argparse.ArgumentParser, *, required: bool) -> None:
    text = f"folder for {', '.join(_FILES)}; made if missing"
    parser.add_argument("-o", "--output", metavar="DIR", type=_folder, required=required, help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in that folder")


def check(args: argparse.Namespace, inputs: Iterable[str] = ()) -> None:
    """Fail before a long run whose results could not be kept."""
    if args.output is None:
        return
    check_folder(args.output, _FILES, overwrite=args.overwrite)
    replaced = [args.output / name for name in _FILES if (args.output / name).exists()]
    for path in inputs:
        if any(old.samefile(path) for old in replaced):
            raise ValueError(f"{path} is an input and would be overwritten; choose another folder")


def deliver(args: argparse.Namespace, result: Result, summary: str) -> None:
    """Write the files if asked to, and only then print: a closed pipe must not cost the results."""
    if args.output is not None:
        writers = {name: partial(write, result) for name, write in _FILES.items()}
        write_folder(args.output, writers, overwrite=args.overwrite)
        summary += f"\n\nWrote {', '.join(_FILES)} to {args.output}"
    print(summary)
