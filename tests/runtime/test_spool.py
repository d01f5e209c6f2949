import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu.io import times_and_sizes
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.metadata import interpret
from fasc_gpu.io.readers import numpy as numpy_reader
from fasc_gpu.io.reading import open_dataset
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.sources import sparse as sparse_io

X = np.random.default_rng(0).poisson(0.4, (30, 8)).astype(float)


def no_room():
    return Spool(Scratch(1))


def whole(source):
    return sparse.vstack(
        [sparse.csr_array(source.read(span)) for span in source.split(2**20, None)]
    ).toarray()


@pytest.mark.parametrize("layout", ["coo", "csc", "bsr", "dia", "lil", "dok"])
def test_sparse_matrices_are_converted_in_pieces(monkeypatch, layout):
    matrix = (
        sparse.bsr_array(X, blocksize=(3, 2)) if layout == "bsr" else sparse.coo_array(X).asformat(layout)
    )
    monkeypatch.setattr(sparse_io, "_PIECE", 7)
    monkeypatch.setattr(type(matrix), "tocsr", None)
    np.testing.assert_array_equal(whole(as_source(matrix, scratch=Scratch(1))), X)


def test_repeated_entries_add_up_as_in_scipy(monkeypatch):
    monkeypatch.setattr(sparse_io, "_PIECE", 7)
    rng = np.random.default_rng(0)
    matrix = sparse.coo_array((rng.random(300), (rng.integers(9, size=300), rng.integers(4, size=300))))
    found, expected = fasc_gpu.cluster(matrix, memory_limit=1), fasc_gpu.cluster(matrix.tocsr())
    assert found.similarities.tobytes() == expected.similarities.tobytes()


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc", "coo"])
def test_a_large_npz_stays_out_of_memory(tmp_path, monkeypatch, layout, compressed):
    monkeypatch.setattr(sparse_io, "_PIECE", 2**14)
    large, path = np.tile(X + 1, (2500, 2)), tmp_path / "x.npz"
    if layout in "CF":
        (np.savez_compressed if compressed else np.savez)(path, np.asarray(large, order=layout))
    else:
        sparse.save_npz(path, sparse.coo_array(large).asformat(layout), compressed)
    monkeypatch.setattr(numpy_reader, "LARGE_BYTES", 2**16)
    tracemalloc.start()
    source = as_source(path, scratch=Scratch(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes / 2
    np.testing.assert_array_equal(whole(source), large)


def test_a_damaged_large_member_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(numpy_reader, "LARGE_BYTES", 1)
    np.savez(path := tmp_path / "x.npz", np.tile(X, (99, 1)))
    content = bytearray(path.read_bytes())
    content[-1000] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"x\.npz.*damaged"):
        as_source(path, scratch=Scratch(1))


@pytest.mark.parametrize("rows", [X, X + 1])
def test_chunks_and_metadata_go_to_disk(tmp_path, rows):
    frame = pd.DataFrame(rows, columns=list("12345678")).assign(name=[f"p{n}" for n in range(30)])
    frame.to_parquet(tmp_path / "x.parquet")
    spool = no_room()
    dataset = open_dataset(tmp_path / "x.parquet", ReadOptions(), spool)
    np.testing.assert_array_equal(whole(dataset.source), rows)
    assert dataset.metadata["name"].to_pylist() == frame["name"].tolist()
    piece, text = dataset.source.read(slice(0, 30)), dataset.metadata["name"].chunk(0).buffers()[2]
    held = [piece.data if sparse.issparse(piece) else piece, np.frombuffer(text, np.uint8)]
    assert [len(list(spool._disk._on_disk([array]))) for array in held] == [1, 1]


def test_an_npy_file_travels_as_its_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)
    sent = pickle.dumps(as_source("x.npy").portable(slice(5, 30)))
    monkeypatch.chdir(tmp_path.parent)
    assert len(sent) < X.nbytes / 2
    np.testing.assert_array_equal(whole(pickle.loads(sent)), X[5:])
    np.save(tmp_path / "x.npy", X[1:])
    with pytest.raises(ValueError, match=r"x\.npy has changed"):
        whole(pickle.loads(sent))


def test_times_and_sizes_are_read_alike_in_every_slice(monkeypatch):
    """Alone, the first slice would not show its order of dates, and its sizes would pass for micrometres."""
    monkeypatch.setattr(times_and_sizes, "_SLICE_ROWS", 10)
    monkeypatch.setattr(times_and_sizes, "_SAMPLE_ROWS", 8)
    days, sizes = [f"{1 + n // 2:02}/03/2024" for n in range(50)], [f"{n * n},5" for n in range(50)]
    sizes[:10], sizes[23] = ["3,5"] * 10, "n.d.!"
    table = pa.table({"date": days, "time": ["10:30:00"] * 50, "diameter": sizes})
    with pytest.warns(UserWarning, match="1 cell.*no size.*spectrum 24;"):
        found = times_and_sizes.find_times_and_sizes(table, ReadOptions(), no_room())
    with pytest.warns(UserWarning, match="no size"):
        expected = interpret(table, ReadOptions())
    assert (found.times[0], found.sizes[0]) == (np.datetime64("2024-03-01T10:30"), 0.0035)
    np.testing.assert_array_equal(found.times, expected.times)
    np.testing.assert_array_equal(found.sizes, expected.sizes)
