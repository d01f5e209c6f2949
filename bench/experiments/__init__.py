"""One experiment a file, found by its name.

An experiment has a docstring, whose first line is its help, and `run(settings)`, which yields `Figure`s.
It imports optional packages inside `run`, so that the others work without them.
"""

from typing import NamedTuple


class Settings(NamedTuple):
    """Plain values only, as they travel as JSON to the record and to other processes."""

    quick: bool
    n_threads: int
    backends: tuple[str, ...] = ("numba",)
    archive: str | None = None  # the user's own spectra, in place of synthetic ones
    no_gpu: str = "not chosen with --backend"  # the note for GPU figures if "cuda" is not in `backends`
