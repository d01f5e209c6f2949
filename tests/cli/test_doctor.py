"""The command's logic, with pretend GPUs that compute on NumPy. tests/cuda covers the real backend."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from fasc_gpu.backends.cuda import nvml, probe
from fasc_gpu.cli import comparison, main

CASES = comparison.make_cases()


@pytest.fixture(scope="module")
def results():
    return {case.name: case.fit("numpy") for case in CASES}


@pytest.fixture
def doctor(results, monkeypatch, capsys):
    """Run with one GPU for each of `errors`, and with `spoil` applied to the results of cuda:1."""

    def run(*errors, spoil=lambda result: result):
        def open_device(index=None):
            if error := errors[index or 0]:
                raise error
            return index or 0

        def fit(case, backend):
            return spoil(results[case.name]) if backend == "cuda:1" else results[case.name]

        gpus = [
            nvml.Gpu(index, f"0000:0{index}:00.0", "Toy", 2**33, 2**29, 7) for index in range(len(errors))
        ]
        monkeypatch.setattr(nvml, "survey", lambda: nvml.Survey("580.1", gpus))
        monkeypatch.setattr(probe, "open_device", open_device)
        monkeypatch.setattr(probe, "screens", lambda index: index == 0)
        monkeypatch.setattr(comparison.Case, "fit", fit)
        return main(["doctor"]), " ".join("".join(capsys.readouterr()).split())

    return run


def test_every_working_gpu_is_described_and_checked(doctor):
    status, text = doctor(None, None)
    assert status == 0
    assert "cuda:1 Toy, bus 0000:01:00.0, 0.5 of 8.0 GiB used, 7% busy" in text
    assert "auto chooses cuda:0" in text
    assert text.count(": same") == 4 * len(CASES)  # numba, both GPUs, and cuda:all


def test_an_unusable_gpu_is_explained_and_is_no_failure(doctor):
    status, text = doctor(probe.GpuError("The driver is too old."))
    assert status == 0
    assert "cuda:0 unusable: The driver is too old. auto chooses numba" in text
    assert text.endswith("Same bits as numpy on: numba")


def test_a_failed_self_check_is_a_failure(doctor):
    status, text = doctor(probe.MismatchError("The sums differ."), None)
    assert status == 1
    assert "the check failed on cuda:0." in text


@pytest.mark.parametrize("field", ["labels", "similarities", "centers", "counts"])
def test_one_flipped_bit_is_a_failure(doctor, field):
    def flip(result):
        array = getattr(result, field).copy()
        array.reshape(-1).view(np.uint8)[0] ^= 1
        return replace(result, **{field: array})

    status, text = doctor(None, None, spoil=flip)
    assert status == 1
    assert text.count(f"MISMATCH in {field} ") == len(CASES)
    assert "the check failed on cuda:1." in text


def test_a_fit_that_raises_is_a_failure_and_the_rest_still_run(doctor):
    def crash(_):
        raise RuntimeError("illegal address")

    status, text = doctor(None, None, None, spoil=crash)
    assert status == 1
    assert "FAILED with RuntimeError: illegal address" in text
    assert text.count(": same") == 4 * len(CASES)  # numba, both GPUs, and cuda:all


def test_the_cases_fill_more_than_one_tile_of_centres(results):
    for storage in ("sparse", "dense"):
        assert max(len(result.counts) for name, result in results.items() if name.startswith(storage)) > 64


def without_cupy(*arguments):
    code = "import sys; sys.modules['cupy'] = None; from fasc_gpu.cli import main; sys.exit(main())"
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def test_the_real_check_passes_without_cupy():
    done = without_cupy("doctor")
    assert (done.returncode, done.stderr) == (0, "")
    assert "pip install" in done.stdout
    assert done.stdout.count(": same") == len(CASES)


def test_a_missing_gpu_is_one_line_when_asked_for():
    done = without_cupy("demo", "--rows", "100", "--backend", "cuda:1")
    assert done.returncode == 1
    [_, error] = done.stderr.splitlines()
    assert error.startswith("fasc-gpu: error: ")
    assert "pip install" in error


def test_other_runtime_errors_keep_their_traceback(monkeypatch):
    def bug():
        raise RuntimeError("a bug")

    monkeypatch.setattr(nvml, "survey", bug)
    with pytest.raises(RuntimeError, match="a bug"):
        main(["doctor"])
