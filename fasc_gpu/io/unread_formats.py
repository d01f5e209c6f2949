"""Formats that users bring and that are not read, each with its way out."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import NamedTuple


class Unread(NamedTuple):
    name: str
    way_out: str
    suffixes: str
    start: bytes | None = None  # a pattern for a file's first bytes
    member: str | None = None  # a pattern for a name that only such a folder holds


_CONVERT = "convert it to mzML with ProteoWizard's msconvert"
_TSI = "give the data set's .par file, or the folder that holds it"
_FORMATS = (
    Unread("imzML", "export mzML with imzMLConverter, or save a matrix with pyimzML", ".imzml .ibd"),
    Unread(
        "netCDF",
        'save the spectra as .npz or CSV with xarray, or for netCDF-4 give format="hdf5"; '
        "OpenChrom converts ANDI-MS to mzML",
        ".nc .nc4 .cdf .netcdf",
        rb"CDF[\1\2\5]",
    ),
    Unread("HDF4", "convert it with h4toh5", ".h4 .hdf4", rb"\x0e\x03\x13\x01"),
    Unread("Thermo raw data", _CONVERT, "", rb"\x01\xa1F\0i\0n\0n\0"),
    Unread("Waters raw data", _CONVERT, "", member=r"_func\d+\.dat"),
    Unread("Thermo or Waters raw data", _CONVERT, ".raw"),
    Unread(
        "Bruker raw data",
        _CONVERT,
        ".baf .tdf .tdf_bin .tsf .tsf_bin .yep",
        member=r"analysis\.(baf|t[ds]f|yep)",
    ),
    Unread("Agilent raw data", _CONVERT, "", member=r"acqdata|data\.ms|msscan\.bin"),
    Unread("Agilent or Bruker raw data", _CONVERT, ".d"),
    Unread("SCIEX raw data", _CONVERT, ".wiff .wiff2 .wiff.scan .t2d"),
    Unread("Shimadzu raw data", f"{_CONVERT}, or export mzML from LabSolutions", ".lcd .qgd"),
    Unread("a relative of mzML", _CONVERT, ".mz5 .mzmlb .mzdata"),
    Unread("a single TSI ATOFMS trace", _TSI, ".amz"),
    Unread(
        "a single ATOFMS trace",
        f"for TSI's, {_TSI}; for the Prather group's, make a study with FATES and read that",
        ".ams",
    ),
    Unread(
        "an ATOFMS's list of particles",
        f"for TSI's, {_TSI}; for the Prather group's, make a study with FATES and read that",
        ".set .sem .sef",
    ),
    Unread("a TSI ATOFMS calibration", _TSI, ".cal .noz"),
)
# Files of other formats can start so too, so these count only where the name tells nothing.
_LIKELY = (
    Unread("a single TSI ATOFMS trace", _TSI, "", rb"(?s)PK\x03\x04.{26}[ -~]{1,200}-\d{12}-\d{5}"),
    Unread("imzML", _FORMATS[0].way_out, "", rb'(?s).{0,3}<\?xml.*(imagingMS\.obo|accession="IMS:)'),
    Unread(
        "an SQLite database, such as Bruker's .tdf",
        f"if it is raw data, {_CONVERT}",
        "",
        rb"SQLite format 3\0",
    ),
    Unread(
        "an OLE container, such as SCIEX's .wiff, Shimadzu's .lcd or Excel's .xls",
        f"if it is raw data, {_CONVERT}; save a workbook as .xlsx",
        "",
        rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    ),
)


def by_content(path: str, *, likely: bool = False) -> Unread | None:
    """What a file's first bytes or a folder's members show it to be."""
    try:
        if os.path.isdir(path):
            names = [name.lower() for name in os.listdir(path)]
            return next(
                (f for f in _FORMATS if f.member and any(re.fullmatch(f.member, n) for n in names)), None
            )
        if not os.path.isfile(path):  # Reading a pipe would use it up.
            return None
        with open(path, "rb") as file:
            head = file.read(4096)
    except OSError:
        return None
    known = _FORMATS + _LIKELY if likely else _FORMATS
    return next((f for f in known if f.start and re.match(f.start, head)), None)


def by_name(path: str) -> Unread | None:
    name = Path(os.path.abspath(path)).name.lower().removesuffix(".gz")
    return next((f for f in _FORMATS if name.endswith(tuple(f.suffixes.split()))), None)


def identify(path: str) -> Unread | None:
    """For a file or folder that no reader claims."""
    return by_content(path) or by_name(path) or by_content(path, likely=True)


def refusal(path: str, found: Unread) -> ValueError:
    return ValueError(f"{path} is {found.name}, which is not read; {found.way_out}.")
