"""Prints the runtime dependencies as a requirements file, each pinned to the lowest version allowed."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    bound = re.match(r"([\w.\[\],-]+)>=([\d.]+)[^;]*(;.*)?$", requirement)
    if not bound:
        sys.exit(f"{requirement!r} needs a lower bound, written as name>=version")
    print(bound.expand(r"\1==\2\3"))
