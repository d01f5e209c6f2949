import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

import fasc_gpu
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.readers import hdf5, matlab
from fasc_gpu.io.readers import numpy as npy
from fasc_gpu.io.readers.matrices import variables
from tests.io.savers import datenum, peaks_of, save_h5ad, save_mat73

X = np.array([[1.0, 0, 2], [0, 0, 0], [0, 3, 0], [4, 5, 6], [0, 0, 7]])
MZ = np.array([-62.0, 23, 39])
PEAKS = [{-62: 1, 39: 2}, {}, {23: 3}, {-62: 4, 23: 5, 39: 6}, {39: 7}]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(variables, "CHUNK_ENTRIES", 6)


@pytest.fixture(params=[savemat, save_mat73], ids=["v5", "v7.3"])
def mat(request, tmp_path):
    def save(**contents):
        request.param(tmp_path / "a.mat", contents)
        return tmp_path / "a.mat"

    return save


def matrix(path, **options):
    return fasc_gpu.read(path, **options).spectra.toarray().tolist()


@pytest.mark.parametrize(
    "form", [np.asarray, np.transpose, sparse.csc_array, lambda a: sparse.csc_array(a.T)]
)
def test_the_axis_settles_the_orientation(mat, form):
    path = mat(X=form(X), mz=MZ)
    assert peaks_of(path) == PEAKS
    assert [chunk.spectra.shape[0] for chunk in matlab.read(path, ReadOptions(), [])] == [2, 2, 1]


@pytest.mark.parametrize("shape", [(3, 5), (4, 4), (600, 7)])
def test_an_unclear_orientation_is_asked_for(mat, shape):
    path = mat(X=np.ones(shape))
    with pytest.raises(ValueError, match=r'a\.mat: .*orientation="columns"'):
        fasc_gpu.read(path)
    assert fasc_gpu.read(path, orientation="columns").spectra.shape == shape[::-1]


def test_a_few_spectra_of_the_usual_width_are_rows(mat):
    assert fasc_gpu.read(mat(X=np.ones((3, 600)))).spectra.shape == (3, 600)


def test_only_a_clearly_largest_matrix_is_taken_unasked(mat):
    assert len(matrix(mat(X=np.tile(X, (2, 1)), calibration=np.eye(2)))) == 10
    path = mat(raw=X, run={"scaled": 2 * X})
    with pytest.raises(ValueError, match=r"'raw'.*'run/scaled'.*variable="):
        fasc_gpu.read(path)
    assert matrix(path, variable="run.scaled") == (2 * X).tolist()
    with pytest.raises(ValueError, match=r"no variable 'Y'.*'raw'"):
        fasc_gpu.read(path, variable="Y")


def test_vectors_beside_the_matrix_are_metadata(mat):
    times = pd.date_range("2024-01-02 03:04:05", periods=5, freq="7s")
    path = mat(X=X.T, Time=datenum(times), da_um=np.arange(5.0), site=list("abcde"), gain=np.ones(2))
    spectra, metadata, _ = fasc_gpu.read(path)
    assert spectra.shape == X.shape
    assert set(metadata) == {"time", "da_um", "site"}
    assert list(metadata["time"]) == list(times)
    assert list(metadata["site"]) == list("abcde")


def test_neg_and_pos_hold_particles_in_columns(mat):
    path = mat(Pos=X.T, Neg=sparse.csc_array(np.array([[0, 0, 9.0, 0, 0], [8, 0, 0, 0, 0]])))
    assert peaks_of(path)[:3] == [{1: 1, 3: 2, -2: 8}, {}, {2: 3, -1: 9}]
    assert peaks_of(mat(Pos=X.T, Neg=sparse.csc_array((3, 5))))[0] == {1: 1, 3: 2}
    with pytest.raises(ValueError, match="same number of particles"):
        fasc_gpu.read(mat(Pos=X.T, Neg=np.ones((2, 4))))
    with pytest.raises(ValueError, match="orientation="):
        fasc_gpu.read(mat(Pos=X, Neg=X, gain=np.ones(5)))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_nan_is_located(mat, form):
    path = mat(X=form(np.where(X == 5, np.nan, X)), mz=MZ)
    with pytest.raises(ValueError, match=r"a\.mat: 'X', particle 4, m/z 23: .*empty_cells="):
        fasc_gpu.read(path)
    assert peaks_of(path, empty_cells="zero")[3] == {-62: 4, 39: 6}


def test_numbered_columns_can_be_set_aside(mat):
    spectra, metadata, _ = fasc_gpu.read(mat(X=X), metadata_columns=[0])
    assert spectra.toarray().tolist() == X[:, 1:].tolist()
    assert list(metadata["column_0"]) == list(X[:, 0])


@pytest.mark.parametrize("share", [0, 0.2, 0.6, 0.95])
def test_a_truncated_file_is_refused_by_name(mat, share):
    path = mat(X=X)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"a\.mat: the file is (empty|damaged)"):
        fasc_gpu.read(path)


def test_a_file_without_spectra_or_with_the_wrong_axis_is_refused(mat):
    with pytest.raises(ValueError, match=r"a\.mat: no spectra"):
        fasc_gpu.read(mat(gain=2.0))
    with pytest.raises(ValueError, match=r"does not fit.*mz="):
        fasc_gpu.read(mat(X=X, mz=np.arange(4.0)))


def test_npy_stays_mapped_either_way_up(tmp_path):
    np.save(tmp_path / "a.npy", X.T)
    [chunk] = npy.read(tmp_path / "a.npy", ReadOptions(orientation="columns"), [])
    rows = chunk.spectra.read(slice(0, len(X)))
    assert not rows.flags.writeable
    assert rows.tolist() == X.tolist()


def test_npz_brings_its_axis_and_metadata(tmp_path):
    np.savez(tmp_path / "a.npz", X=X.T, mz=MZ, name=np.array(list("abcde")))
    assert peaks_of(tmp_path / "a.npz") == PEAKS
    assert list(fasc_gpu.read(tmp_path / "a.npz").metadata["name"]) == list("abcde")
    np.savez(tmp_path / "b.npz", X=X, Y=X)
    with pytest.raises(ValueError, match='variable="'):
        fasc_gpu.read(tmp_path / "b.npz")


def test_the_parts_of_a_sparse_npz_are_not_metadata(tmp_path):
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_array(np.eye(3)))
    assert list(fasc_gpu.read(tmp_path / "a.npz").metadata) == []


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_h5ad(tmp_path, form):
    obs = {
        "site": {"codes": [1, 0, -1, 0, 1], "categories": ["roof", "ship"]},
        "shots": {"values": [1, 2, 3, 4, 5], "mask": [False, True, False, False, False]},
    }
    save_h5ad(tmp_path / "a.h5ad", form(X), ["mz-62", "mz23", "mz39"], obs)
    assert peaks_of(tmp_path / "a.h5ad") == PEAKS
    first, second, _ = hdf5.read(tmp_path / "a.h5ad", ReadOptions(), [])
    assert first.metadata.to_pydict() == {"id": ["0", "1"], "site": ["ship", "roof"], "shots": [1, None]}
    assert second.metadata["site"].to_pylist() == [None, "roof"]


def test_anndatas_default_names_are_no_axis(tmp_path):
    save_h5ad(tmp_path / "a.h5ad", X, range(3), {})
    assert fasc_gpu.read(tmp_path / "a.h5ad").mz is None


def test_a_sparse_index_out_of_range_is_damage(tmp_path):
    save_h5ad(tmp_path / "a.h5ad", sparse.csr_array(X), MZ, {})
    with h5py.File(tmp_path / "a.h5ad", "r+") as file:
        file["X/indices"][0] = 99
    with pytest.raises(ValueError, match=r"a\.h5ad: the file is damaged.*index 99"):
        fasc_gpu.read(tmp_path / "a.h5ad")


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_nothing_is_read_from_another_file(tmp_path, kind):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["run/X"], file["run/mz"] = X, MZ
    assert peaks_of(other) == PEAKS
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if kind == "link":
            file["X"] = h5py.ExternalLink(other, "run/X")
        elif kind == "storage":
            file.create_dataset("X", X.shape, "u1", external=[(other, 0, X.size)])
        else:
            layout = h5py.VirtualLayout(X.shape, X.dtype)
            layout[:] = h5py.VirtualSource(other, "run/X", X.shape)
            file.create_virtual_dataset("X", layout)
    with pytest.raises(ValueError, match="links are not followed"):
        fasc_gpu.read(tmp_path / "a.h5")
