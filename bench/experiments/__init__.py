"""One experiment a file, found by its name.

An experiment has a docstring, whose first line is its help, and `run(settings)`, which yields `Figure`s.
It imports optional packages inside `run`, so that the others work without them.
"""

from typing import NamedTuple


class Settings(NamedTuple):
    quick: bool
    n_threads: int
