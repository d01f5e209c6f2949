import json
import os
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

import fasc_gpu
from bench.inputs import write_store
from fasc_gpu.io.chunks import Chunk
from fasc_gpu.io.store import writing
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import to_dense

X = np.random.default_rng(0).poisson(0.7, (60, 8)).astype(float)


@pytest.fixture(autouse=True)
def a_part_for_each_chunk(monkeypatch):
    monkeypatch.setattr(writing, "PART_BYTES", 1)


@pytest.fixture
def store(tmp_path):
    chunks = (Chunk(X[a:b], None, pa.table({"id": range(a, b)})) for a, b in ((0, 7), (7, 8), (8, 60)))
    write_store(tmp_path / "s.fasc", chunks)
    return tmp_path / "s.fasc"


def dense(path):
    return fasc_gpu.read(path).spectra.toarray()


def test_format_1_stays_readable():
    spectra, metadata, mz = fasc_gpu.read(Path(__file__).parents[2] / "data/store_format_1.fasc")
    assert mz.tolist() == [1, 2, 3, 4, -1, -2]
    assert spectra.toarray().tolist() == [[3, 0, 0, 0, 0, 4], [0] * 6, [0, 0, 0, 7, 0.1, 0]]
    assert metadata["id"].fillna("").tolist() == ["a", "b", ""]


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (65535, "<u2"),
        (65536, "<f4"),
        (-1, "<f4"),
        (0.5, "<f4"),
        (0.1, "<f8"),
        (1e300, "<f8"),
        (2**24 + 1, "<f8"),
    ],
)
def test_values_take_the_narrowest_type_that_loses_nothing(tmp_path, value, kind):
    rows = np.array([[1, 0, value]], float)
    assert write_store(tmp_path / "s", [Chunk(rows)]).parts[0].value_type == kind
    np.testing.assert_array_equal(dense(tmp_path / "s"), rows, strict=True)


@pytest.mark.parametrize(("width", "kind"), [(2**16, "<u2"), (2**16 + 1, "<i4")])
def test_the_last_column_survives(tmp_path, width, kind):
    rows = sparse.coo_array(([2.0], ([0], [width - 1])), shape=(1, width))
    assert write_store(tmp_path / "s", [Chunk(rows)]).parts[0].column_type == kind
    assert fasc_gpu.read(tmp_path / "s").spectra.indices.tolist() == [width - 1]


@pytest.mark.parametrize("part_bytes", [1, 10**6])
def test_chunks_on_other_axes_and_without_peaks(tmp_path, monkeypatch, part_bytes):
    monkeypatch.setattr(writing, "PART_BYTES", part_bytes)
    axes = [([[5, 9, 6]], [-2, 0, 1]), (np.empty((1, 0)), []), ([[7, 8]], [-1, 3])]
    write_store(tmp_path / "s", [Chunk(np.array(rows), np.array(mz)) for rows, mz in axes])
    assert dense(tmp_path / "s").tolist() == [[6, 0, 0, 0, 5], [0] * 5, [0, 0, 8, 7, 0]]


def test_a_store_clusters_as_its_rows_do(store):
    options = {"transform": "log1p", "backend": "numpy"}
    found, expected = fasc_gpu.cluster(store, batch_size=9, **options), fasc_gpu.cluster(X, **options)
    assert found.similarities.tobytes() == expected.similarities.tobytes()
    assert found.predict(store).tolist() == expected.labels.tolist()


@pytest.mark.parametrize(("entries", "n_partitions"), [(10**6, 1), (100, 4), (1, 60)])
def test_partitions_travel_as_absolute_paths(store, monkeypatch, entries, n_partitions):
    monkeypatch.chdir(store.parent)
    source = as_source(store.name)
    spans = source.partition(entries)
    sent = [pickle.dumps(source.portable(span)) for span in spans]
    monkeypatch.chdir(store.parents[1])
    pieces = list(map(pickle.loads, sent))
    assert len(pieces) == n_partitions
    assert all(piece.by_reference for piece in pieces)
    assert max(map(len, sent)) < 1200
    assert pieces[-1].place(0, 0).startswith(f"row {spans[-1].start},")
    rows = [to_dense(piece.read(span)) for piece in pieces for span in piece.split(20, None)]
    np.testing.assert_array_equal(np.vstack(rows), X)


def test_any_cut_flip_or_loss_is_refused_by_name(store):
    files = [file for file in store.iterdir() if file.stat().st_size]
    assert len(files) == 7
    for file in files:
        dense(store)  # a checksum that passed earlier must not vouch for later bytes
        whole = file.read_bytes()
        flipped = bytearray(whole)
        flipped[len(whole) // 2] ^= 1
        for content in (whole[:-2], flipped, None):
            file.write_bytes(content) if content else file.unlink()
            os.utime(file, (1, 1)) if content else None
            with pytest.raises(ValueError, match=r"s\.fasc is (truncated or damaged|not a whole)"):
                dense(store)
        file.write_bytes(whole)


def test_opening_checks_sizes_and_reads_no_part(store):
    part = min(store.glob("*.csr"))
    part.write_bytes(bytes(part.stat().st_size))
    assert as_source(store).n_rows == 60
    part.write_bytes(b"")
    with pytest.raises(ValueError, match=f"{part.name} has 0 bytes"):
        as_source(store)


def test_a_newer_format_asks_for_an_upgrade(store):
    (store / "fasc-store.json").write_text(json.dumps({"format_version": 3}))
    with pytest.raises(ValueError, match=r"s\.fasc is a store in format 3.*Upgrade"):
        as_source(store)


@pytest.mark.skipif(sys.platform != "linux", reason="counts through /proc")
def test_parts_hold_no_descriptors(tmp_path):
    write_store(tmp_path / "s", (Chunk(row[None], None, pa.table({"id": [1]})) for row in X))
    before = len(os.listdir("/proc/self/fd"))
    source = as_source(tmp_path / "s")
    held = [fasc_gpu.read(tmp_path / "s"), *map(source.read, source.split(1, None))]
    assert len(os.listdir("/proc/self/fd")) < before + len(held) // 4


@pytest.mark.parametrize("how", [{"append": True}, {"overwrite": True}])
def test_a_failure_leaves_things_as_they_were(store, how):
    before = sorted(os.listdir(store))
    for path in (store, store.with_name("new")):
        with pytest.raises(ValueError, match="NaN at row 60, column 0"):
            write_store(path, [Chunk(X), Chunk(X * np.nan)], **how)
    assert sorted(os.listdir(store)) == before
    assert os.listdir(store.parent) == [store.name]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("append", [False, True])
def test_a_writer_killed_before_its_last_step(store, append):
    if not append:
        shutil.rmtree(store)
    script = f"""
import os, numpy
from fasc_gpu.io.chunks import Chunk
from bench.inputs import write_store
os.replace = lambda *_: os.kill(os.getpid(), 9)
write_store({str(store)!r}, [Chunk(numpy.ones((3, 8)))], {append})
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == -9
    if append:
        np.testing.assert_array_equal(dense(store), X)
    else:
        with pytest.raises(ValueError, match="not a whole"):
            dense(store)
    parts = write_store(store, [Chunk(X)], append).parts
    assert len(dense(store)) == 60 + 60 * append
    assert len(os.listdir(store)) == 2 + sum(len(part.files) for part in parts)


def test_a_second_writer_waits_its_turn(store):
    second = threading.Thread(target=write_store, args=(store, [Chunk(3 * X)], True))

    def chunks():
        yield Chunk(2 * X[:9])
        second.start()
        second.join(0.5)
        yield Chunk(2 * X[9:])

    opened = as_source(store)
    write_store(store, chunks(), append=True)
    second.join()
    np.testing.assert_array_equal(dense(store), np.vstack([X, 2 * X, 3 * X]))
    np.testing.assert_array_equal(opened.read(slice(0, opened.n_rows)).toarray(), X)


def test_what_is_there_is_replaced_only_on_request(store):
    with pytest.raises(FileExistsError, match="a store already"):
        write_store(store, [Chunk(X)])
    with pytest.raises(FileExistsError, match="not a store"):
        write_store(store.parent, [Chunk(X)], overwrite=True)
    with pytest.raises(ValueError, match=r"7 columns but .*s\.fasc has 8"):
        write_store(store, [Chunk(X[:, 1:])], append=True)
    write_store(store, [Chunk(X[:2])], overwrite=True)
    np.testing.assert_array_equal(dense(store), X[:2])
    assert len(os.listdir(store)) == 3
