"""Choosing a device, and the self-check on its first use."""

import cupy
import pytest

from fasc_gpu.backends.cuda import module, probe, screen, selfcheck
from fasc_gpu.backends.cuda.prepare import Preparer
from tests.checks import fit
from tests.cuda.device.helpers import assert_same_fit, forms, to_device
from tests.makers import messy

X, SOURCE_TEXT = messy(0, 60), module.source_text


@pytest.fixture
def unchecked(monkeypatch):
    monkeypatch.setattr(probe, "_verdicts", {})
    monkeypatch.setattr(probe, "_unscreened", set())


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
    with pytest.warns(RuntimeWarning, match="FAILED its self-check: its .* differ.*stays on the CPU"):
        assert fit(X).backend == "numpy"
    with pytest.raises(probe.MismatchError, match="FAILED its self-check"):
        fit(X, backend="cuda")


def test_tensor_cores_that_are_wrong_leave_dense_rows_to_the_plain_kernel(unchecked, monkeypatch):
    plant(monkeypatch, "(rebased + 0x1000) >> 13", "(rebased >> 16 << 3)")
    with pytest.warns(RuntimeWarning, match="tensor cores of GPU 0 failed"):
        assert_same_fit(messy(0, 60, fill=1))
    assert not probe.screens(0)


def test_a_fault_that_comes_only_once_is_not_put_down_to_the_tensor_cores(unchecked, monkeypatch):
    answers = iter(["streamed labels for sparse rows"])
    monkeypatch.setattr(selfcheck, "first_difference", lambda *parts, screens: next(answers, None))
    with pytest.raises(probe.MismatchError, match="streamed labels"):
        probe.open_device(0)


def test_the_additions_of_the_tensor_cores_are_held_to_their_own_bound(machine, monkeypatch):
    assert selfcheck.screen_holds(0)
    monkeypatch.setattr(screen, "ADDITION_ERROR", 2.0**-40)
    assert not selfcheck.screen_holds(0)


def test_the_self_check_streams_and_takes_a_device_array(machine, unchecked, monkeypatch):
    given = []
    monkeypatch.setattr(
        Preparer, "from_device", lambda *parts, real=Preparer.from_device: given.append(1) or real(*parts)
    )
    plant(
        monkeypatch,
        "offsets[thread_in_grid()] += shift",
        "offsets[thread_in_grid()] = shift < 0 ? 0 : offsets[thread_in_grid()] + shift",
    )
    with pytest.raises(probe.MismatchError, match="streamed labels for sparse rows"):
        probe.open_device(0)
    monkeypatch.setattr(module, "source_text", SOURCE_TEXT)
    probe._verdicts.clear()
    probe.open_device(0)
    assert given


@pytest.mark.parametrize(
    ("capability", "version", "complaint"),
    [(52, 12090, "capability 5.2, but 6.0 is the least"), (70, 13000, r"CUDA 13 has dropped.*\[cuda12\]")],
)
def test_an_old_card_is_named_with_the_way_out(machine, capability, version, complaint):
    machine.capability, machine.version = capability, version
    with pytest.raises(probe.GpuError, match=complaint):
        fit(X, backend="cuda")


@pytest.mark.parametrize(("status", "advice"), [(803, "reboot"), (804, "cuda-compat")])
def test_a_driver_that_does_not_match_gets_advice(monkeypatch, status, advice):
    def refuse():
        raise cupy.cuda.runtime.CUDARuntimeError(status)

    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", refuse)
    with pytest.raises(probe.GpuError, match=advice):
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
