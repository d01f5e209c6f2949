"""`Campaign.apply`: the centres, types, tags and edits of one campaign, given to a later one."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fasc_gpu.campaign import earlier_rare, edits, reclustering, storing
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
from fasc_gpu.io.recorded import following
from fasc_gpu.result import Result
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.sources.base import Source


def apply(
    earlier: Campaign, inputs: Any, output: Any, overwrite: bool, options: Mapping[str, Any]
) -> Campaign:
    command = python_call(f"fasc_gpu.Campaign.open({str(earlier.folder)!r}).apply", inputs, output, options)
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
    old, folder = earlier._data, folder_for(inputs, output)
    reading, running = split_options(
        {"bin_width": old.record.reading["bin_width"], **options}, RUNNING, "apply", "Result.predict"
    )
    if storing.is_readable(inputs):
        reading = following(reading, old.result._reading, str(old.folder))
    if folder.exists() and folder.samefile(old.folder):
        raise ValueError(f"{folder} holds the campaign that is applied. Choose another folder.")
    earlier._catch_up()
    execution = execution_of(running)
    held = [earlier_rare.marked(old, edit) for edit in edits.in_force(earlier._log)[0]]
    rare_files = sorted({edit["rare"] for edit in held if "rare" in edit})
    reclustered = [edit["file"] for edit in held if "file" in edit]
    with replacing(folder, inputs, reading, overwrite, *reclustered, *rare_files) as new:
        stored = storing.store_input(
            inputs, reading, new, Spool(execution.scratch), running.get("progress"), old.record
        )
        say_what_was_read(stored, say)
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
        record = write_search_files(new, folder, stored, source, result, old.rare.min_rows, running)[0]
        kept = {
            name: getattr(old.record, name)
            for name in ("choices", "rules", "rules_origin", "rule_of_cluster")
        }
        record = record._replace(inputs=storing.paths_of(inputs), command=command, earlier=then, **kept)
        data = Data(new, record._replace(store=[str(stored.store)]), result, execution.threads)
        state = data.suggested()
        new_labels = functools.partial(reclustering.carry_over, old, data, running)
        for file in rare_files:
            earlier_rare.carry_over(old, data, running, file)
        for edit in held:
            try:
                state = edits.apply_edit(edit, state, earlier_rare.selector(data, edit), new_labels)
            except ValueError as error:
                raise ValueError(
                    f"This edit does not fit the new particles: {edits.describe(edit)} {error}"
                ) from error
        save_campaign(new, record, result, held)
    campaign = Campaign(Data(folder, record, result, execution.threads))
    campaign._replay.remember(edits.in_force(campaign._log)[0], state)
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


def _in_common_columns(source: Source, result: Result) -> tuple[Source, Result]:
    """New spectra may have peaks where the centres have no column."""
    aligned, model = result._align(source)
    if model is not result._model:
        params = {**result.params, **model.score.options}
        result = replace(result, centers=model.centers, mz=aligned.mz, params=params, _model=model)
    aligned.mz, aligned.names, aligned.reading = result.mz, result.names, result._reading
    return aligned, result
