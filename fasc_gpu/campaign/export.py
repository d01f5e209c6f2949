"""The files of a campaign's folder that follow from its state, and can be written again at any time."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.tables import TABLES, Unavailable
from fasc_gpu.io.writers.folder import write_folder
from fasc_gpu.io.writers.results import write_frame, write_rows

if TYPE_CHECKING:
    from fasc_gpu.campaign.campaign import Campaign

_SPREADSHEET_ROWS = 2**20 - 1  # the most that Excel opens

# By the stem of its files: a table's name and options.
EXPORTS: dict[str, tuple[str, dict[str, Any]]] = {name: (name, {}) for name in TABLES}
EXPORTS |= {f"{name}_fractions": (name, {"fractions": True}) for name in ("time", "diurnal", "size")}


def write_all(campaign: Campaign) -> None:
    """The numbers first, so that a figure that fails cannot cost them."""
    write_particles(campaign)
    write_pictures(campaign, write_tables(campaign))


def write_pictures(campaign: Campaign, tables: Mapping[str, Any]) -> None:
    """The figures and the report."""


def write_tables(campaign: Campaign) -> dict[str, Any]:
    """Returns them by the stems of their files."""
    tables = {}
    for stem, (name, options) in EXPORTS.items():
        with suppress(Unavailable):
            tables[stem] = campaign.table(name, **options)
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
