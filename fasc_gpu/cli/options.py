"""The options of `cluster()` as flags. The defaults and the checks stay in the library."""

import argparse
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

import fasc_gpu
from fasc_gpu.api import default_options
from fasc_gpu.io.archive import is_saved_result
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.scratch import Scratch, parse_size
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.similarity import SCORES
from fasc_gpu.sources.combined import on_axis

_T = TypeVar("_T")

_DENSITY_FUNCTIONS = ("linear", "sqrt", "log1p")


def _expecting(expected: str, parse: Callable[[str], _T]) -> Callable[[str], _T]:
    def convert(text: str) -> _T:
        try:
            return parse(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}") from None

    return convert


def _or_none(parse: Callable[[str], _T]) -> Callable[[str], _T | None]:
    return lambda text: None if text.lower() == "none" else parse(text)


def _schedule(text: str) -> int | list[int]:
    if re.search(r",0\d", text):  # "1,000" is a thousand to its author, not a schedule.
        raise ValueError(text)
    return [int(part) for part in text.split(",")] if "," in text else int(text)


def _polarity(text: str) -> int | tuple[range, range]:
    if ":" not in text:
        return int(text)
    (a, b), (c, d) = (map(int, part.split(":")) for part in text.split(","))
    return range(a, b), range(c, d)


def _density_function(name: str) -> Callable[..., Any] | None:
    if name not in _DENSITY_FUNCTIONS:
        raise ValueError(name)
    return None if name == "linear" else getattr(np, name)


whole_number = _expecting("a whole number", int)
number = _expecting("a number", float)
numbers = _expecting("numbers such as 0.7,0.8", lambda text: [float(part) for part in text.split(",")])
_limit = _expecting("a whole number or none", _or_none(int))


class Option(NamedTuple):
    name: str
    metavar: str
    parse: Callable[[str], Any]
    help: str


MEMORY_LIMIT = Option(
    "memory_limit",
    "SIZE",
    _or_none(str),
    "such as 2GB; what does not fit goes to disk (default: what is free)",
)
_SCHEDULER = Option("scheduler", "ADDRESS", str, "of a Dask cluster, as in tcp://node:8786; implies dask")
_SPEED = "speed (these never change the result)"
_GROUPS = {
    "similarity": [
        Option("similarity", "NAME", str, "one of {scores}; dual-cosine suits two polarities"),
        Option("tau", "T", number, "set both thresholds; the next two flags override it"),
        Option("tau_intra", "T", number, "least similarity of a row to its centre"),
        Option("tau_inter", "T", number, "centres this similar are merged (default: --tau-intra)"),
        Option(
            "polarity",
            "COLUMNS",
            _expecting("a column such as 300, or two ranges such as 0:300,300:600", _polarity),
            "for dual-cosine: the first column of the second polarity, or positive and negative ranges as in "
            "0:300,300:600; columns count from 0 and a range excludes its end "
            "(default: by the sign of m/z, else two halves)",
        ),
        Option("missing_polarity", "MODE", str, "outlier, or match to let two empty polarities agree"),
        Option("transform", "NAME", _or_none(str), "sqrt or log1p, applied before normalising"),
    ],
    "clusters": [
        Option(
            "max_clusters",
            "K",
            _expecting("a number such as 1000, a schedule such as 100,75,50, or none", _or_none(_schedule)),
            "the budget: a number, one per iteration as in 100,75,50 (the last holds), or none",
        ),
        Option("min_support", "N", whole_number, "fewest rows in a cluster"),
        Option("rule", "RULE", str, "a row joins the largest centre it fits (dass) or the closest (sf)"),
        Option("density_weight", "W", number, "weight of a cluster's size under dass"),
        Option(
            "density_function",
            "NAME",
            _expecting(f"one of {', '.join(_DENSITY_FUNCTIONS)}", _density_function),
            f"how size counts under dass: {', '.join(_DENSITY_FUNCTIONS)} (default: linear)",
        ),
        Option("n_seeds", "N", _limit, "most centres seeded in the first iteration"),
        Option("init", "FILE", str, "start from the centres in an array file or an earlier result.npz"),
        Option("random_state", "SEED", whole_number, "seed for sampling candidate centres"),
    ],
    "stopping": [
        Option("max_iter", "N", whole_number, "most iterations"),
        Option("tol", "SHARE", number, "least gain in the share of rows clustered that counts"),
        Option("patience", "N", _limit, "iterations without a gain before stopping, or none"),
        Option("checkpoint", "FILE", str, "saved after each iteration; the same command resumes from it"),
    ],
    _SPEED: [
        Option(
            "backend", "NAME", str, "auto, numpy, numba, cuda, cuda:N for GPU number N, cuda:all, or dask"
        ),
        Option("n_threads", "N", _limit, "threads (default: the CPUs this process may use)"),
        Option("batch_size", "N", _limit, "rows handled at a time"),
        MEMORY_LIMIT,
        _SCHEDULER,
    ],
}
NAMES = [option.name for group in _GROUPS.values() for option in group if option is not _SCHEDULER] + [
    "progress"
]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_group(
    parser: argparse.ArgumentParser, title: str, options: Iterable[Option]
) -> argparse._ArgumentGroup:
    """A flag that is not given stays out of the namespace, so that the library's default holds."""
    group = parser.add_argument_group(title)
    for name, metavar, parse, text in options:
        group.add_argument(flag(name), metavar=metavar, type=parse, default=argparse.SUPPRESS, help=text)
    return group


def add_arguments(
    parser: argparse.ArgumentParser,
    *,
    speed_only: bool = False,
    without: Collection[str] = (),
    **presets: object,
) -> None:
    """Add the flags. `presets` are the options that this command sets unless they are given."""
    defaults = default_options() | presets

    def explained(option: Option) -> Option:
        text, default = option.help.format(scores=", ".join(SCORES)), defaults.get(option.name)
        return option._replace(help=text if default is None else f"{text} (default: {default})")

    for title in [_SPEED] if speed_only else _GROUPS:
        group = add_group(parser, title, (explained(o) for o in _GROUPS[title] if o.name not in without))
    add_progress(group)
    parser.set_defaults(**presets)


def add_progress(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        default=argparse.SUPPRESS,
        help="show a progress bar (default: on a terminal, once the run is long)",
    )


def spool(args: argparse.Namespace) -> "Spool":
    """Room for reading. The limit is for the whole process, so the run counts what this has taken."""
    return Spool(Scratch(parse_size(getattr(args, "memory_limit", None))))


def given(args: argparse.Namespace, mz: Any = None) -> dict[str, Any]:
    """Keyword arguments for `cluster()`, from the flags on the command line. `mz` is the data's axis."""
    options = {name: getattr(args, name) for name in NAMES if name in args}
    if "scheduler" in args:
        options["backend"] = "dask"
    if "tau" in options:
        tau = options.pop("tau")
        options = {"tau_intra": tau, "tau_inter": tau} | options
    if "init" in options:
        options["init"] = _read_init(options["init"], mz)
    return options


def _read_init(path: str, mz: Any) -> Any:
    try:
        if is_saved_result(path):
            earlier = fasc_gpu.load(path)
            centers = as_source(earlier.centers, path)
            centers.mz = earlier.mz
        else:
            centers = as_source(path)
    except ValueError as error:
        # The reading flags are about the spectra only, so the reader's advice would mislead.
        advice = "Reading flags do not apply to --init: save the centres in a file of their own"
        raise ValueError(f"--init: {str(error).rstrip('.')}. {advice}.") from error
    return centers if mz is None or centers.mz is None else on_axis(centers, mz)
