"""Measure in a fresh interpreter, where nothing is imported, compiled or allocated yet."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any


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
