"""What can be checked without Docker. `.ci/run` also lints the file."""

import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path, PurePosixPath

import pytest

from tests.needs import needs_build

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def instructions(name):
    lines = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith(f"{name} ")]


def settings(name):
    return dict(word.split("=", 1) for words in instructions(name) for word in words)


def test_the_context_holds_just_what_is_copied():
    admitted = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line[:1] == "!"}
    assert admitted == {source for *sources, _ in instructions("COPY") for source in sources}


@pytest.mark.slow
@needs_build
def test_the_copied_files_build_a_wheel_with_every_source_file(tmp_path):
    for *sources, target in instructions("COPY"):
        for source in () if target.startswith("/") else sources:
            copy = shutil.copytree if (ROOT / source).is_dir() else shutil.copy
            copy(ROOT / source, tmp_path / target)
    subprocess.run([sys.executable, "-m", "build", "--wheel", tmp_path], check=True)
    [wheel] = (tmp_path / "dist").iterdir()
    sources = [path for name in ("fasc_gpu", "kernels") for path in (tmp_path / name).rglob("*.*")]
    names = {path.relative_to(tmp_path).as_posix() for path in sources if "__pycache__" not in path.parts}
    wanted = {name if name.startswith("fasc_gpu/") else f"fasc_gpu/{name}" for name in names}
    assert {"fasc_gpu/campaign/aerosol_rules.toml", "fasc_gpu/kernels/assign.cu"} <= wanted
    with zipfile.ZipFile(wheel) as archive:
        assert wanted - set(archive.namelist()) == set()


def test_the_extra_fits_the_base_image():
    arguments = settings("ARG")
    assert arguments["CUDA_EXTRA"] == "cuda" + arguments["CUDA_VERSION"].split(".")[0]
    assert arguments["CUDA_EXTRA"] in PROJECT["optional-dependencies"]


def test_the_command_is_the_entry_point_and_does_not_run_as_root():
    [command] = PROJECT["scripts"]
    assert instructions("ENTRYPOINT") == [[f"[{command}]"]]
    assert int(instructions("USER")[-1][0]) > 0


def test_any_uid_can_write_the_caches_and_the_working_folder():
    steps = [step for words in instructions("RUN") for step in " ".join(words).split(" && ")]
    [folders] = [step.split()[4:] for step in steps if step.startswith("install -d -m 1777 ")]
    environment = settings("ENV")
    written = [environment[name] for name in ("HOME", "CUDA_CACHE_PATH", "CUPY_CACHE_DIR", "NUMBA_CACHE_DIR")]
    for path in [*written, *instructions("WORKDIR")[-1]]:
        assert any(PurePosixPath(path).is_relative_to(folder) for folder in folders), path
