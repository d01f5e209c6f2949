"""What becomes of the variables that are not the spectra, and of files that hold no spectra."""

import errno
import struct
import zlib

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import fasc_gpu
from fasc_gpu.io.readers import numpy as npy
from fasc_gpu.io.readers.matrices.damage import decoding
from tests.io.savers import datenum, notes_of, save_mat73

X = np.array([[1.0, 0, 2], [0, 0, 0], [0, 3, 0], [4, 5, 6], [0, 0, 7]])
PID = np.column_stack([np.ones(5), np.arange(11.0, 16)])
TIMES = datenum(np.datetime64("2024-01-02") + np.arange(5) * np.timedelta64(7, "s"))


def save_hdf5(path, contents):
    with h5py.File(path, "w") as file:
        file.update(contents)


SAVERS = {
    "v5.mat": savemat,
    "v73.mat": save_mat73,
    "a.h5": save_hdf5,
    "a.npz": lambda path, contents: np.savez(path, **contents),
}
every_format = pytest.mark.parametrize("name", SAVERS)
matlab = pytest.mark.parametrize("name", ["v5.mat", "v73.mat"])


@pytest.fixture
def save(tmp_path, name):
    def write(**contents):
        SAVERS[name](tmp_path / name, contents)
        return tmp_path / name

    return write


@matlab
@pytest.mark.parametrize(
    ("value", "said"),
    [
        (np.array([X, X[:2]], object), "cell array"),
        (
            np.array([(X, 1.0), (X, 2.0)], [("pkl", "O"), ("size", "O")]),
            "struct array with the fields pkl, size",
        ),
        (X * 1j, "complex numbers"),
        ({"inner": X * 1j}, "complex numbers"),
    ],
)
def test_what_a_file_holds_is_named(save, value, said):
    with pytest.raises(ValueError, match=f"'runs.*{said}.*save") as caught:
        fasc_gpu.read(save(runs=value))
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize("compress", [False, True])
def test_a_matlab_object_is_named_and_spoils_nothing(tmp_path, compress):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    words = b"".join(element(1, word) for word in (b"when", b"MCOS", b"datetime"))
    packed = element(14, element(6, struct.pack("<II", 17, 0)) + words + element(14, b""))
    if compress:
        packed = struct.pack("<II", 15, len(zlib.compress(packed))) + zlib.compress(packed)
    path, large = tmp_path / "a.mat", np.random.default_rng(0).random((400, 5))
    savemat(path, {"X": large, "size": large[:, 0]}, do_compression=compress)
    content = path.read_bytes()
    path.write_bytes(content[:128] + packed + content[128:])
    np.testing.assert_array_equal(fasc_gpu.read(path).spectra.toarray(), large)
    assert "left out: 'when' (a MATLAB datetime)" in notes_of(path)


@every_format
def test_every_variable_is_kept_or_named(save):
    path = save(
        X=X, mz=np.arange(1.0, 4), PID=PID, gain=np.ones(2), phase=np.ones(5) * 1j, cube=np.ones((2, 2, 2))
    )
    assert fasc_gpu.read(path).metadata.to_dict("list") == {"PID_1": [1] * 5, "PID_2": [11, 12, 13, 14, 15]}
    left_out = notes_of(path).partition("left out")[2]
    named = [name for name in ("X", "mz", "PID", "gain", "phase", "cube") if f"'{name}'" in left_out]
    assert named == ["gain", "phase", "cube"]


@matlab
@pytest.mark.parametrize("beside", [{"time": TIMES}, {"t": TIMES}, {"PID": PID}, {"mz": np.arange(1.0, 4)}])
@pytest.mark.parametrize("form", [np.asarray, np.transpose])
def test_what_lies_beside_a_pair_decides_which_way_up_it_is(save, beside, form):
    spectra = fasc_gpu.read(save(Pos=form(X), Neg=form(2 * X), **beside)).spectra
    np.testing.assert_array_equal(spectra.toarray(), np.hstack([X, 2 * X]))


@matlab
def test_times_settle_a_tall_pair(save):
    path = save(Pos=np.ones((1001, 5)), Neg=np.ones((1001, 5)), time=TIMES)
    assert fasc_gpu.read(path).spectra.shape == (5, 2002)


@every_format
def test_fill_values_and_counters_are_named(save):
    rows = np.random.default_rng(0).random((30, 4))
    assert "clustered" not in notes_of(save(X=rows))
    rows[:, 2], rows[7, 0] = np.arange(30) // 2, -9999
    notes = notes_of(save(X=rows))
    assert "holds -9999" in notes
    assert "metadata_columns=[2]" in notes
    assert "clustered" not in notes_of(save(X=rows), metadata_columns=[0, 2])


def test_a_mapped_file_is_looked_at_too(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([np.arange(12.0), np.full(12, 9.9e29)]))
    notes = notes_of(tmp_path / "a.npy")
    assert "holds 9.9e+29" in notes
    assert "metadata_columns=[0]" in notes


def test_a_huge_declared_shape_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("X", (10**12, 600), "f4", chunks=(1, 600))
    sparse.save_npz(tmp_path / "a.npz", sparse.coo_array(([1.0], ([0], [0])), shape=(10**12, 600)))
    savemat(tmp_path / "a.mat", {"X": sparse.csc_array(([1.0], ([0], [0])), shape=(2**31 - 1, 600))})
    with open(tmp_path / "a.npy", "wb") as file:
        npy.npy.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 600)})
    for name in ("a.h5", "a.npz", "a.mat", "a.npy"):
        with pytest.raises(ValueError, match=f"{name}.*(declares|needs)"):
            fasc_gpu.read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.hdf", b"\x0e\x03\x13\x01" + bytes(200), "HDF4"),
        ("a.mat", b"# Created by Octave 8" + b" " * 200, "Octave"),
        ("a.mat", b"   1.0000000e+00   2.0000000e+00\n", 'format="csv"'),
    ],
)
def test_another_kind_of_file_is_not_called_damaged(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=said) as caught:
        fasc_gpu.read(tmp_path / name)
    assert "damaged" not in str(caught.value).replace(str(tmp_path), "")


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset(
            "X", (5, 3), "f8", chunks=(5, 3), compression=32001, allow_unknown_filter=True
        )
        data.id.write_direct_chunk((0, 0), X.tobytes())
    with pytest.raises(ValueError, match="filter 32001, which is not installed"):
        fasc_gpu.read(tmp_path / "a.h5")


def test_the_machines_troubles_are_no_damage(tmp_path):
    (path := tmp_path / "a.h5").write_bytes(b"x")
    with pytest.raises(OSError, match="full"), decoding(path, "HDF5"):
        raise OSError(errno.ENOSPC, "full")
    with pytest.raises(ValueError, match="has the file locked"), decoding(path, "HDF5"):
        raise BlockingIOError(errno.EAGAIN, "unable to lock file")
