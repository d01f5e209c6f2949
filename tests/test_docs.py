"""The manual agrees with the code."""

import argparse
import ast
import inspect
import os
import re
import shlex
import subprocess
import sysconfig
from collections import Counter

import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.campaign.rules import BUILT_IN, parse_rules, read_rules
from fasc_gpu.campaign.tables import TABLES
from fasc_gpu.cli import COMMANDS, build_parser
from fasc_gpu.cli.inputs import attach_signed_values
from fasc_gpu.io.formats import FORMATS
from tests.release.surface import public_callables, read_options
from tests.rigs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")


def text_of(page):
    return (ROOT / "docs" / page).read_text("utf-8")


def prose_of(page):
    return BLOCK.sub("", text_of(page))


def tables_of(page):
    """Each is a list of lines of cells, with its header first."""
    for table in re.findall(r"(?m)(?:^\|.*\n)+", prose_of(page)):
        header, _, *lines = ([cell.strip() for cell in line[1:-1].split("|")] for line in table.splitlines())
        yield [header, *lines]


def code_in(text):
    return re.findall(r"`([^`]+)`", text)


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


def anchors_of(page):
    """As GitHub makes them."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page)):
        path, _, anchor = link.partition("#")
        yield (page.parent / path).resolve() if path else page.resolve(), anchor


@pytest.mark.parametrize("page", [*PAGES, ROOT / "tests/cuda/README.md"], ids=lambda page: page.stem)
def test_every_link_and_anchor_resolves(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links_of(page)
        if not path.exists() or (anchor and anchor not in anchors_of(path))
    ]
    assert broken == []


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    assert {page.resolve() for page in PAGES[1:]} <= {path for path, _ in links_of(PAGES[0])}
    shown = {path for page in PAGES for path, _ in links_of(page)}
    assert {picture.resolve() for picture in (ROOT / "docs/images").glob("*.png")} <= shown


def test_the_pages_that_the_code_names_exist():
    files = [*(ROOT / "fasc_gpu").rglob("*.py"), *(ROOT / "kernels").glob("*.cu*")]
    files += [ROOT / "Dockerfile", ROOT / ".ci/run"]
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def option_lines():
    """The lines of every table of options in the manual, as cells by their headings."""
    for page in PAGES:
        for header, *lines in tables_of(page):
            if {"Python", "Flag", "Option", "Parameter"} & set(header):
                yield from (dict(zip(header, line, strict=True)) for line in lines)


def flags_of(parser):
    for action in parser._actions:
        yield from action.option_strings
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags_of(command)


def test_every_option_is_tabled_once():
    real = {*read_options(), *fasc_gpu.cluster.__kwdefaults__, *fasc_gpu.analyze.__kwdefaults__}
    real |= {"output", "every", "fractions", "taus"}  # of other calls, listed for their flags
    tabled = Counter(name for line in option_lines() for name in code_in(line["Python"]))
    assert tabled == Counter(real)


def test_every_flag_is_tabled_once_and_beside_its_option():
    tabled = Counter(flag for line in option_lines() for flag in code_in(line["Flag"]))
    assert tabled == Counter(set(flags_of(build_parser())))
    for line in option_lines():
        spelled = {f"--{name.replace('_', '-')}" for name in code_in(line["Python"])}
        assert spelled & tabled.keys() <= set(code_in(line["Flag"]))


def test_the_tabled_defaults_are_those_of_cluster():
    real = fasc_gpu.cluster.__kwdefaults__
    shown = {
        name: ast.literal_eval(value)
        for line in option_lines()
        if line.get("Default", "").startswith("`")
        for name, value in zip(code_in(line["Python"]), code_in(line["Default"]), strict=True)
        if name in real
    }
    assert shown == {name: value for name, value in real.items() if value is not None or name in shown}


def test_every_public_name_is_in_the_reference():
    reference = " ".join(" ".join(code_in(prose_of(p))) for p in PAGES if p.parent.name == "reference")
    names = {*fasc_gpu.__all__, *public_callables(), *(f"datasets.{n}" for n in fasc_gpu.datasets.__all__)}
    names |= {f"Campaign.{name}" for name in vars(fasc_gpu.Campaign) if not name.startswith("_")}
    assert [name for name in names if not re.search(rf"\b{re.escape(name)}\b", reference)] == []


@pytest.mark.parametrize(
    ("page", "heading", "names"),
    [
        ("commands", "Command", COMMANDS),
        ("formats", "Its name for `format`", FORMATS),
        ("campaign", "Name", TABLES),
        ("rules", "Type", [rule.name for rule in read_rules(BUILT_IN).types]),
        ("rules", "Tag", [rule.name for rule in read_rules(BUILT_IN).tags]),
    ],
)
def test_a_list_in_the_reference_is_complete(page, heading, names):
    [(header, *lines)] = (table for table in tables_of(f"reference/{page}.md") if heading in table[0])
    cells = [line[header.index(heading)] for line in lines]
    assert {name for cell in cells for name in code_in(cell) or [cell]} == set(names)


def test_every_command_shown_has_real_flags():
    scripts = [code for page in PAGES for kind, code in BLOCK.findall(text_of(page)) if kind == "sh"]
    commands = re.findall(r"(?m)(?:^|&& |bin/)fasc-gpu (.*)", "".join(scripts))
    assert commands
    parser = build_parser()
    for command in commands:
        assert "run" in parser.parse_args(attach_signed_values(shlex.split(command)))


def test_the_example_of_rules_is_valid():
    [(_, text)] = BLOCK.findall(text_of("reference/rules.md"))
    rules = parse_rules(text, "the manual")
    assert [rule.name for rule in [*rules.types, *rules.tags]] == ["Ba-rich", "chloride"]


def script_of(blocks):
    """One shell script, in which each block of Python is typed into `python`."""
    return "".join(code if kind == "sh" else f"python - <<'END'\n{code}END\n" for kind, code in blocks)


def one_interpreter(blocks):
    """The same steps as one block of Python, for a page whose later Python goes on from its earlier."""
    shell = "__import__('subprocess').run(['bash', '-ec', {!r}], check=True)\n"
    return [("python", "".join(shell.format(code) if kind == "sh" else code for kind, code in blocks))]


@pytest.mark.slow
def test_the_guide_runs_as_typed_after_the_first_line_of_the_readme(tmp_path):
    """The environment of these tests stands in for the one that the README's line makes."""
    scripts = tmp_path / ".venv/bin"
    scripts.mkdir(parents=True)
    (scripts / "fasc-gpu").symlink_to(f"{sysconfig.get_path('scripts')}/fasc-gpu")
    (scripts / "activate").write_text(f"PATH={shlex.quote(sysconfig.get_path('scripts'))}:$PATH")
    readme, tutorial, types = (
        BLOCK.findall(text_of(page)) for page in (PAGES[0], "guide/tutorial.md", "guide/types.md")
    )
    blocks = [("sh", readme[0][1].split(" && ")[-1]), *(block for block in tutorial if block[0] != "text")]
    blocks += [("python", "".join(code for _, code in types))]
    for page in ("clustering", "threshold", "large-data", "migration"):
        found = BLOCK.findall(text_of(f"guide/{page}.md"))
        blocks += one_interpreter([block for block in found if "pip install" not in block[1]])
    blocks += [("sh", "cd ..\n")]
    blocks += [block for block in readme if block[0] == "python"]
    blocks += [block for block in BLOCK.findall(text_of("guide/explorer.md")) if block[0] == "python"]
    process = subprocess.run(
        ["bash", "-ec", script_of(blocks)],
        cwd=tmp_path,
        env={**os.environ, "PATH": os.defpath},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert process.returncode == 0, process.stderr
    [shown] = (code for kind, code in tutorial if kind == "text")
    assert shown.removesuffix("  ...\n") in process.stdout
    folder = tmp_path / "fasc_example"
    later = pd.read_csv(folder / "later/particles.csv")
    assert {"Biomass burning", "Aged sea salt"} <= set(later["type"])
    assert "night" not in later
    assert pd.read_csv(folder / "time.csv")["EC"].isna().any()
    assert all((folder / name).exists() for name in ("time.png", "spectra.png", "later/report.html"))
