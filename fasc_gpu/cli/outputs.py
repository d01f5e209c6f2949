"""The output folder: its flags and its files."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import fasc_gpu
from fasc_gpu import Result
from fasc_gpu.campaign.folder import is_campaign
from fasc_gpu.cli import console
from fasc_gpu.io.reading import Dataset
from fasc_gpu.io.writers.folder import check_folder, write_folder
from fasc_gpu.runtime.arrays import Array

LABELS, CENTERS = "labels.csv", "centers.csv"
RESULT, DETAILS, REPORT = "result.npz", "details.npz", "report.html"
_PARQUET, _MAT = ("labels.parquet", "centers.parquet"), "clusters.mat"
_ALL = (LABELS, CENTERS, *_PARQUET, _MAT, RESULT, DETAILS, REPORT)

Writers = dict[str, Callable[[Path], object]]


def folder_name(text: str) -> Path:
    if not text:  # Probably an unset shell variable, and Path would read it as ".".
        raise argparse.ArgumentTypeError("the folder's name is empty")
    return Path(text)


def add_arguments(parser: argparse.ArgumentParser, *, required: bool, report: bool = True) -> None:
    names = [LABELS, CENTERS, *([RESULT, DETAILS, REPORT] if report else [])]
    add = parser.add_argument_group("writing").add_argument
    text = f"folder for {', '.join(names)}; made if missing"
    add("-o", "--output", metavar="DIR", type=folder_name, required=required, help=text)
    add("--overwrite", action="store_true", help="replace all earlier results in that folder")
    add("--parquet", action="store_true", help=f"also write {' and '.join(_PARQUET)}")
    add("--mat", action="store_true", help=f"also write {_MAT}, with the FASC authors' cC, cN and ptcIdx")
    if report:
        add("--no-report", action="store_true", help=f"skip {REPORT}; `fasc-gpu report` can draw it later")
        add("--embed", choices=("tsne", "umap"), help="add a map of a sample of the spectra to the report")
    else:
        parser.set_defaults(embed=None)


def check(args: argparse.Namespace, inputs: Iterable[str | Path] = ()) -> None:
    """Fail before a long run whose results could not be kept."""
    if args.output is None:
        if wanted := [name for name in ("parquet", "mat", "embed") if getattr(args, name)]:
            raise ValueError(f"--{wanted[0]} needs a folder to write to; add -o DIR")
        return
    if is_campaign(args.output):
        raise ValueError(
            f"{args.output} holds an analysis, whose types and edits would be lost; choose another folder"
        )
    check_folder(args.output, _ALL, overwrite=args.overwrite)
    if "checkpoint" in args:
        checkpoint, folder = Path(args.checkpoint).resolve(), args.output.resolve()
        if any(_same_name(checkpoint, path) for path in (folder, *(folder / name for name in _ALL))):
            raise ValueError(
                f"the results would replace the checkpoint {args.checkpoint}; give it another name"
            )
        if _same_name(checkpoint.parent, folder):
            folder.mkdir(parents=True, exist_ok=True)
    protect_inputs(args.output, _ALL, inputs)
    if args.embed:
        from fasc_gpu.analysis.embedding_libraries import require

        require(args.embed)


def protect_inputs(folder: Path, names: Iterable[str], inputs: Iterable[str | Path]) -> None:
    """Refuse to write these files into `folder` if that would replace an input, or add to one."""
    replaced = [folder / name for name in names if (folder / name).exists()]
    for path in inputs:
        if any(old.samefile(path) for old in replaced):
            raise ValueError(f"{path} is an input and would be overwritten; choose another folder")
        if folder.exists() and folder.samefile(path):
            raise ValueError(f"{path} is an input, and results in it would pass for spectra; choose another")


def _same_name(one: Path, other: Path) -> bool:
    """For files that may not exist yet. Paths know that Windows ignores case, but not that macOS does."""
    return one == other or (sys.platform == "darwin" and str(one).casefold() == str(other).casefold())


def tables(
    args: argparse.Namespace, result: Result, data: Dataset, labels: Array, similarities: Array, counts: Array
) -> Writers:
    """The files that describe how these rows fall into the result's clusters."""
    from fasc_gpu.io.writers.results import write_centers, write_labels, write_mat

    rows = partial(write_labels, labels=labels, similarities=similarities, metadata=data.metadata)
    centers = partial(
        write_centers, centers=result.centers, counts=counts, mz=result.mz, names=data.source.names
    )
    writers: Writers = {LABELS: rows, CENTERS: centers}
    if args.parquet:
        writers |= dict(zip(_PARQUET, (rows, centers), strict=True))
    if args.mat:
        writers[_MAT] = partial(write_mat, labels=labels, centers=result.centers, counts=counts, mz=result.mz)
    return writers


def write(args: argparse.Namespace, writers: Writers) -> list[str]:
    """Replace the whole earlier set, so that no old report is left beside new labels."""
    write_folder(args.output, writers, overwrite=args.overwrite, stale=_ALL)
    return list(writers)


def list_written(args: argparse.Namespace, names: Iterable[str]) -> str:
    return f"Wrote {', '.join(names)} to {args.output}"


def write_and_print(
    args: argparse.Namespace,
    result: Result,
    data: Dataset,
    summary: str,
    times: Array | None = None,
    sizes: Array | None = None,
) -> None:
    """Write the labels, then draw, and only then print: neither a figure nor a closed pipe may cost them."""
    if args.output is None:
        print(summary)
        return
    writers = tables(args, result, data, result.labels, result.similarities, result.counts)
    wrote, failures = write(args, writers | {RESULT: result.save}), list[str]()

    def add(name: str, writer: Callable[[Path], object]) -> None:
        write_folder(args.output, {name: writer}, overwrite=args.overwrite)
        wrote.append(name)

    embedding = details = None
    if args.embed:
        with _noting_failure("the map", failures), console.exit_on_interrupt():
            console.say(f"mapping a sample with {args.embed}")
            shared = {name: getattr(args, name) for name in ("backend", "random_state") if name in args}
            if shared.get("backend") == "dask":  # a sample is too small to share out
                del shared["backend"]
            embedding = fasc_gpu.embed(data.source, result, args.embed, **shared)
    with _noting_failure(DETAILS, failures):
        from fasc_gpu.analysis.details import collect

        notes = [console.describe(note) for note in data.notes]
        details = collect(
            result, data.source, times=times, sizes=sizes, inputs=data.files, notes=notes, embedding=embedding
        )
        add(DETAILS, details.save)
    if not args.no_report:
        with _noting_failure(REPORT, failures):
            from fasc_gpu.analysis.report import write_report

            add(REPORT, lambda path: write_report(path, result, details))
    print(f"{summary}\n\n{list_written(args, wrote)}")
    if failures:
        raise console.Failure(f"{' '.join(failures)} The labels and centres are complete.")


@contextmanager
def _noting_failure(what: str, failures: list[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        logging.getLogger("fasc_gpu").info("While making %s:", what, exc_info=True)
        failures.append(f"could not make {what} ({console.describe(error) or type(error).__name__}).")
