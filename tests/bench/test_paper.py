"""The paper's experiments: their arithmetic, and the command that runs them."""

import json
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from bench import __main__ as command
from bench.experiments import Settings
from bench.experiments.blending import moved_share
from bench.experiments.scaling import linear_fit, tenfold_pair
from bench.experiments.tracers import thinned
from bench.figures import Figure
from bench.spherical import most_similar, spherical_kmeans
from fasc_gpu.datasets import make_spectra


def test_linear_fit() -> None:
    assert linear_fit([1, 2, 3], [1, 3, 2]) == pytest.approx((0.5, 1, 0.25))


def test_tenfold_pair_is_the_largest() -> None:
    assert tenfold_pair([1, 3, 10, 100, 123]) == (10, 100)


def test_moved_share_ignores_numbering_but_not_outliers() -> None:
    assert moved_share(np.array([0, 0, 1, -1]), np.array([1, 1, 0, -1])) == 0
    assert moved_share(np.array([0, 0, -1, -1]), np.array([-1, -1, 0, 0])) == 1


def test_thinning_drops_one_type_only() -> None:
    types = np.arange(30) % 3
    assert np.bincount(types[thinned(types, 1, 4, seed=0)]).tolist() == [10, 4, 10]


def test_spherical_kmeans_goes_by_direction() -> None:
    labels, cosines = spherical_kmeans([[1, 0], [90, 1], [0, 1], [1, 90]], 2)
    assert labels[0] == labels[1] != labels[2] == labels[3]
    assert cosines.min() > 0.99


def test_clusters_of_one_are_cut_first() -> None:
    assert most_similar(np.array([0, 0, 0, 1]), np.array([0.9, 0.5, 0.8, 1]), 2).tolist() == [0, -1, 0, -1]


@pytest.mark.slow
def test_a_users_archive_is_measured_and_drawn(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FASC_BENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(command, "gpu_problem", lambda: "no driver")
    own = tmp_path / "own.npz"
    sparse.save_npz(own, make_spectra(700)[0])
    assert command.main(["thresholds", "--quick", "--archive", str(own), "--output", str(tmp_path)]) == 0
    [path] = tmp_path.glob("*.json")
    figures = json.loads(path.read_text())["figures"]
    assert figures[0]["value"] == 700
    assert figures[-1]["note"] == "no GPU: no driver"
    assert path.with_suffix(".png").exists()


def test_an_interrupted_run_keeps_its_figures(tmp_path: Path) -> None:
    def run(settings: Settings) -> Iterator[Figure]:
        yield Figure("first", 1)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        command.run_experiment("cut", SimpleNamespace(run=run), Settings(True, 1), tmp_path)
    record = json.loads(next(tmp_path.glob("*.json")).read_text())
    assert not record["complete"]
    assert record["figures"][0]["name"] == "first"
