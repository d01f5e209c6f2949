import json
import math
from pathlib import Path

import numpy as np
import pytest

import fasc_gpu
from tests.checks import assert_guarantees, assert_same_bits, fit
from tests.makers import messy

X = messy(0, 60, 8)
HEADER = "fasc_gpu_result"


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "result.npz"
    fit(X).save(path)
    return path


def rewrite(path, header=(), **changes):
    """Replace some facts and arrays of a saved result. None removes an array."""
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays[HEADER] = np.array(json.dumps(json.loads(arrays[HEADER].item()) | dict(header)).encode())
    np.savez(path, **{name: array for name, array in (arrays | changes).items() if array is not None})


def test_a_saved_result_comes_back_whole(tmp_path):
    options = {"similarity": "dual-cosine", "polarity": ([2, 0, 1], [7, 5]), "missing_polarity": "match"}
    result = fit(X, transform="log1p", max_clusters=[3, 6], init=X[:2] + 1, **options)
    result.save(tmp_path / "no suffix")
    assert [path.name for path in tmp_path.iterdir()] == ["no suffix"]
    loaded = fasc_gpu.load(str(tmp_path / "no suffix"))
    assert_same_bits(loaded, result)
    assert repr(loaded) == repr(result)
    np.testing.assert_equal(loaded.params, result.params)
    assert_same_bits(fit(X, **loaded.params), result)


def test_a_density_function_is_not_needed_to_predict_or_save_again(tmp_path):
    result = fit(X, density_function=lambda size: math.log(size) / 10, tau_intra=0.5, tau_inter=0.9)
    result.save(tmp_path / "a")
    fasc_gpu.load(tmp_path / "a").save(tmp_path / "b")
    new = messy(1, 200, 8)
    np.testing.assert_array_equal(fasc_gpu.load(tmp_path / "b").predict(new), result.predict(new))


def test_a_file_of_format_1_keeps_opening_and_predicting(backend):
    # Never write this file again. It holds cluster(rows, similarity="dual-cosine", transform="sqrt",
    # missing_polarity="match", polarity=([0, 2], [1, 3])).
    rows = np.repeat([[9, 1, 16, 0], [0, 0, 4, 0], [1, 0, 0, 1], [0, 0, 0, 0]], [4, 3, 2, 1], axis=0)
    result = fasc_gpu.load(Path(__file__).parent / "data/result_format_1.npz")
    assert result.labels.tolist() == [0] * 4 + [1] * 3 + [2] * 2 + [-1]
    np.testing.assert_allclose(result.centers, [[0.6, 1, 0.8, 0], [0, 0, 1, 0], [1, 0, 0, 1]], atol=1e-7)
    assert_guarantees(rows, result)
    new = [[1, 5, 1, 0], [1, 0, 9, 0], [9, 1, 0, 9], [0, 1, 0, 0]]
    assert result.predict(new, backend=backend).tolist() == [0, 1, 2, -1]
    assert "3 clusters" in repr(result)


def test_predict_labels_each_row_on_its_own(backend):
    result = fit(X)
    assert [result.predict(row[None], backend=backend)[0] for row in X] == result.labels.tolist()


def test_predict_refuses_another_width():
    with pytest.raises(ValueError, match=r"X has 7 columns, but .* made from 8\. Give it the same columns"):
        fit(X).predict(X[:, :7])


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"result\.npz is .*not a fasc_gpu result"):
        fasc_gpu.load(saved)


def test_a_flipped_byte_is_refused_or_harmless(saved):
    content, expected, refusals = saved.read_bytes(), fasc_gpu.load(saved), []
    for place in range(0, len(content), 23):
        saved.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            loaded = fasc_gpu.load(saved)
        except ValueError as error:
            refusals.append(str(error))
        else:
            assert_same_bits(loaded, expected)
    assert refusals
    assert all(str(saved) in refusal for refusal in refusals)


@pytest.mark.parametrize(
    "changes",
    [
        {"labels": None},
        {"labels": np.full(60, 99, np.int32)},
        {"centers": np.ones(8, np.float32)},
        {"counts": np.ones(99, np.int64)},
        {"similarities": np.ones(3)},
        {"history": np.ones(3)},
        {"prepared_centers": np.ones((1, 2), np.float32)},
        {"bonus": np.ones(0)},
        {"header": {"params": {}}},
        {"header": {"threshold": "high"}},
        {"header": {"format_version": None}},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_parts_that_do_not_fit_together_are_refused(saved, changes):
    rewrite(saved, **changes)
    with pytest.raises(ValueError, match="truncated or damaged"):
        fasc_gpu.load(saved)


def test_a_future_format_asks_for_an_upgrade(saved):
    rewrite(saved, {"format_version": 99}, labels=None)
    with pytest.raises(ValueError, match=r"format 99.*Upgrade fasc_gpu"):
        fasc_gpu.load(saved)


def test_other_files_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", X=X)
    np.save(tmp_path / "other.npy", X)
    for name in ("other.npz", "other.npy"):
        with pytest.raises(ValueError, match=f"{name} is not a fasc_gpu result"):
            fasc_gpu.load(tmp_path / name)
    with pytest.raises(FileNotFoundError):
        fasc_gpu.load(tmp_path / "absent.npz")


class TouchesWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["labels", HEADER, "extra"])
def test_a_pickle_is_never_opened(saved, tmp_path, name):
    rewrite(saved, **{name: np.array([TouchesWhenUnpickled(tmp_path / "opened")])})
    with pytest.raises(ValueError, match="not a fasc_gpu result"):
        fasc_gpu.load(saved)
    assert not (tmp_path / "opened").exists()


def test_the_repr_tells_the_outcome():
    rows = np.repeat([[0, 3, 4], [1, 0, 0], [0, 0, 0]], [1500, 300, 200], axis=0)
    lines = [" ".join(line.split()) for line in repr(fit(rows, tau_inter=0.9)).splitlines()]
    assert lines[0] == "FASC result: 2 clusters hold 1,800 of 2,000 rows (90.0%); 200 outliers"
    assert lines[1] == "cosine, DASS, tau_intra 0.7, tau_inter 0.9"
    assert lines[2].startswith("fixed-point after 3 iterations")
    assert lines[4:] == ["0 1,500 75.00% 2, 1", "1 300 15.00% 0"]


def test_the_repr_of_many_clusters_stays_short():
    lines = repr(fit(np.repeat(np.eye(30), np.arange(2, 32), axis=0))).splitlines()
    assert len(lines) == 15
    assert lines[-1].strip() == "and 20 more, of 21 down to 2 rows"


def test_load_takes_a_results_folder(tmp_path):
    with pytest.raises(ValueError, match=r"holds no result\.npz"):
        fasc_gpu.load(tmp_path)
    fasc_gpu.cluster([[1, 0], [1, 0], [0, 1]]).save(tmp_path / "result.npz")
    assert fasc_gpu.load(tmp_path).labels.tolist() == [0, 0, -1]
