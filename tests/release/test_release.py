"""What was released stays: the same bits, the same interface, and pickles that open. See `record.py`."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.backends.cuda.probe import GpuError, MismatchError
from tests.release import calls, record, surface

STEM = Path(__file__).parents[1] / "data" / "release_c698d25"
RELEASED = json.loads(STEM.with_suffix(".json").read_text())


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_gives_the_released_bits(name, backend):
    found = calls.make(name, backend)
    assert {part: found[part] for part in RELEASED["calls"][name]} == RELEASED["calls"][name]


def test_the_commands_write_the_released_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert calls.run_commands() == RELEASED["files"]


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_signature_only_gains_optional_parameters(name):
    then, now = RELEASED["signatures"][name], surface.signatures()[name]
    positional = [parameter for parameter in then if parameter[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert [parameter for parameter in then if parameter not in now] == []
    assert [parameter for parameter in now if parameter not in then and parameter[2] is None] == []


def test_the_options_of_read_stay():
    assert surface.read_options().items() >= RELEASED["read"].items()


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_only_gains_optional_flags(command):
    then, now = RELEASED["flags"][command], surface.flags()[command]
    assert {flag: now.get(flag) for flag in then} == then
    assert [flag for flag in now.keys() - then.keys() if "required=True" in now[flag]] == []


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads(STEM.with_suffix(".pickle").read_bytes())


@pytest.mark.filterwarnings("ignore:.* one empty polarity")
def test_pickled_results_are_whole(pickled, tmp_path):
    X = record.rows()
    assert len(pickled["results"]) == 15
    for name, result in pickled["results"].items():
        assert calls.digests_of(result) == calls.digests_of(fasc_gpu.cluster(X, **result.params))
        assert result.predict(X).tolist() == result.labels.tolist()
        assert f"{len(result.counts)} clusters" in repr(result)
        result.save(tmp_path / "result.npz")
        own = {"similarity": result.params["similarity"]} if name == "own" else {}
        assert fasc_gpu.load(tmp_path / "result.npz", **own).predict(X).tolist() == result.labels.tolist()


def test_a_pickled_estimator_is_whole(pickled):
    X, estimator = record.rows(), pickled["estimator"]
    fresh = fasc_gpu.FASC(**estimator.get_params()).fit(X)
    assert estimator.predict(X).tolist() == estimator.labels_.tolist() == fresh.labels_.tolist()
    assert np.array_equal(estimator.transform(X), fresh.transform(X))


def test_pickled_spectra_are_whole(pickled, tmp_path):
    calls.write_inputs(tmp_path)
    fresh, (spectra, metadata, mz) = fasc_gpu.read(tmp_path / "wide.csv"), pickled["spectra"]
    assert np.array_equal(spectra.toarray(), fresh.spectra.toarray())
    assert (metadata.to_numpy().tolist(), mz.tolist()) == (
        fresh.metadata.to_numpy().tolist(),
        fresh.mz.tolist(),
    )
    assert calls.digests_of(fasc_gpu.cluster(pickled["spectra"])) == calls.digests_of(fasc_gpu.cluster(fresh))


def test_the_other_pickles_are_whole(pickled, tmp_path):
    assert repr(pickled["sweep"]) == repr(fasc_gpu.sweep(record.rows(), [0.6, 0.9]))
    assert [type(error) for error in pickled["errors"]] == [GpuError, MismatchError]
    assert pickled["embedding"].points.shape == (len(pickled["embedding"].rows), 2)
    fasc_gpu.plot.write_report(
        tmp_path / "report.html", pickled["results"]["dual-cosine"], pickled["details"]
    )
    assert all(title in (tmp_path / "report.html").read_text("utf-8") for title in ("Embedding", "by time"))
    pickled["details"].save(tmp_path / "details.npz")
