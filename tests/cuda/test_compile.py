"""NVRTC builds the kernels as CuPy would, for every architecture that we support."""

import re

import pytest

from fasc_gpu.similarity import SCORES
from tests.cuda.emulator.build import kernel_names
from tests.needs import needs_cupy
from tests.rigs import ROOT, score_of

pytestmark = [pytest.mark.slow, needs_cupy]

ARCHITECTURES = (60, 70, 75, 80, 90, 100, 120)
CUPY_OPTIONS = ("--std=c++17", "--device-as-default-execution-space", "-ftz=true")
KERNELS = {name for path in ROOT.glob("kernels/*.cu") for name in kernel_names(path.read_text())}
# They use float32 only for bounds, whose margins are far wider than a denormal.
SCREENS = {"assign_sparse", "link_sparse", "assign_screened", "link_screened"}


def sources(architecture, every_score):
    """Each distinct module: scores may differ, and wide rows have wider column numbers.

    Builds are slow, so without `every_score` the cosines meet every architecture and the others one.
    """
    from fasc_gpu.backends.cuda.module import source_text

    names = list(SCORES)
    if not every_score:
        names = ["cosine", *names[ARCHITECTURES.index(architecture) :: len(ARCHITECTURES)]]
    return {source_text(score_of(70_000)), *(source_text(score_of(8, name)) for name in names)}


def build(source, architecture):
    """The assembler's report, and the PTX."""
    from cupy_backends.cuda.libs import nvrtc

    from fasc_gpu.backends.cuda.module import OPTIONS

    options = [*OPTIONS, *CUPY_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, options)
        return nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    finally:
        nvrtc.destroyProgram(program)


@pytest.mark.parametrize(
    "every_score", [False, pytest.param(True, marks=pytest.mark.exhaustive)], ids=["some", "all"]
)
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kernel_compiles_without_spills_warnings_or_other_rounding(architecture, every_score):
    for source in sources(architecture, every_score):
        report, ptx = build(source, architecture)
        local_bytes = re.findall(
            r"properties for (\w+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill",
            report,
        )
        assert {name for name, *_ in local_bytes} >= KERNELS
        assert [entry for entry in local_bytes if entry[1:] != ("0", "0", "0")] == []
        # NVRTC 12.9 says that later releases will drop the oldest cards.
        assert [line for line in report.splitlines() if re.search("(?i)warning(?!.*prior to)", line)] == []
        # The emulator neither flushes denormals nor fuses, so it cannot see these.
        assert "mul.rn.f64" in ptx
        assert re.findall(r"\S*(?:\.approx|fma\.)\S*|(?:add|sub|mul)\.f64", ptx) == []
        kernels = dict(re.findall(r"\.entry (\w+)(.*?)(?=\.entry |\Z)", ptx, re.DOTALL))
        assert {name for name, code in kernels.items() if ".ftz" in code} <= SCREENS
        assert ("wmma.mma" in kernels["screen_dense"]) == (architecture >= 70)
