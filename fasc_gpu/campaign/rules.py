"""The rules that suggest types and tags: a TOML file of queries, which users copy and edit."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.campaign.edits import check_name, check_tag_name
from fasc_gpu.campaign.means import MeanBlock, Means
from fasc_gpu.campaign.query import Scope, compile_query
from fasc_gpu.campaign.query_syntax import parse
from fasc_gpu.runtime.arrays import Array

BUILT_IN = Path(__file__).with_name("aerosol_rules.toml")

_MAX_BYTES = 2**20


class Rule(NamedTuple):
    name: str
    when: str  # for a type, a query on a cluster's mean spectrum; for a tag, on each particle
    about: str = ""  # the chemistry, in a sentence


class Rules(NamedTuple):
    types: Sequence[Rule] = ()  # the first that a cluster meets gives its type
    tags: Sequence[Rule] = ()
    origin: str = ""  # the file's name, or "built-in"
    text: str = ""


def read_rules(path: str | os.PathLike[str]) -> Rules:
    with open(path, "rb") as file:
        content = file.read(_MAX_BYTES + 1)
    try:
        if len(content) > _MAX_BYTES:
            raise ValueError(f"a file of rules may have at most {_MAX_BYTES:,} bytes")
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return parse_rules(text, "built-in" if Path(path) == BUILT_IN else os.fspath(path))
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error


def parse_rules(text: str, origin: str) -> Rules:
    tables = tomllib.loads(text)
    if unknown := tables.keys() - {"type", "tag"}:
        raise ValueError(f"{min(unknown)!r} is unknown; a rule starts with [[type]] or [[tag]]")
    types, tags = (_rules_of(kind, tables.get(kind, [])) for kind in ("type", "tag"))
    if twice := {
        rule.name for number, rule in enumerate(tags) if rule.name in [r.name for r in tags[:number]]
    }:
        raise ValueError(f"the tag {min(twice)!r} has two rules; join them with or")
    return Rules(types, tags, origin, text)


def _rules_of(kind: str, entries: Any) -> list[Rule]:
    rules = []
    for number, entry in enumerate(entries if isinstance(entries, list) else [{}], 1):
        fits = isinstance(entry, dict) and {"name", "when"} <= entry.keys() <= set(Rule._fields)
        if not fits or not all(isinstance(value, str) for value in entry.values()):
            raise ValueError(
                f"[[{kind}]] number {number} needs name and when, and may have about, all as text"
            )
        try:
            name = check_tag_name(entry["name"]) if kind == "tag" else check_name(entry["name"])
            parse(entry["when"])
        except ValueError as error:
            raise ValueError(f"[[{kind}]] number {number} ({entry['name']!r:.60}): {error}") from error
        rules.append(Rule(name, entry["when"].strip(), " ".join(entry.get("about", "").split())))
    return rules


def first_met(rules: Sequence[Rule], means: Means, scope: Scope) -> Array:
    """For each group, the number of the first rule that its mean spectrum meets, or -1."""
    block, met = MeanBlock(means.spectra), np.full(len(means.counts), -1)
    for number, rule in enumerate(rules):
        met[(met < 0) & (means.counts > 0) & compile_query(rule.when, scope)(block)] = number
    return met
