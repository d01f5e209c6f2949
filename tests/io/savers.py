"""Write spectra the way other programs do, for the readers to read."""

import base64
import struct
import zlib
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np
from scipy import sparse

import fasc_gpu
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.reading import open_dataset


def peaks_of(path, **options):
    """Each row of a file as {m/z: intensity}."""
    spectra, _, mz = fasc_gpu.read(path, **options)
    return [{mz[i]: row[i] for i in np.flatnonzero(row)} for row in spectra.toarray()]


def datenum(times):
    return np.asarray(times, "datetime64[s]").astype(np.int64) / 86_400 + 719_529


def save_mat73(path, variables):
    """Values are arrays, sparse arrays, dicts (structs), lists (cells) or record arrays (struct arrays)."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                put(node, field, item)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif isinstance(value, list) or getattr(value, "dtype", None) == "O":
            store = group.file.require_group("#refs#")
            cells = [[put(store, f"{name}{i}", text).ref for i, text in enumerate(value)]]
            node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, np.ndarray) and value.dtype.names:
            node, kind, store = group.create_group(name), "struct", group.file.require_group("#refs#")
            for field in value.dtype.names:
                cells = [[put(store, f"{field}{i}", item).ref] for i, item in enumerate(value[field].flat)]
                node.create_dataset(field, data=cells, dtype=h5py.ref_dtype)
        elif isinstance(value, np.ndarray) and value.dtype.kind == "c":
            pairs = np.atleast_2d(value).T.copy().view([("real", "f8"), ("imag", "f8")])
            node, kind = group.create_dataset(name, data=pairs), "double"
        elif sparse.issparse(value):
            node, kind, value = group.create_group(name), "double", sparse.csc_array(value, dtype=float)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = value.indptr.astype("u8")
            if value.nnz:
                node["data"], node["ir"] = value.data, value.indices.astype("u8")
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_h5ad(path, X, var_names, obs):
    with h5py.File(path, "w") as file:
        file.attrs["encoding-type"] = "anndata"
        if sparse.issparse(X):
            group = file.create_group("X")
            group.attrs.update({"encoding-type": f"{X.format}_matrix", "shape": X.shape})
            group["data"], group["indices"], group["indptr"] = X.data, X.indices, X.indptr
        else:
            file["X"] = X
        for name, index, columns in (("obs", range(X.shape[0]), obs), ("var", var_names, {})):
            group = file.create_group(name)
            group.attrs.update({"_index": "_index", "column-order": list(columns)})
            group["_index"] = [str(label) for label in index]
            for key, values in columns.items():
                if isinstance(values, dict):
                    for part, array in values.items():
                        group[f"{key}/{part}"] = array
                else:
                    group[key] = values


def save_study(folder, ids, times, diameters, peaks):
    """`ids` are (instrument, particle) and `peaks` (instrument, particle, polarity, m/z, area, height)."""

    def fields(names):
        return {name: float(column) for column, name in enumerate(names.split(), 1)}

    variables = {
        "PARTidMat": np.column_stack([ids, datenum(times)]),
        "PARTidFlds": fields("INSTID PARTID TIME"),
        "PARTdataMat": np.column_stack([np.full(len(ids), 300.0), diameters]),
        "PARTdataFlds": fields("VELOCITY DA"),
        "PEAKFlds": fields("INSTID PARTID SPECID MZ AREA HEIGHT"),
    }
    save_mat73(folder / "Data_a.mat", variables)
    np.asarray(peaks, "<f4").tofile(folder / "PEAKMAT_a.bin")
    return folder / "Data_a.mat"


def save_tofdaq(path, data, masses, seconds=None, start=None, mode="positive", labels=None, widths=0.2):
    """`data` is (writes, buffers, segments, peaks), and `start` a time in UTC."""
    fields = ["label", "mass", "lower integration limit", "upper integration limit"]
    masses, labels = np.asarray(masses), labels or [f"m{mass}" for mass in masses]
    table = np.rec.fromarrays(
        [labels, masses, masses - widths, masses + widths], names=fields, formats="S64,f4,f4,f4"
    )
    with h5py.File(path, "w") as file:
        file.attrs.update({"IonMode": np.bytes_(mode), "TofDAQ Version": [1.99]})
        file["PeakData/PeakData"], file["PeakData/PeakTable"] = data, table
        file["TPS2/TwData"] = np.ones((40, 30))
        if seconds is not None:
            file["TimingData/BufTimes"] = seconds
        if start is not None:
            since_1601 = np.datetime64(start, "us") - np.datetime64("1601-01-01", "us")
            file["TimingData"].attrs["AcquisitionTimeZero"] = [10 * since_1601.astype(np.int64)]
    return path


def itx_text(waves, *commands):
    lines = ["IGOR"]
    for name, values in waves.items():
        values = np.asarray(values)
        is_text, show = values.dtype.kind == "U", lambda value: repr(value).replace("'", '"')
        flags = (
            "/T" if is_text else "/D" + (f"/N=({len(values)},{values.shape[1]})" if values.ndim == 2 else "")
        )
        rows = ["\t" + "\t".join(map(show, row)) for row in values.reshape(len(values), -1).tolist()]
        lines += [f"WAVES{flags}\t{name}", "BEGIN", *rows, "END"]
    return "\n".join([*lines, *(f"X {command}" for command in commands), ""])


def ibw_bytes(name, values, scales=(), order="<", labels=()):
    """A wave of version 5, or 7 if its name is long. A scale is (start, step, unit)."""
    values, head, tail = np.asarray(values), bytearray(384), b""
    if labels:
        tail = b"".join(label.encode().ljust(32, b"\0") for label in ["", *labels])
        struct.pack_into(f"{order}i", head, 40, len(tail))
    if values.dtype.kind == "U":
        code, data = 0, "".join(values).encode()
        tail += np.cumsum([len(cell.encode()) for cell in values]).astype(f"{order}i4").tobytes()
        struct.pack_into(f"{order}i", head, 52, 4 * len(values))
    else:
        code = {"f4": 2, "f8": 4, "c16": 5, "i2": 0x10, "i4": 0x20, "u2": 0x50}[values.dtype.str[1:]]
        data = values.astype(values.dtype.newbyteorder(order)).tobytes("F")
    version = 5
    if len(name) > 31:
        struct.pack_into(f"{order}i", head, 56, len(name))
        version, tail, name = 7, tail + name.encode(), ":wave name too long:"
    struct.pack_into(f"{order}h2xi", head, 0, version, 320 + len(data))
    struct.pack_into(f"{order}ih10x32s", head, 76, values.size, code, name.encode())
    struct.pack_into(f"{order}{values.ndim}i", head, 132, *values.shape)
    for i, (start, step, unit) in enumerate([*scales, *[(0, 1, "")] * 4][:4]):
        struct.pack_into(f"{order}d", head, 148 + 8 * i, step)
        struct.pack_into(f"{order}d", head, 180 + 8 * i, start)
        struct.pack_into("4s", head, 216 + 4 * i, unit.encode())
    struct.pack_into(f"{order}H", head, 2, -int(np.frombuffer(head, f"{order}u2").sum()) % 2**16)
    return bytes(head) + data + tail


def pxp_bytes(waves, order="<"):
    """A dict among the waves is a data folder."""

    def record(kind, data):
        return struct.pack(f"{order}Hhi", kind, 0, len(data)) + data

    return b"".join(
        record(9, name.encode().ljust(32, b"\0")) + pxp_bytes(value, order) + record(10, b"")
        if isinstance(value, dict)
        else record(3, ibw_bytes(name, value, order=order))
        for name, value in waves.items()
    )


def notes_of(path, **options):
    return " | ".join(open_dataset(path, ReadOptions(**options)).notes)


def mzml_text(spectra, run=""):
    """Each spectrum is (m/z, intensities, XML that describes it)."""

    def array(values, name):
        packed = base64.b64encode(zlib.compress(np.asarray(values, "<f8").tobytes())).decode()
        terms = term("64-bit float", 1000523) + term("zlib compression", 1000574) + name
        return f"<binaryDataArray>{terms}<binary>{packed}</binary></binaryDataArray>"

    body = "".join(
        f'<spectrum index="{i}" id="scan={i + 1}" defaultArrayLength="{len(mz)}">{extra}\n'
        f'<binaryDataArrayList count="2">{array(mz, term("m/z array", 1000514))}\n'
        f"{array(values, term('intensity array', 1000515))}</binaryDataArrayList></spectrum>\n"
        for i, (mz, values, extra) in enumerate(spectra)
    )
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">\n'
        '<referenceableParamGroupList count="1"><referenceableParamGroup id="anions">'
        f"{term('negative scan', 1000129)}</referenceableParamGroup></referenceableParamGroupList>\n"
        f'<run id="a" {run}><spectrumList count="{len(spectra)}">\n{body}</spectrumList></run></mzML>\n'
    )


def term(name, accession, value="", unit=""):
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}" {unit}/>'


def user_term(name, value):
    return f"<userParam name={quoteattr(name)} value={quoteattr(str(value))}/>"
