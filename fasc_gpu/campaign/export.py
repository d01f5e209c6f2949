"""The files of a campaign's folder that follow from its state, and can be written again at any time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.tables import TABLES, Unavailable, as_fractions
from fasc_gpu.io.writers.folder import write_folder
from fasc_gpu.io.writers.results import write_frame, write_rows
from fasc_gpu.runtime.progress import stage

if TYPE_CHECKING:
    from fasc_gpu.campaign.campaign import Campaign

_SPREADSHEET_ROWS = 2**20 - 1  # the most that Excel opens

# By the stem of its files: a table's name and options.
EXPORTS: dict[str, tuple[str, dict[str, Any]]] = {name: (name, {}) for name in TABLES}
EXPORTS |= {f"{name}_fractions": (name, {"fractions": True}) for name in ("time", "diurnal", "size")}


def write_all(campaign: Campaign) -> None:
    """The numbers first, so that a figure that fails cannot cost them."""
    with stage(False, "Writing the particles' types", "files"):
        write_particles(campaign)
    with stage(False, "Writing the tables", "files"):
        tables = write_tables(campaign)
    with stage(False, "Drawing the figures and the report", "figures") as advance:
        write_pictures(campaign, tables, advance)


def write_pictures(campaign: Campaign, tables: Mapping[str, Any], advance: Callable[[int], object]) -> None:
    """The figures and the report. `tables` holds them by the stems of their files."""
    from fasc_gpu.campaign import figures
    from fasc_gpu.campaign.report import make_report

    view = figures.View.of(campaign, tables)
    views = (
        {"": view}
        if view.has_types or not view.has_clusters
        else {"": view, figures.BY_CLUSTER: view.by_cluster()}
    )
    pictures = {}
    for stem, (name, options) in EXPORTS.items():
        for suffix, shown in views.items():
            if stem in tables and tables[stem].size and (not suffix or name in figures.BY_TYPE):
                pictures[stem + suffix] = figures.as_picture(shown, name, **options)
                advance(1)
    report = make_report(view, pictures)
    writers = {
        f"{stem}.svg": partial(Path.write_bytes, data=picture.svg) for stem, picture in pictures.items()
    }
    stale = [f"{stem}{suffix}.svg" for stem in EXPORTS for suffix in ("", figures.BY_CLUSTER)]
    write_folder(campaign.folder / files.FIGURES, writers, overwrite=True, stale=stale)
    write_folder(campaign.folder, {files.REPORT: partial(Path.write_bytes, data=report)}, overwrite=True)


def write_tables(campaign: Campaign) -> dict[str, Any]:
    """Returns them by the stems of their files."""
    tables: dict[str, Any] = {}
    for stem, (name, options) in EXPORTS.items():
        with suppress(Unavailable):
            tables[stem] = as_fractions(tables[name]) if options and name in tables else campaign.table(name)
    writers = {f"{stem}.csv": partial(write_frame, frame=table) for stem, table in tables.items()}
    write_folder(campaign.folder / files.TABLES, writers, overwrite=True, stale=[f"{s}.csv" for s in EXPORTS])
    return tables


def write_particles(campaign: Campaign) -> None:
    data, state = campaign._data, campaign._state

    def own(span: slice) -> dict[str, Any]:
        types = pa.DictionaryArray.from_arrays(state.types[span], state.type_names)
        return {
            "label": state.labels[span],
            "type": types,
            **{name: tag[span] for name, tag in state.tags.items()},
        }

    def write(path: Path) -> None:
        write_rows(path, data.n_particles, data.metadata, own)

    name = files.PARTICLES[data.n_particles > _SPREADSHEET_ROWS]
    write_folder(campaign.folder, {name: write}, overwrite=True, stale=files.PARTICLES)
