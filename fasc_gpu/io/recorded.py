"""The reading options that change the spectra. Results and stores record them, to read later files alike.

A record is a dict of keywords of `read`. It has only those in force, with values that JSON can hold.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fasc_gpu.io import mz_ranges
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.runtime.checks import check_integer

RECORDED = ("align", "align_ions", "mz_range", "exclude_mz", "ms_level")
MOVED = "alignment moved"  # how the note on each run of alignment begins

Record = Mapping[str, Any]


def checked(options: ReadOptions) -> ReadOptions:
    """With each recorded option in its one spelling."""
    changes: dict[str, Any] = {
        name: mz_ranges.spell(name, mz_ranges.parse(name, getattr(options, name)))
        for name in ("align_ions", "mz_range", "exclude_mz")
        if getattr(options, name) is not None
    }
    if options.align is not None:
        if not isinstance(options.align, bool | np.bool_):
            raise TypeError(f"align must be True or False, not {options.align!r:.60}.")
        changes["align"] = bool(options.align)
    if options.align_ions is not None and not changes.setdefault("align", True):
        raise ValueError("align_ions has no use with align=False. Leave out one of them.")
    if options.ms_level is not None:
        changes["ms_level"] = check_integer("ms_level", options.ms_level)
    return replace(options, **changes)


def record_of(options: ReadOptions, unalignable: bool = False) -> dict[str, Any]:
    """An alignment that had nothing to work with has changed nothing, and is not recorded."""
    options = checked(replace(options, align=None, align_ions=None) if unalignable else options)
    return {name: value for name in RECORDED if (value := getattr(options, name))}


def from_file(found: Any) -> dict[str, Any]:
    """A stored record. Anything else is a TypeError or a ValueError."""
    if not isinstance(found, dict) or record_of(ReadOptions(**found)) != found:
        raise ValueError("its reading options are not valid")
    return found


def following(options: ReadOptions, record: Record, owner: str) -> ReadOptions:
    """The options for files that are to join `owner`, a result or a store. A conflict is refused."""
    options = checked(options)
    for name in RECORDED:
        # Files of one level need no choice, so a later file of several may still make one.
        if name in record or name != "ms_level":
            _refuse_conflict(options, record, name, owner)
    return replace(options, **record)


def including(options: ReadOptions, record: Record, owner: str) -> ReadOptions:
    """The options for a data set of which `owner` is a part. What that has lost, the rest loses too."""
    changes = dict(record)
    for name, key in (("align", "align"), ("align_ions", "align"), ("ms_level", "ms_level")):
        if key in record:
            _refuse_conflict(options, record, name, owner)
    if options.exclude_mz and "exclude_mz" in record:
        both = mz_ranges.parse("exclude_mz", f"{options.exclude_mz},{record['exclude_mz']}")
        changes["exclude_mz"] = mz_ranges.spell("exclude_mz", both)
    if options.mz_range and record.get("mz_range", options.mz_range) != options.mz_range:
        ours, theirs = (mz_ranges.parse("mz_range", text) for text in (options.mz_range, record["mz_range"]))
        shared = [(max(a, c), min(b, d)) for a, b in ours for c, d in theirs if max(a, c) <= min(b, d)]
        if not shared:
            _refuse_conflict(options, record, "mz_range", owner)
        changes["mz_range"] = mz_ranges.spell("mz_range", shared)
    return replace(options, **changes)


def difference(one: Record, other: Record) -> str | None:
    """The first option that gives the two another m/z, or other peaks."""
    return next((name for name in RECORDED if name != "ms_level" and one.get(name) != other.get(name)), None)


def phrase(record: Record, name: str) -> str:
    if name not in record:
        return "without align=True" if name == "align" else f"without {name}"
    return f'with {name}="{record[name]}"' if isinstance(record[name], str) else f"with {name}={record[name]}"


def _refuse_conflict(options: ReadOptions, record: Record, name: str, owner: str) -> None:
    if (given := getattr(options, name)) is not None and (given or None) != record.get(name):
        raise ValueError(
            f"{owner} was made {phrase(record, name)}, so spectra read {phrase({name: given}, name)} "
            "would not match it. Leave that option out, or make it again from its files."
        )
