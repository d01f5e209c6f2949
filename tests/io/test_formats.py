"""One data set, saved in every format, reads and clusters the same."""

import gzip
from functools import cache, partial
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

import fasc_gpu
from tests.io.savers import datenum, mzml_text, save_h5ad, save_mat73, save_study, user_term


class Campaign(NamedTuple):
    X: Any  # CSR, the positive half first
    metadata: pd.DataFrame  # id, time and da_um

    @property
    def mz(self):
        half = np.arange(1, self.X.shape[1] // 2 + 1)
        return np.concatenate([half, -half])

    @property
    def iso_times(self):
        return self.metadata["time"].dt.strftime("%Y-%m-%dT%H:%M:%S").tolist()

    def wide(self):
        spectra = pd.DataFrame(self.X.toarray(), columns=[str(mz) for mz in self.mz])
        return pd.concat([self.metadata, spectra.iloc[:, ::-1]], axis=1)

    def peaks(self):
        """Rows, m/z a little off the centre of the bin, and intensities."""
        cells = self.X.tocoo()
        return cells.row, self.mz[cells.col] + 0.25, cells.data

    def particles(self):
        parts = (np.split(part, self.X.indptr[1:-1]) for part in self.peaks()[1:])
        return zip(self.iso_times, self.metadata["da_um"], *parts, strict=True)


@cache
def campaign(folder):
    """The Milwaukee spectra in this folder, or synthetic ones if it is None."""
    if folder is None:
        rng = np.random.default_rng(0)
        kinds = rng.integers(50, 500, (4, 24)) * (rng.random((4, 24)) < 0.3)
        X = kinds[rng.integers(0, 4, 80)] * rng.integers(8, 12, (80, 24)) / 4
        X[5], X[6, :12], X[7, 12:] = 0, 0, 0
        times = pd.date_range("2024-01-02 03:04:05", periods=80, freq="61s")
        metadata = pd.DataFrame({"id": range(1, 81), "time": times, "da_um": rng.integers(2, 30, 80) / 10})
        return Campaign(sparse.csr_array(X), metadata)
    metadata = pd.read_csv(folder / "atofms_milwaukee_meta.csv", usecols=["id", "time", "da_um"])
    metadata["time"] = pd.to_datetime(metadata["time"], format="%m/%d/%Y %H:%M:%S")
    return Campaign(sparse.csr_array(sparse.load_npz(folder / "atofms_milwaukee.npz"), dtype=float), metadata)


@cache
def expected_labels(folder):
    data = campaign(folder)
    labels = fasc_gpu.cluster(data.X.astype(np.float32), similarity="dual-cosine").labels
    assert len(set(labels)) > 3
    return labels


def csv(path, data, sep=","):
    # pandas takes seconds to format millions of zeros.
    cells = np.full(data.X.shape, "0", object)
    cells[data.X.nonzero()] = [repr(value) for value in data.X.data.tolist()]
    head = data.metadata.astype(str).to_numpy().tolist()
    lines = [
        [*data.metadata, *map(str, data.mz)],
        *(a + b for a, b in zip(head, cells.tolist(), strict=True)),
    ]
    content = "".join(sep.join(line) + "\n" for line in lines).encode()
    path.write_bytes(gzip.compress(content, 1) if path.suffix == ".gz" else content)


def long_table(path, data):
    rows, mz, values = data.peaks()
    empty = np.flatnonzero(np.diff(data.X.indptr) == 0)  # A peak of zero keeps a particle in the table.
    rows, mz, values = np.append(rows, empty), np.append(mz, empty * 0 + 1), np.append(values, empty * 0)
    table = data.metadata.iloc[rows].assign(mz=mz, intensity=values).rename(columns={"id": "particle"})
    table.sort_values("particle", kind="stable").to_csv(path, index=False)


def npz(path, data):
    vectors = {"time": data.metadata["time"].to_numpy(), "da_um": data.metadata["da_um"].to_numpy()}
    np.savez(path, X=data.X.toarray(), mz=data.mz, **vectors)


def mat(save, layout, path, data):
    half = data.X.shape[1] // 2
    matrices = {
        "dense": lambda: {"X": data.X.toarray(), "mz": data.mz},
        "sparse": lambda: {"X": data.X.tocsc(), "mz": data.mz},
        "pair": lambda: {"Pos": data.X[:, :half].T.toarray(), "Neg": data.X[:, half:].T.toarray()},
    }[layout]()
    save(path, matrices | {"time": datenum(data.iso_times), "da_um": data.metadata["da_um"].to_numpy()})


def hdf5(path, data):
    with h5py.File(path, "w") as file:
        file.update(X=data.X.toarray(), mz=data.mz, time=data.iso_times, da_um=data.metadata["da_um"])


def h5ad(path, data):
    save_h5ad(path, data.X, data.mz, {"time": data.iso_times, "da_um": data.metadata["da_um"]})


def tsi(path, data):
    with open(path, "w") as file:
        for time, size, mz, values in data.particles():
            peaks = ", ".join(f"({m}, {value}, 1.0, 1, 0)" for m, value in zip(mz, values, strict=True))
            file.write(f"e\\e.amz, {time}, none, {size}, 1e-003, {len(mz)}, {{{peaks}}}, 0, 0\n")


def fates_pkl(path, data):
    peaks = zip(*(part.tolist() for part in data.peaks()), strict=True)
    path.write_text("".join(f"{row + 1}, {mz > 0:d}, 1, {mz}, {area}, 1, 0, 1\n" for row, mz, area in peaks))


def study(path, data):
    rows, mz, values = data.peaks()
    ids = [(1, row + 1) for row in range(data.X.shape[0])]
    peaks = np.column_stack([rows * 0 + 1, rows + 1, mz > 0, mz, values, values * 0])
    save_study(path.parent, ids, data.iso_times, data.metadata["da_um"], peaks)


def mgf(path, data):
    with open(path, "w") as file:
        for time, size, mz, values in data.particles():
            peaks = "".join(f"{m} {value}\n" for m, value in zip(mz, values, strict=True))
            file.write(f"BEGIN IONS\nTIME={time}\nDA_UM={size}\n{peaks}END IONS\n")


def mzml(path, data):
    spectra = [
        (*peaks, user_term("time", t) + user_term("da_um", size)) for t, size, *peaks in data.particles()
    ]
    path.write_text(mzml_text(spectra))


WRITERS = {
    "a.csv": csv,
    "a.tsv.gz": partial(csv, sep="\t"),
    "long.csv": long_table,
    "a.xlsx": lambda path, data: data.wide().to_excel(path, index=False),
    "a.parquet": lambda path, data: data.wide().to_parquet(path),
    "bare.npy": lambda path, data: np.save(path, data.X.toarray()),
    "bare.npz": lambda path, data: sparse.save_npz(path, data.X),
    "a.npz": npz,
    **{
        f"{version}_{layout}.mat": partial(mat, save, layout)
        for version, save in (("v5", savemat), ("v73", save_mat73))
        for layout in ("dense", "sparse", "pair")
    },
    "a.h5": hdf5,
    "a.h5ad": h5ad,
    "tsi.pkl": tsi,
    "bare.pkl": fates_pkl,
    "Data_a.mat": study,
    "a.mgf": mgf,
    "a.mzML": mzml,
}


def assert_round_trip(path, folder):
    data, file = campaign(folder), path.name
    WRITERS[file](path, data)

    read = fasc_gpu.read(path)
    spectra, metadata, mz = read
    cells, wanted = spectra.tocoo(), data.X.tocoo()
    assert spectra.shape[0] == data.X.shape[0]
    np.testing.assert_array_equal(
        np.stack([cells.row, (data.mz if mz is None else mz)[cells.col], cells.data.astype(np.float32)]),
        np.stack([wanted.row, data.mz[wanted.col], wanted.data.astype(np.float32)]),
    )
    if not file.startswith("bare"):
        assert (metadata["time"] == data.metadata["time"]).all()
        np.testing.assert_allclose(metadata.filter(like="_um").iloc[:, 0], data.metadata["da_um"])

    # Parsing the large text files once is enough: the small ones go through `cluster(path)`.
    parsed = folder is not None and path.suffix in (".gz", ".xlsx", ".pkl", ".mgf", ".mzML")
    labels = fasc_gpu.cluster(read if parsed else path, similarity="dual-cosine").labels
    np.testing.assert_array_equal(labels, expected_labels(folder))
    path.unlink()


@pytest.mark.filterwarnings("ignore:.*rows .* have one empty polarity")
@pytest.mark.parametrize("file", WRITERS)
def test_every_format_gives_the_same_spectra_and_labels(tmp_path, file):
    assert_round_trip(tmp_path / file, None)


@pytest.mark.filterwarnings("ignore:.*rows .* have one empty polarity")
@pytest.mark.parametrize(
    "file",
    # Writing and reading Milwaukee's 3.5 million cells as a workbook takes minutes.
    [pytest.param(file, marks=[pytest.mark.exhaustive] * (file == "a.xlsx")) for file in WRITERS],
)
def test_every_format_gives_the_same_real_spectra_and_labels(real_data, tmp_path, file):
    assert_round_trip(tmp_path / file, real_data)
