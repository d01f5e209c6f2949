"""The Python call that repeats a run."""

from __future__ import annotations

from typing import Any

from fasc_gpu.result import Result
from fasc_gpu.similarity.custom import describe


def python_call(result: Result) -> str:
    lines = "".join(f"    {name}={_source(name, value)}\n" for name, value in result.params.items())
    reading = "".join(f", {name}={value!r}" for name, value in result._reading.items())
    reading += f", bin_width={result._bin_width:g}" if reading and result._bin_width != 1 else ""
    first = f"X = fasc_gpu.read(files{reading})\n" if reading else ""
    return f"{first}result = fasc_gpu.cluster(\n    X,\n{lines})"


def _source(name: str, value: Any) -> str:
    if value is None:
        return "None,"
    if callable(value) or name == "density_function":  # a saved result keeps only the function's name
        function = value if isinstance(value, str) else describe(value)
        return f"{function if function.isidentifier() else 'function'},  # your own"
    if name == "init":
        return 'saved.params["init"],  # the starting centres, which the saved result holds'
    if name == "polarity" and not isinstance(value, int):
        return f"({', '.join(map(_columns, value))}),"
    return f"{value!r},"


def _columns(side: list[int]) -> str:
    for step in (1, -1):
        if list(side) == list(run := range(side[0], side[0] + step * len(side), step)):
            return repr(run)
    return repr(list(side))
