"""Measure in a fresh interpreter, where nothing is imported, compiled or allocated yet."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from time import sleep
from typing import Any

from bench.machine import proc_field

SAMPLE_SECONDS = 0.01


def run_python(*args: str, **environment: str) -> Any:
    """Run `python *args` from the root of the checkout, and parse the JSON that it prints."""
    done = subprocess.run(
        [sys.executable, *args],
        cwd=Path(__file__).parent.parent,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


def watched(module: str, *arguments: str) -> dict[str, Any]:
    """What a fresh process prints as JSON, and its peak memory, sampled from outside its GIL."""
    command, peak = [sys.executable, "-m", module, *arguments], 0
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            with suppress(ValueError):  # it has just ended
                peak = max(peak, 1024 * int(str(proc_field(f"{process.pid}/status", "RssAnon"))[:-2]))
            sleep(SAMPLE_SECONDS)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        return {**json.loads(process.communicate()[0]), "peak": peak}
