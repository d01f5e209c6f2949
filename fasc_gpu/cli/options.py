"""The options of `cluster()` as flags. The defaults and the checks stay in the library."""

import argparse
import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import fasc_gpu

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
    import numpy as np

    if name not in _DENSITY_FUNCTIONS:
        raise ValueError(name)
    return None if name == "linear" else getattr(np, name)


whole_number = _expecting("a whole number", int)
_number = _expecting("a number", float)
_limit = _expecting("a whole number or none", _or_none(int))


class _Option(NamedTuple):
    name: str
    metavar: str
    parse: Callable[[str], Any]
    help: str


_GROUPS = {
    "similarity": [
        _Option("similarity", "NAME", str, "cosine, or dual-cosine for spectra with two polarities"),
        _Option("tau", "T", _number, "set both thresholds; the next two flags override it"),
        _Option("tau_intra", "T", _number, "least similarity of a row to its centre"),
        _Option("tau_inter", "T", _number, "centres this similar are merged (default: --tau-intra)"),
        _Option(
            "polarity",
            "COLUMNS",
            _expecting("a column such as 300, or two ranges such as 0:300,300:600", _polarity),
            "for dual-cosine: the first column of the second polarity, or positive and negative ranges as in "
            "0:300,300:600; columns count from 0 and a range excludes its end (default: two halves)",
        ),
        _Option("missing_polarity", "MODE", str, "outlier, or match to let two empty polarities agree"),
        _Option("transform", "NAME", _or_none(str), "sqrt or log1p, applied before normalising"),
    ],
    "clusters": [
        _Option(
            "max_clusters",
            "K",
            _expecting("a number such as 1000, a schedule such as 100,75,50, or none", _or_none(_schedule)),
            "the budget: a number, one per iteration as in 100,75,50 (the last holds), or none",
        ),
        _Option("min_support", "N", whole_number, "fewest rows in a cluster"),
        _Option("rule", "RULE", str, "a row joins the largest centre it fits (dass) or the closest (sf)"),
        _Option("density_weight", "W", _number, "weight of a cluster's size under dass"),
        _Option(
            "density_function",
            "NAME",
            _expecting(f"one of {', '.join(_DENSITY_FUNCTIONS)}", _density_function),
            f"how size counts under dass: {', '.join(_DENSITY_FUNCTIONS)} (default: linear)",
        ),
        _Option("n_seeds", "N", _limit, "most centres seeded in the first iteration"),
        _Option("init", "FILE", str, "start from the centres in an array file or an earlier result.npz"),
        _Option("random_state", "SEED", whole_number, "seed for sampling candidate centres"),
    ],
    "stopping": [
        _Option("max_iter", "N", whole_number, "most iterations"),
        _Option("tol", "SHARE", _number, "least gain in the share of rows clustered that counts"),
        _Option("patience", "N", _limit, "iterations without a gain before stopping, or none"),
    ],
    "speed (these never change the result)": [
        _Option("backend", "NAME", str, "auto, numpy, numba, cuda, or cuda:N for GPU number N"),
        _Option("n_threads", "N", _limit, "threads (default: the CPUs this process may use)"),
        _Option("batch_size", "N", _limit, "rows handled at a time"),
    ],
}
_NAMES = [option.name for group in _GROUPS.values() for option in group] + ["progress"]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_arguments(parser: argparse.ArgumentParser, **presets: object) -> None:
    """Add the flags. `presets` are the options that this command sets unless they are given."""
    defaults = {name: p.default for name, p in inspect.signature(fasc_gpu.cluster).parameters.items()}
    defaults |= presets
    for title, options in _GROUPS.items():
        group = parser.add_argument_group(title)
        for name, metavar, parse, text in options:
            if defaults.get(name) is not None:
                text += f" (default: {defaults[name]})"
            default = presets.get(name, argparse.SUPPRESS)
            group.add_argument(_flag(name), metavar=metavar, type=parse, default=default, help=text)
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        default=argparse.SUPPRESS,
        help="show a progress bar (default: on a terminal, once the run is long)",
    )


def given(args: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for `cluster()`, from the flags on the command line."""
    options = {name: getattr(args, name) for name in _NAMES if name in args}
    if "tau" in options:
        tau = options.pop("tau")
        options = {"tau_intra": tau, "tau_inter": tau} | options
    if "init" in options:
        options["init"] = _read_init(options["init"])
    return options


def _read_init(path: str) -> Any:
    from fasc_gpu.io.arrays import is_saved_result, read_array

    if is_saved_result(path):
        return fasc_gpu.load(path).centers
    try:
        return read_array(path)
    except ValueError as error:
        # --variable chooses among the spectra only, so the reader's advice would mislead.
        message = str(error).replace("choose one with --variable", "save the centres in a file of their own")
        raise ValueError(f"--init {message}") from error


_MENTION = re.compile(
    rf"""(?<![\w/\\.'"-]) (?P<tick>`?) (?P<name>{"|".join(_NAMES)})
    (?: = (?P<value> "[\w:-]*" | '[\w:-]*' | [\w+-]+(?:\.[\w+-]+)? ) )?
    (?P=tick) (?![\w/\\=-]|\.\w)""",
    re.VERBOSE,
)


def as_flags(message: str) -> str:
    """Respell options in a message from the library: `rule="sf"` becomes `--rule sf`."""

    def respell(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if value is not None:
            return f"{_flag(name)} " + ("none" if value == "None" else value.strip("'\""))
        # "similarity" and "polarity" are also plain words, so they need a cue.
        before, after = message[: match.start()], message[match.end() :]
        cued = match["tick"] or before.endswith(("Set ", "set ")) or after.startswith((" must ", " lists "))
        is_option = cued or "_" in name or name == "init"
        return _flag(name) if is_option else match[0]

    return _MENTION.sub(respell, message)
