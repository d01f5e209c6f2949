"""`analyze`: the steps from an instrument's files to a campaign's folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from fasc_gpu.api import cluster, default_options
from fasc_gpu.campaign import choices, edits, given_result, storing
from fasc_gpu.campaign.building import (
    RUNNING,
    Say,
    execution_of,
    folder_for,
    python_call,
    replacing,
    save_campaign,
    say_what_was_read,
    split_options,
    write_search_files,
)
from fasc_gpu.campaign.campaign import Campaign
from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.folder import Choice
from fasc_gpu.campaign.means import mean_scope
from fasc_gpu.campaign.query import Scope, check_names, compile_query
from fasc_gpu.campaign.reclustering import plain
from fasc_gpu.campaign.rules import BUILT_IN, Rules, first_met, read_rules
from fasc_gpu.campaign.storing import Stored
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.preparing import NOTHING_TO_ALIGN
from fasc_gpu.result import Result, load
from fasc_gpu.run.job import Job
from fasc_gpu.run.options import check_params
from fasc_gpu.runtime.checks import check_integer
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.sources.axis import parse_axis

_NO_CHOICES = (*RUNNING, "callback", "checkpoint")


class Plan(NamedTuple):
    """An analysis that has read its input, and has yet to cluster it."""

    stored: Stored
    made: list[Choice]
    proposed: list[Choice]

    def check(self, given: dict[str, Any]) -> None:
        """Raise what `cluster` would raise about these options."""
        job = Job(
            self.stored.source, **default_options() | {c.option: c.value for c in self.proposed} | given
        )
        job.check_thresholds(job.params)


# Given a plan, it returns the options of `cluster` to go on with, and the command to record.
Review = Callable[[Plan], tuple[dict[str, Any], str]]


def analyze(
    inputs: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    rules: str | os.PathLike[str] | None = "auto",
    min_rare: int = 3,
    result: Result | str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Campaign:
    """Read a campaign, cluster it, suggest types and tags, look for rare groups, and write a report.

    Each choice is printed with its reason, unless `progress=False`. An option that you pass wins over it.

    Parameters
    ----------
    inputs
        Files, a folder, a store, a DataFrame, what `read` returned, or an array.
    output
        The folder to write. By default it is named after the first input, as in "july_analysis".
    rules
        What suggests types and tags: "aerosol" for the built-in rules, a TOML file of your own, or None.
        "auto" takes the built-in rules if the input looks like laser-ablation spectra of aerosol particles.
    min_rare
        The fewest particles in a rare group.
    result
        What `cluster` made of these inputs, or its file or folder. Its clusters are then taken as they are.
    overwrite
        Whether to replace an earlier analysis in that folder. Its log of edits is kept under another name.
    **options
        Those of `read` and of `cluster`.
    """
    own = {"rules": rules, "min_rare": min_rare, "overwrite": overwrite}
    own["result"] = "result" if isinstance(result, Result) else result
    changed = {name: value for name, value in own.items() if value != (analyze.__kwdefaults__ or {})[name]}
    command = python_call("fasc_gpu.analyze", inputs, output, changed | options)
    say = (lambda line: None) if options.get("progress") is False else lambda line: print(as_line(line))
    found = result if result is None or isinstance(result, Result) else load(result)
    campaign = run_analysis(inputs, output, rules, min_rare, overwrite, options, command, say, found)
    campaign.write()
    return campaign


def as_line(line: Choice | str) -> str:
    return line if isinstance(line, str) else f"{line.option}={line.value!r}: {line.reason}"


def run_analysis(
    inputs: Any,
    output: Any,
    rules: Any,
    min_rare: int,
    overwrite: bool,
    options: Mapping[str, Any],
    command: str,
    say: Say,
    result: Result | None = None,
    review: Review | None = None,
) -> Campaign:
    """All but the tables and the report, which `Campaign.write` adds."""
    reading, given = split_options(options, default_options(), "analyze", "cluster")
    check_params(default_options() | given)
    reading = reading if result is None else given_result.reading_for(result, inputs, reading, options)
    min_rare, execution = check_integer("min_rare", min_rare, low=2), execution_of(given)
    chosen_rules = (
        Rules() if rules in (None, "auto") else read_rules(BUILT_IN if rules == "aerosol" else rules)
    )
    made: list[Choice] = []

    def choose(choice: Choice) -> None:
        made.append(choice)
        say(choice)

    folder, spool = folder_for(inputs, output), Spool(execution.scratch)
    with replacing(folder, inputs, reading, overwrite) as new:
        aligning = result is None and _should_align(inputs, reading, rules, spool)
        reading = replace(reading, align=True) if aligning else reading
        stored = storing.store_input(inputs, reading, new, spool, given.get("progress"))
        if aligning:  # The user did not ask for it, and need not hear that it could not be done.
            stored = stored._replace(notes=[n for n in stored.notes if not n.startswith(NOTHING_TO_ALIGN)])
        stored = stored if result is None else given_result.with_axis_of(result, stored)
        source, sample = stored.source, stored.sample
        say_what_was_read(stored, say)
        if aligning and source.reading.get("align"):
            choose(Choice("align", True, "masses drift from particle to particle, which would split a type"))
        if source.mz is None and not source.names and (axis := choices.assumed_axis(sample)):
            source.mz = parse_axis(axis.value)
            sample = sample._replace(mz=source.mz)
            choose(axis)
        aerosol, reason = (True, "") if rules == "aerosol" else choices.recognise(sample)
        if rules == "auto":
            chosen_rules = read_rules(BUILT_IN) if aerosol else Rules()
            choose(Choice("rules", "aerosol" if aerosol else None, reason))
        scope = mean_scope(source.mz, source.names, source.n_columns)
        _check_rules(chosen_rules, scope, stored)

        def proposed() -> list[Choice]:
            return [] if result else choices.clustering_choices(sample, source.n_rows, aerosol, given)

        if review is not None:
            options = {name: value for name, value in options.items() if name not in given}
            given, command = review(Plan(stored, list(made), proposed()))
            options |= given
        for choice in proposed():
            choose(choice)
            given[choice.option] = choice.value
        asked = {**options, **({} if rules == "auto" else {"rules": rules})}
        made += [
            Choice(name, plain(value), "you chose it")
            for name, value in asked.items()
            if name not in _NO_CHOICES
        ]

        if result is None:
            result = cluster(source, **given)
        else:
            source, result = given_result.checked(result, source, given)
        if len(result.counts) == result._last_budget:
            say(f"the budget of {len(result.counts):,} clusters is full; a larger max_clusters takes in more")
        record, means = write_search_files(new, folder, stored, source, result, min_rare, given)
        record = record._replace(
            inputs=storing.paths_of(inputs),
            command=command,
            choices=made,
            rules=chosen_rules.text,
            rules_origin=chosen_rules.origin,
            rule_of_cluster=first_met(chosen_rules.types, means, scope)[:-1].tolist(),
        )
        state = Data(new, record._replace(store=[str(stored.store)]), result, execution.threads).suggested()
        save_campaign(new, record, result, [])
    campaign = Campaign(Data(folder, record, result, execution.threads))
    campaign._replay.suggested = state
    return campaign


def _should_align(inputs: Any, reading: ReadOptions, rules: Any, spool: Spool) -> bool:
    """Only aerosol spectra, since the ions that masses are aligned to are theirs."""
    decided = reading.align is not None or reading.align_ions is not None
    if decided or not storing.is_readable(inputs) or storing.usable_store(inputs, reading):
        return False
    return rules == "aerosol" or choices.recognise(storing.first_sample(inputs, reading, spool))[0]


def _check_rules(rules: Rules, of_means: Scope, stored: Stored) -> None:
    """Before the clustering, which can take long. What a tag may mention is known by name already."""
    missing = {
        name
        for name in ("size", "time", "hour")
        if (stored.sizes if name == "size" else stored.times) is None
    }
    names = {*edits.QUERY_NAMES, *stored.sample.metadata_names} - missing
    for number, rule in enumerate([*rules.types, *rules.tags]):
        try:
            if number < len(rules.types):
                compile_query(rule.when, of_means)
            else:
                check_names(rule.when, names)
                names.add(rule.name)
        except ValueError as error:
            raise ValueError(
                f"The rule for {rule.name!r} ({rules.origin}) does not fit these particles. {error}"
            ) from error
