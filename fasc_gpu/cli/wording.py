"""The library's messages name Python options. Here they are respelled as flags."""

import re
import shlex
import sys
from dataclasses import fields

from fasc_gpu.cli.options import NAMES, flag
from fasc_gpu.io.chunks import ReadOptions

_MENTION = re.compile(
    rf"""(?<![\w/\\.'"-]) (?P<tick>`?) (?P<name>{"|".join([*NAMES, *(f.name for f in fields(ReadOptions))])})
    (?: = (?P<value> "[^"]*" | '[^']*' | \[[^\]]*\] | \.\.\. | [\w+-]+(?:\.[\w+-]+)? | (?![^\s.,;)`]) ) )?
    (?P=tick) (?![\w/\\=-]|\.\w)""",
    re.VERBOSE,
)
_ITEM = re.compile(r"""  "[^"]*" | '[^']*' | [^\s,\[\]]+  """, re.VERBOSE)


def as_flags(message: str) -> str:
    """`rule="sf"` becomes `--rule sf`, quoted for a shell where it has to be."""

    def respell(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if value in ("True", "False"):
            return flag(name if value == "True" else f"no_{name}")
        if value:
            return f"{flag(name)} {_spell(value)}"
        # "similarity" and "header" are also plain words, so they need a cue.
        before, after = message[: match.start()], message[match.end() :]
        cued = match["tick"] or value == "" or before.endswith(("Set ", "set "))
        cued = cued or (after.startswith((" must ", " lists ")) and not before.lower().endswith("the "))
        return flag(name) if cued or "_" in name or name == "init" else match[0]

    return _MENTION.sub(respell, message)


def _spell(value: str) -> str:
    if not value.startswith("["):
        return "none" if value == "None" else _quoted(_unquoted(value))
    items = []
    for item in _ITEM.findall(value):
        bare = _unquoted(item)
        # Without its quotes, a name of digits would be read as a column's number.
        items.append(f'"{bare}"' if bare != item and (bare.isdecimal() or "," in bare) else bare)
    return _quoted(",".join(items))


def _quoted(text: str) -> str:
    quoted = shlex.quote(text)
    if sys.platform == "win32" and quoted != text:  # cmd.exe takes single quotes for part of the value.
        quoted = '"' + text.replace('"', '\\"') + '"'
    return quoted


def _unquoted(text: str) -> str:
    return text[1:-1] if text[0] in "'\"" else text
