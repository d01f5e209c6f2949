"""Write spectra the way other programs do, for the readers to read."""

import base64
import zlib
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np
from scipy import sparse

import fasc_gpu


def peaks_of(path, **options):
    """Each row of a file as {m/z: intensity}."""
    spectra, _, mz = fasc_gpu.read(path, **options)
    return [{mz[i]: row[i] for i in np.flatnonzero(row)} for row in spectra.toarray()]


def datenum(times):
    return np.asarray(times, "datetime64[s]").astype(np.int64) / 86_400 + 719_529


def save_mat73(path, variables):
    """Values are arrays, sparse arrays, dicts (structs) or lists of text (cells)."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                put(node, field, item)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            cells = [[put(store, f"{name}{i}", text).ref for i, text in enumerate(value)]]
            node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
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
