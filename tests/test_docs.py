"""The manual agrees with the code."""

import ast
import inspect
import re

import pytest

from tests.release.surface import public_callables
from tests.rigs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def documented_signatures():
    """A signature is code that opens a heading or a line of a table."""
    for page in PAGES:
        for name, parameters in re.findall(r"(?m)^(?:#+|\|) `([\w.]+)\((.*?)\)`", page.read_text("utf-8")):
            yield pytest.param(name.removeprefix("fasc_gpu."), parameters, id=f"{page.stem}-{name}")


@pytest.mark.parametrize(("name", "parameters"), list(documented_signatures()))
def test_a_documented_signature_is_the_real_one(name, parameters):
    """`**options` may stand for keyword-only parameters that the page lists in a table."""
    known = public_callables()
    [function] = (
        [known[name]] if name in known else [f for n, f in known.items() if n.endswith(f".{name}")][-1:]
    )
    real = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    arguments = ast.parse(f"def f({parameters}): pass").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    shown = [
        (
            argument.arg,
            keyword_only,
            inspect.Parameter.empty if default is None else ast.literal_eval(default),
        )
        for keyword_only, pairs in (
            (False, zip(arguments.args, defaults, strict=True)),
            (True, zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)),
        )
        for argument, default in pairs
    ]
    expected = [(p.name, p.kind == p.KEYWORD_ONLY, p.default) for p in real if p.kind != p.VAR_KEYWORD]
    if arguments.kwarg:
        expected = [parameter for parameter in expected if not parameter[1] or parameter in shown]
    assert shown == expected
