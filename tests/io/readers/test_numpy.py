import os
import pickle
import re

import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu.io.archive import is_saved_result
from fasc_gpu.io.readers.numpy import read_array

X = np.array([[1, 0, 2, 0], [0, 0, 3, 4], [5, 6, 0, 0]], dtype=np.float32)


def refused(path, cause, **options):
    with pytest.raises((ValueError, OSError), match=re.escape(cause)) as caught:
        read_array(path, **options)
    assert str(path) in str(caught.value)


@pytest.mark.parametrize("array", [X, np.asfortranarray(X), X.astype(">i2"), X > 0])
@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_is_mapped_read_only(tmp_path, array, version):
    with open(tmp_path / "x.npy", "wb") as file:
        np.lib.format.write_array(file, array, version)
    found = read_array(tmp_path / "x.npy")
    assert isinstance(found, np.memmap)
    assert not found.flags.writeable
    np.testing.assert_array_equal(found, array, strict=True)


def test_npz_gives_its_only_matrix(tmp_path):
    notes = np.array([{"site": "roof"}])
    np.savez_compressed(tmp_path / "x.npz", mz=np.arange(4), spectra=X, notes=notes, format="counts")
    np.testing.assert_array_equal(read_array(tmp_path / "x.npz"), X)


def test_two_matrices_need_a_choice(tmp_path):
    path = tmp_path / "x.npz"
    np.savez(path, areas=X, heights=2 * X, mz=np.arange(4))
    refused(path, "'areas' (3, 4), 'heights' (3, 4); choose one with variable=")
    refused(path, "no array named 'area'; it holds 'areas'", variable="area")
    refused(path, "'mz' has shape (4,)", variable="mz")
    np.testing.assert_array_equal(read_array(path, "heights"), 2 * X)


@pytest.mark.parametrize(("save", "name"), [(np.save, "x.npy"), (np.savez, "x.npz")])
@pytest.mark.parametrize(
    ("array", "cause"),
    [(X[0], "shape (4,)"), (X * 1j, "complex64"), (X.astype("U3"), "U3"), (X.astype(object), "pickled")],
)
def test_other_arrays_are_refused(tmp_path, save, name, array, cause):
    save(tmp_path / name, array)
    refused(tmp_path / name, cause)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b"1,2\n3,4\n", "not a .npy or .npz"), (pickle.dumps(X), "not a .npy or .npz")],
    ids=["empty", "text", "pickle"],
)
def test_other_files_are_refused(tmp_path, content, cause):
    (tmp_path / "x.npy").write_bytes(content)
    refused(tmp_path / "x.npy", cause)


def test_paths_that_are_not_files_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    refused(tmp_path / "pipe", "not a regular file")
    refused(tmp_path, "is a folder")
    refused(tmp_path / "missing.npy", "No such file")


def test_a_saved_result_is_not_spectra(tmp_path):
    np.savez(tmp_path / "result.npz", fasc_gpu_result=1, centers=X)
    np.savez(tmp_path / "x.npz", centers=X)
    refused(tmp_path / "result.npz", "saved result")
    assert is_saved_result(tmp_path / "result.npz")
    assert not is_saved_result(tmp_path / "x.npz")


@pytest.mark.parametrize(("save", "name"), [(np.save, "x.npy"), (np.savez_compressed, "x.npz")])
def test_every_truncation_is_refused(tmp_path, save, name):
    path = tmp_path / name
    save(path, X)
    content = path.read_bytes()
    for length in range(6, len(content)):
        path.write_bytes(content[:length])
        refused(path, "damaged or truncated")


def test_a_changed_byte_in_an_archive_is_refused_or_harmless(tmp_path):
    path = tmp_path / "x.npz"
    sparse.save_npz(path, sparse.csr_array(X))
    content = path.read_bytes()
    for place in range(len(content)):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            found = read_array(path)
        except ValueError:
            continue
        np.testing.assert_array_equal(found.toarray(), X)


@pytest.mark.parametrize("fill", [-32768, -(2**31), 1e20])
def test_a_matrix_names_the_fill_values_that_a_table_knows(tmp_path, caplog, fill):
    np.save(tmp_path / "x.npy", np.array([[1, 0], [fill, 2], [0, 3]], float))
    with caplog.at_level("INFO", "fasc_gpu"):
        assert fasc_gpu.read(tmp_path / "x.npy").spectra[1, 0] == fill
    assert f"holds {fill:.7g}, which looks like a fill value" in caplog.text
