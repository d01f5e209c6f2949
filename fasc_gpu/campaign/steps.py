"""`analyze` and `Campaign.apply`: the steps from an instrument's files to a campaign's folder."""

from __future__ import annotations

import functools
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fasc_gpu.analysis.details import versions
from fasc_gpu.api import cluster, default_options
from fasc_gpu.backends import Execution
from fasc_gpu.campaign import choices, edit_log, edits, reclustering, storing
from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.campaign import Campaign
from fasc_gpu.campaign.data import Data, save_arrays, store_checksums
from fasc_gpu.campaign.folder import Choice, Record
from fasc_gpu.campaign.means import Means, mean_scope, measure_means
from fasc_gpu.campaign.peak_index import PeakIndex, sides_of, write_index
from fasc_gpu.campaign.query import Scope, check_names, compile_query
from fasc_gpu.campaign.reclustering import plain
from fasc_gpu.campaign.rules import BUILT_IN, Rules, first_met, read_rules
from fasc_gpu.campaign.storing import Stored
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.recorded import following
from fasc_gpu.io.writers.folder import check_folder, staged
from fasc_gpu.rare import find_rare
from fasc_gpu.result import Result
from fasc_gpu.run.options import check_params
from fasc_gpu.runtime.checks import check_integer
from fasc_gpu.runtime.progress import stage
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.sources.axis import parse_axis
from fasc_gpu.sources.base import Source

Say = Callable[[Choice | str], object]

_READING = [field.name for field in fields(ReadOptions)]
_RUNNING = ("backend", "n_threads", "batch_size", "memory_limit", "progress")
_NO_CHOICES = (*_RUNNING, "callback", "checkpoint")
_EARLIER_LOG = "edits_before_overwrite"


def analyze(
    inputs: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    rules: str | os.PathLike[str] | None = "auto",
    min_rare: int = 3,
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
    overwrite
        Whether to replace an earlier analysis in that folder. Its log of edits is kept under another name.
    **options
        Those of `read` and of `cluster`.
    """
    own = {"rules": rules, "min_rare": min_rare, "overwrite": overwrite}
    changed = {name: value for name, value in own.items() if value != (analyze.__kwdefaults__ or {})[name]}
    command = _python_call("fasc_gpu.analyze", inputs, output, changed | options)
    say = (lambda line: None) if options.get("progress") is False else lambda line: print(as_line(line))
    campaign = run_analysis(inputs, output, rules, min_rare, overwrite, options, command, say)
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
) -> Campaign:
    """All but the tables and the report, which `Campaign.write` adds."""
    reading, given = _split(options, default_options(), "analyze", "cluster")
    check_params(default_options() | given)
    min_rare, execution = check_integer("min_rare", min_rare, low=2), _execution(given)
    chosen_rules = (
        None
        if rules == "auto"
        else Rules()
        if rules is None
        else read_rules(BUILT_IN if rules == "aerosol" else rules)
    )
    made: list[Choice] = []

    def choose(choice: Choice) -> None:
        made.append(choice)
        say(choice)

    folder, spool = _folder_for(inputs, output), Spool(execution.scratch)
    with _replacing(folder, inputs, reading, overwrite) as new:
        undecided = reading.align is None and reading.align_ions is None
        if (
            may_align := undecided
            and storing.is_readable(inputs)
            and not storing.usable_store(inputs, reading)
        ):
            may_align = (
                rules == "aerosol" or choices.recognise(storing.first_sample(inputs, reading, spool))[0]
            )
        stored = storing.store_input(
            inputs, replace(reading, align=True) if may_align else reading, new, spool, given.get("progress")
        )
        source, sample = stored.source, stored.sample
        _describe(stored, say)
        if may_align and source.reading.get("align"):
            choose(
                Choice("align", True, "the masses drift from particle to particle, which would split a type")
            )
        if source.mz is None and not source.names and (axis := choices.assumed_axis(sample)):
            source.mz = parse_axis(axis.value)
            sample = sample._replace(mz=source.mz)
            choose(axis)
        aerosol, reason = (True, "") if rules == "aerosol" else choices.recognise(sample)
        if chosen_rules is None:
            chosen_rules = read_rules(BUILT_IN) if aerosol else Rules()
            choose(Choice("rules", "aerosol" if aerosol else None, reason))
        scope = mean_scope(source.mz, source.names, source.n_columns)
        _check_rules(chosen_rules, scope, stored)
        for choice in choices.clustering_choices(sample, source.n_rows, aerosol, given):
            choose(choice)
            given[choice.option] = choice.value
        asked = {**options, **({} if rules == "auto" else {"rules": rules})}
        made += [
            Choice(name, plain(value), "you chose it")
            for name, value in asked.items()
            if name not in _NO_CHOICES
        ]

        result = cluster(source, **given)
        if len(result.counts) == result._last_budget:
            say(f"the budget of {len(result.counts):,} clusters is full; a larger max_clusters takes in more")
        record, means = _describe_rows(new, folder, stored, source, result, min_rare, given)
        record = record._replace(
            inputs=storing.paths_of(inputs),
            command=command,
            choices=made,
            rules=chosen_rules.text,
            rules_origin=chosen_rules.origin,
            rule_of_cluster=first_met(chosen_rules.types, means, scope)[:-1].tolist(),
        )
        state = Data(new, record._replace(store=[str(stored.store)]), result, execution.threads).suggested()
        _save(new, record, result, [])
    campaign = Campaign(Data(folder, record, result, execution.threads))
    campaign._suggested = state
    return campaign


def apply(
    earlier: Campaign, inputs: Any, output: Any, overwrite: bool, options: Mapping[str, Any]
) -> Campaign:
    command = _python_call(f"fasc_gpu.Campaign.open({str(earlier.folder)!r}).apply", inputs, output, options)
    campaign = run_apply(earlier, inputs, output, overwrite, options, command, lambda line: None)
    campaign.write()
    return campaign


def run_apply(
    earlier: Campaign,
    inputs: Any,
    output: Any,
    overwrite: bool,
    options: Mapping[str, Any],
    command: str,
    say: Say,
) -> Campaign:
    old, folder = earlier._data, _folder_for(inputs, output)
    reading, running = _split(
        {"bin_width": old.record.reading["bin_width"], **options}, _RUNNING, "apply", "Result.predict"
    )
    if storing.is_readable(inputs):
        reading = following(reading, old.result._reading, str(old.folder))
    if folder.exists() and folder.samefile(old.folder):
        raise ValueError(f"{folder} holds the campaign that is applied. Choose another folder.")
    execution, held = _execution(running), edits.in_force(earlier._log)[0]
    reclustered = [edit["file"] for edit in held if "file" in edit]
    with _replacing(folder, inputs, reading, overwrite, *reclustered) as new:
        stored = storing.store_input(inputs, reading, new, Spool(execution.scratch), running.get("progress"))
        _describe(stored, say)
        source, result = _in_common_columns(stored.source, old.result)
        result = reclustering.relabelled(result, source, running)
        census = earlier.table("census")[["particles", "share", "median_size_um"]].astype(object)
        then = {
            "folder": str(old.folder),
            "clustered": float(np.mean(old.result.labels >= 0)),
            "census": dict(
                zip(census.index, census.where(census.notna(), None).to_numpy().tolist(), strict=True)
            ),
        }
        record = _describe_rows(new, folder, stored, source, result, old.rare.min_rows, running)[0]
        kept = {
            name: getattr(old.record, name)
            for name in ("choices", "rules", "rules_origin", "rule_of_cluster")
        }
        record = record._replace(inputs=storing.paths_of(inputs), command=command, earlier=then, **kept)
        data = Data(new, record._replace(store=[str(stored.store)]), result, execution.threads)
        state = data.suggested()
        new_labels = functools.partial(reclustering.carry_over, old, data, running)
        for edit in held:
            try:
                state = edits.apply_edit(
                    edit, state, lambda query, state: data.select(query, lambda: state), new_labels
                )
            except ValueError as error:
                raise ValueError(
                    f"This edit does not fit the new particles: {edits.describe(edit)} {error}"
                ) from error
        _save(new, record, result, held)
    campaign = Campaign(Data(folder, record, result, execution.threads))
    campaign._replayed = edits.in_force(campaign._log)[0], state
    if problem := poor_match(campaign._data):
        warnings.warn(problem, stacklevel=4)
    return campaign


def poor_match(data: Data) -> str | None:
    """A warning if an earlier campaign's centres take in under two thirds of the share that they did then."""
    earlier, now = data.record.earlier, float(np.mean(data.result.labels >= 0))
    if earlier is None or (now > 0 and now >= earlier["clustered"] * 2 / 3):
        return None
    return (
        f"Few particles match the earlier campaign's clusters: {now:.1%}, against {earlier['clustered']:.1%} "
        "there. The aerosol or the mass calibration may differ. Consider analyzing them on their own."
    )


def _split(
    options: Mapping[str, Any], others: Collection[str], caller: str, other: str
) -> tuple[ReadOptions, dict[str, Any]]:
    if unknown := options.keys() - {*_READING, *others}:
        raise TypeError(
            f"{caller} takes the options of read and {other}, and {min(unknown)!r} is not one of them."
        )
    reading = ReadOptions(**{name: value for name, value in options.items() if name in _READING})
    return reading, {name: value for name, value in options.items() if name in others}


def _execution(options: Mapping[str, Any]) -> Execution:
    return Execution(options.get("backend", "auto"), *map(options.get, _RUNNING[1:4]))


def _python_call(function: str, inputs: Any, output: Any, options: Mapping[str, Any]) -> str:
    paths = storing.paths_of(inputs)
    arguments = [repr(paths[0] if len(paths) == 1 else paths) if paths else "X"]
    arguments += [] if output is None else [repr(os.fspath(output))]
    arguments += [f"{name}={plain(value)!r}" for name, value in options.items()]
    return f"{function}({', '.join(arguments)})"


def _folder_for(inputs: Any, output: Any) -> Path:
    if output is not None and not os.fspath(output):
        raise ValueError("The name of the output folder is empty.")
    first = Path(os.path.abspath(next(iter(storing.paths_of(inputs)), "campaign"))).name
    stem = re.sub(r"(?i)(\.[a-z]\w{0,6})?(\.gz|\.bz2|\.xz)?$", "", first, count=1) or "campaign"
    return Path(f"{stem}_analysis" if output is None else output).absolute()


@contextmanager
def _replacing(
    folder: Path, inputs: Any, reading: ReadOptions, overwrite: bool, *more: str
) -> Iterator[Path]:
    """Yields a folder to fill. Until the block has ended well, `folder` stays as it was."""
    store = storing.usable_store(inputs, reading)  # It may be the folder's own, which then stays.
    names = [name for name in (*more, *files.MADE_BY_ANALYZE) if (folder / name).resolve() != store]
    for path in map(Path, storing.paths_of(inputs)):
        path.stat()
        if any(
            place.exists() and place.samefile(path) for place in (folder, *(folder / name for name in names))
        ):
            raise ValueError(f"{path} is an input, so the results cannot go there. Choose another folder.")
    check_folder(folder, names, overwrite=overwrite)
    existed = folder.exists()
    try:
        with staged(folder, names, overwrite=overwrite) as new:
            yield new
            if (log := folder / files.LOG).exists() and (lines := log.read_bytes()).count(b"\n") > 1:
                spare = (folder / f"{_EARLIER_LOG}_{number}.jsonl" for number in range(1, 10**6))
                next(path for path in spare if not path.exists()).write_bytes(lines)
    except BaseException:
        if not existed:
            with suppress(OSError):
                folder.rmdir()
        raise


def _describe(stored: Stored, say: Say) -> None:
    found = [
        f"{what} from {name!r}"
        for what, name in (("times", stored.time_column), ("sizes", stored.size_column))
        if name
    ]
    say(", ".join([f"read {stored.source.n_rows:,} particles x {stored.source.n_columns:,} columns", *found]))
    for note in stored.notes:
        say(note)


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


def _in_common_columns(source: Source, result: Result) -> tuple[Source, Result]:
    """New spectra may have peaks where the centres have no column."""
    aligned, model = result._align(source)
    if model is not result._model:
        params = {**result.params, **model.score.options}
        result = replace(result, centers=model.centers, mz=aligned.mz, params=params, _model=model)
    aligned.mz, aligned.names = result.mz, result.names
    return aligned, result


def _describe_rows(
    new: Path,
    folder: Path,
    stored: Stored,
    source: Source,
    result: Result,
    min_rare: int,
    options: Mapping[str, Any],
) -> tuple[Record, Means]:
    """Write the index, the clusters' means and the rare groups. The caller completes the record."""
    running = {name: options[name] for name in _RUNNING if name in options and name != "batch_size"}
    find_rare(source, result, min_rare, times=stored.times, **running).save(new / files.RARE)
    n_threads = _execution(options).threads
    with stage(options.get("progress"), "Indexing peaks", "particles", source.n_rows) as advance:
        places = write_index(new / files.INDEX, source, n_threads, advance)
    index = PeakIndex(new / files.INDEX, places, sides_of(result.mz, source.n_columns), n_threads)
    means = measure_means(index, result.labels, len(result.counts) + 1)
    save_arrays(new, stored.times, stored.sizes, means)
    store = [files.STORE]
    if stored.store.parent != new:
        store = [str(stored.store)]
        with suppress(ValueError):  # Windows has no relative path to another drive.
            store.insert(0, Path(os.path.relpath(stored.store, folder.resolve())).as_posix())
    record = Record(
        id=os.urandom(8).hex(),
        labels_checksum=files.checksum(result.labels),
        store=store,
        store_parts=store_checksums(stored.store),
        index=[list(place) for place in places],
        reading={name: getattr(stored.options, name) for name in ("bin_width", "date_order", "decimal")},
        time_column=stored.time_column,
        size_column=stored.size_column,
        notes=stored.notes,
        versions=versions(),
    )
    return record, means


def _save(new: Path, record: Record, result: Result, log: list[edits.Edit]) -> None:
    result.save(new / files.RESULT)
    if record.rules:
        (new / files.RULES).write_bytes(record.rules.encode())
    edit_log.write_log(new / files.LOG, record.id, log)
    files.save_record(new, record)
