"""Check a GPU and race it against cuML, and write all that was found to one file that can be sent to us.

    python -m tests.cuda.report [-o FILE]

With --emulated it runs on the emulator, with small inputs, and its times then say nothing of any GPU.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from tests.rigs import ROOT

# Each step is a process of its own, so that a crash in the driver costs only that step.
ON_THE_EMULATOR = """
import runpy, sys
from tests.cuda.emulator.patch import install
install()
del sys.argv[0]
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
"""


def steps(emulated, choice, folder):
    """Each one's title, and its command or why it was left out."""
    module = [sys.executable, *(["-c", ON_THE_EMULATOR] if emulated else ["-m"])]
    tests = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--tb=short",
        "-rs",
        "-p",
        "no:cacheprovider",
        "tests/cuda/device",
    ]
    tests += ["-k", choice] if choice else []
    yield (
        "Commit",
        ["git", "describe", "--always", "--dirty"]
        if (ROOT / ".git").exists() and shutil.which("git")
        else "this is no git clone",
    )
    yield "Doctor", [*module, "fasc_gpu", "doctor"]
    if sanitizer := shutil.which("compute-sanitizer") if not emulated else None:
        yield (
            "Device tests, under compute-sanitizer",
            [sanitizer, "--error-exitcode", "1", "--report-api-errors", "no", *tests],
        )
    else:
        yield "compute-sanitizer", "it cannot watch the emulator" if emulated else "it is not on the PATH"
        yield "Device tests", tests
    yield (
        "Race against cuML" if find_spec("cuml") else "Timing alone, as cuML is not installed",
        [*module, "bench", "gpu", "--backend", "cuda", "--output", folder, *["--quick"] * emulated],
    )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("fasc_gpu_report.txt"), help="default: %(default)s"
    )
    parser.add_argument("--emulated", action="store_true")
    parser.add_argument("-k", dest="choice", help="run only the device tests that pytest's -k picks")
    args, verdicts = parser.parse_args(argv), []
    with tempfile.TemporaryDirectory() as folder, args.output.open("w", encoding="utf-8") as report:
        environment = os.environ | {"FASC_GPU": "emulated" if args.emulated else "real"}
        environment |= {"CUPY_CACHE_DIR": folder} if args.emulated else {}
        print(
            f"fasc_gpu on {'the EMULATOR: no time here is that of a GPU' if args.emulated else 'a GPU'}",
            file=report,
        )
        for title, command in steps(args.emulated, args.choice, folder):
            if isinstance(command, str):
                verdicts.append(f"{title}: left out, as {command}")
                continue
            print(f"\n== {title} ==", file=report, flush=True)
            print(f"{title} ...", flush=True)
            start = time.monotonic()
            status = subprocess.run(
                command, cwd=ROOT, env=environment, stdout=report, stderr=report
            ).returncode
            outcome = f"FAILED with status {status}" if status else "passed"
            verdicts.append(f"{title}: {outcome}, in {time.monotonic() - start:.0f} s")
        for path in Path(folder).glob("gpu*.json"):
            print("\n== The race in full ==", path.read_text(), sep="\n", file=report)
        print("\n== Summary ==", *verdicts, sep="\n", file=report)
    print(
        *verdicts,
        f"Wrote {args.output}. It names your hardware, versions and folders, and none of your data.",
        sep="\n",
    )
    return int(any("FAILED" in verdict for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
