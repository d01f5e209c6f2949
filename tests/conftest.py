"""Which tests a command runs (see "Tests" in the docs), and the fixtures that every folder shares."""

import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.checks", "tests.cuda.device.helpers", "tests.backends.test_protocol")

# Only tests/cuda uses a GPU, and only when asked to. `auto` then does the same on every machine.
if os.environ.get("FASC_GPU") != "real":
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


def pytest_itemcollected(item):
    if "real_data" in item.fixturenames:
        item.add_marker("real_data")
        item.add_marker("slow")


def _wants_slow_tests(config):
    """Whoever picks tests, by path, name or marker, gets them however slow they are."""
    everything = {config.rootpath.resolve(), Path(__file__).resolve().parent}
    paths = {(config.invocation_params.dir / argument).resolve() for argument in config.args}
    return bool(config.option.markexpr or config.option.keyword or not paths & everything)


def pytest_collection_modifyitems(config, items):
    slow_too = _wants_slow_tests(config)

    def is_wanted(item):
        if item.get_closest_marker("exhaustive"):
            named = any(argument.endswith(f"::{item.name}") for argument in config.args)
            return named or "exhaustive" in config.option.markexpr
        return slow_too or not item.get_closest_marker("slow")

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


def pytest_report_header(config):
    return [] if _wants_slow_tests(config) else ["quick tests only: -m slow runs the others"]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI has all that the slow and the GPU tests need, so a skip there would be a silent loss."""
    report = yield
    must_run = item.get_closest_marker("slow") or item.nodeid.startswith("tests/cuda/")
    if report.skipped and must_run and os.environ.get("CI", "").lower() in ("true", "1"):
        report.outcome, report.longrepr = "failed", f"This test may not skip in CI. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data, which `bench.data` also reads. Asking for it marks a test as slow."""
    if not os.environ.get("FASC_DATA"):
        pytest.skip("FASC_DATA does not name the folder of real data")
    return Path(os.environ["FASC_DATA"])


@pytest.fixture(params=["numpy", "numba"])
def backend(request):
    """The name of each CPU backend in turn."""
    return request.param
