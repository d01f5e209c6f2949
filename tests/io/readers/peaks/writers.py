"""Write raw TSI data sets and mzXML files."""

import base64
import io
import struct
import zipfile
import zlib

import numpy as np

# Sample 10 * k is at m/z k ** 2 in the positive trace, and at m/z -(k - 1) ** 2 in the negative one.
CAL = "0.1\n0\n0.1\n-1\n1959,7.000\n"
NOZ = "[ATOFMS Particle Size Calibration]\nComment=a\nC1=-1\nC2=0.001\nC3=1e-007\nC4=1e-010\n"
PAR = "[ATOFMS PARFile]\nDatasetName=e\nStartDate=07/09/2010\nComment=a~b\n"


def trace(positive=(), negative=(), *, version=770, n_points=200, baseline=5):
    """Each polarity is {sample: height above the baseline}."""
    samples = np.full((2, n_points), baseline, "<u2" if version in (202, 770) else "u1")
    for row, heights in zip(samples, (positive, negative), strict=True):
        for sample, height in dict(heights).items():
            row[sample] += height
    return struct.pack("<Hi", version, n_points) + bytes(26) + samples.tobytes()


def zipped(*members, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for i, member in enumerate(members):
            archive.writestr(zipfile.ZipInfo(f"e-100709121246-{i:05}"), member, method)
    return data.getvalue()


def tsi_files(traces, name="e"):
    """By path from the folder above the data set."""
    lines = [
        f"{i},{name}\\{i}.amz,2000,7,0.0011,07/09/2010 12:{i // 60:02}:{i % 60:02}\r\n"
        for i in range(1, len(traces) + 1)
    ]
    texts = {"a.cal": CAL, "a.noz": NOZ, f"{name}/{name}.par": PAR, f"{name}/{name}.set": "".join(lines)}
    files = {f"{name}/{i}.amz": zipped(data) for i, data in enumerate(traces, 1)}
    return {file: text.encode() for file, text in texts.items()} | files


def save_tsi(folder, traces, name="e"):
    (folder / name).mkdir(parents=True, exist_ok=True)
    for file, content in tsi_files(traces, name).items():
        (folder / file).write_bytes(content)
    return folder / name / f"{name}.par"


def mzxml_peaks(values, precision=64, compressed=False, content="m/z-int"):
    data = np.asarray(values, f">f{precision // 8}").tobytes()
    text = base64.b64encode(zlib.compress(data) if compressed else data).decode()
    packing = "zlib" if compressed else "none"
    return (
        f'<peaks precision="{precision}" byteOrder="network" contentType="{content}" '
        f'compressionType="{packing}">{text}</peaks>'
    )


def mzxml_scan(number, mz, values, attributes='msLevel="1"', inside="", **packing):
    peaks = mzxml_peaks(np.column_stack([mz, values]), **packing)
    return f'<scan num="{number}" peaksCount="{len(mz)}" {attributes}>{peaks}{inside}</scan>\n'


def mzxml_text(scans):
    namespace = "http://sashimi.sourceforge.net/schema_revision/mzXML_3.2"
    return f'<?xml version="1.0"?>\n<mzXML xmlns="{namespace}"><msRun>\n{"".join(scans)}</msRun></mzXML>\n'
