"""What a reader is given and what it yields. A reader is `read(path, options, notes) -> Iterator[Chunk]`.

It appends to `notes` a short line for each guess that a user should see, and raises ValueError, naming the
file, the place and the option that settles it, when it cannot be sure.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from fasc_gpu.runtime.arrays import Array
    from fasc_gpu.runtime.spool import Spool

CHUNK_ENTRIES = 2**21  # about how many values a reader holds at once

MAX_TABLE_COLUMNS = 100_000
MAX_LINE_BYTES = 2**24

METADATA_OPTIONS = ("time_column", "size_column", "date_order", "decimal")  # a store remembers these


class Refusal(ValueError):
    """An error that names the file already."""


class Peaks(NamedTuple):
    """Spectra as lists of peaks. Readers leave them unbinned, so that one place aligns and bins them."""

    rows: Array  # of each peak, from 0 within the chunk, in any order
    mz: Array  # signed
    values: Array
    n_rows: int
    place: Callable[[int], str]  # where peak i came from, with the file's name


class Chunk(NamedTuple):
    """Some rows of one file, in the file's order."""

    spectra: Any  # `Peaks`, SciPy sparse, or an array; a memory map or a Source may be of any size
    mz: Array | None = None  # each column's signed m/z, in any order; it may differ from chunk to chunk
    # A pyarrow Table with as many rows, or a function that opens one. Text stays the text it was.
    metadata: Any = None
    names: Sequence[str] | None = None  # column names, for a table whose header holds no m/z
    unalignable: bool = (
        False  # not for readers to set: alignment was asked for, but there is no fractional m/z
    )


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `fasc_gpu.read`, and with hyphens the command line's flags. None means a guess."""

    format: str | None = None
    variable: str | None = None  # the array, variable, dataset or sheet
    orientation: str | None = None  # whether particles are "rows" or "columns"
    mz: Any = None  # each spectrum column's m/z, or ranges as in "1:300,-1:-300"; overrides a header
    metadata_columns: Sequence[str | int] | None = None  # by name, or by number from 0
    peak_columns: Sequence[str | int] | None = None  # to cluster, although they look like metadata
    header: bool | None = None
    skip_rows: int | None = None  # lines above the header
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    empty_cells: str | None = None  # "zero" reads an empty spectrum cell as no peak
    fill_values: Any = None  # the numbers in a table's spectra that mean missing data, or "none"
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    time_column: str | None = None
    size_column: str | None = None
    bin_width: float = 1.0  # for peak lists: bin k is centred on k * bin_width
    peak_value: str | None = None  # "area" or "height"
    pkl_order: str | None = None  # the fields of a TSI peak: "enchilada" or "fates"
    ms_level: int | None = None  # the only level to read
    mz_range: Any = None  # the m/z to keep
    exclude_mz: Any = None  # the m/z to leave out
    align: bool | None = None  # correct each particle's mass scale; None is no, unless a result or store did
    align_ions: Any = None  # the signed m/z to align to, in place of the built-in list
    mass_calibration: str | None = None  # the .cal file of raw TSI data
    size_calibration: str | None = None  # its .noz file
    min_height: float | None = None  # of a peak in a raw trace, above the baseline
    min_area: float | None = None
    min_relative_area: float | None = None  # as a share of its polarity's total


@dataclass(frozen=True, kw_only=True)
class SpooledOptions(ReadOptions):
    """As a reader gets them: with room for what it cannot stream."""

    spool: Spool


def spool_of(options: ReadOptions) -> Spool | None:
    return options.spool if isinstance(options, SpooledOptions) else None
