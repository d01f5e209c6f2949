"""The package as users get it: built, installed somewhere else, and run from there."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from fasc_gpu import __version__
from tests.needs import needs_build

pytestmark = [pytest.mark.slow, needs_build]

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
    [path] = folder.iterdir()
    return path


def install_and_run_demo(requirement, folder):
    # Dependencies come from this environment, which spares a download of LLVM for every test.
    site = folder / "site"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, requirement, cwd=folder)
    elsewhere = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(site)}}
    found = run(sys.executable, "-c", "import fasc_gpu; print(fasc_gpu.__file__)", **elsewhere)
    assert Path(found.strip()).is_relative_to(site)

    command = site / "bin" / "fasc-gpu"
    assert run(command, "--version", **elsewhere).startswith("fasc-gpu ")
    assert "purity" in run(command, "demo", "--rows", "1000", "-o", "out", **elsewhere)
    assert len((folder / "out" / "labels.csv").read_text().splitlines()) == 1001


def test_the_wheel_is_pure_typed_licensed_and_complete(wheel):
    assert wheel.name == f"fasc_gpu-{__version__}-py3-none-any.whl"
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    metadata = f"fasc_gpu-{__version__}.dist-info"
    assert {"fasc_gpu/py.typed", f"{metadata}/licenses/LICENSE"} <= names
    assert {path.relative_to(ROOT).as_posix() for path in ROOT.glob("fasc_gpu/**/*.py")} <= names
    assert {path.relative_to(ROOT).as_posix() for path in ROOT.glob("fasc_gpu/explorer/static/*")} <= names
    assert {name.split("/")[0] for name in names} == {"fasc_gpu", metadata}
    assert [name for name in names if name.endswith((".so", ".pyd", ".pyc", ".nbi", ".nbc"))] == []


def test_the_wheel_carries_every_kernel(wheel):
    kernels = {f"fasc_gpu/kernels/{path.name}": path.read_bytes() for path in ROOT.glob("kernels/*.cu*")}
    assert {Path(name).suffix for name in kernels} == {".cu", ".cuh"}
    with zipfile.ZipFile(wheel) as archive:
        assert {name: archive.read(name) for name in kernels} == kernels


def test_an_editable_install_holds_no_copy_of_the_kernels(tmp_path):
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path, "--editable", ROOT)
    [link] = tmp_path.glob("*.pth")
    assert Path(link.read_text().strip()) == ROOT
    assert list(tmp_path.rglob("*.cu*")) == []


def test_the_demo_runs_from_the_wheel(wheel, tmp_path):
    install_and_run_demo(wheel, tmp_path)


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="the sources are not a git checkout")
def test_the_demo_runs_from_a_git_url(tmp_path):
    """This installs the last commit, so it catches a file that was never added."""
    install_and_run_demo(f"git+{ROOT.as_uri()}", tmp_path)
