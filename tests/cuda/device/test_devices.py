"""Choosing a device, and the self-check on its first use."""

import cupy
import pytest

from fasc_gpu.backends.cuda import module, probe
from tests.checks import fit
from tests.cuda.device.helpers import assert_same_fit, forms, to_device
from tests.makers import messy

X = messy(0, 60)


@pytest.fixture
def unchecked(monkeypatch):
    monkeypatch.setattr(probe, "_verdicts", {})


def test_auto_takes_the_gpu_without_a_word(caplog):
    assert_same_fit(X, backend="auto")
    assert caplog.messages == []


def test_a_device_can_be_chosen_by_number(machine):
    assert_same_fit(X, backend="cuda:1")
    assert (machine.devices_used, cupy.cuda.Device().id) == ({1}, 0)


def test_the_default_is_cupy_s_current_device(machine):
    with cupy.cuda.Device(1):
        assert_same_fit(X)
    assert machine.devices_used == {1}


@forms
def test_device_rows_are_clustered_where_they_are(machine, form, fill):
    with cupy.cuda.Device(1):
        given = to_device(form(X))
    assert_same_fit(X, given)
    assert machine.devices_used == {1}
    with pytest.raises(ValueError, match="is on GPU 1"):
        fit(given, backend="cuda:0")


def test_a_device_that_is_not_there_is_an_error():
    with pytest.raises(probe.GpuError, match="There is no GPU 99"):
        fit(X, backend="cuda:99")


def test_each_device_is_checked_once(machine, unchecked):
    launched = []
    for device in (0, 0, 1, 1):
        machine.launches.clear()
        probe.open_device(device)
        launched.append(machine.launches.total() > 0)
    assert launched == [True, False, True, False]


def plant(monkeypatch, old, new):
    source_text = module.source_text
    monkeypatch.setattr(module, "source_text", lambda score: source_text(score).replace(old, new))


def test_a_mismatch_of_one_bit_is_loud_and_keeps_auto_on_the_cpu(unchecked, monkeypatch):
    plant(monkeypatch, "similarities[row] = best.similarity", "similarities[row] = best.similarity ^ 1")
    with pytest.warns(RuntimeWarning, match="FAILED its self-check: its similarities.*stays on the CPU"):
        assert fit(X).backend == "numpy"
    with pytest.raises(probe.MismatchError, match="FAILED its self-check"):
        fit(X, backend="cuda")


def test_kernels_that_do_not_compile_keep_auto_on_the_cpu(unchecked, monkeypatch, caplog):
    plant(monkeypatch, "typedef long long i64;", '#include "no_such_header.h"')
    assert fit(X).backend == "numpy"
    [line] = caplog.messages
    assert "cannot run the kernels" in line
    with pytest.raises(probe.GpuError, match=r"no_such_header.*pip install"):
        fit(X, backend="cuda")


def test_a_full_device_is_tried_again_later(machine, pool, unchecked):
    room, machine.capacity = machine.capacity, 0
    with pytest.raises(probe.GpuError, match="no free memory"):
        fit(X, backend="cuda")
    machine.capacity = room
    assert_same_fit(X)
