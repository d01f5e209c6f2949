"""The public names, signatures and flags of whichever `fasc_gpu` is imported, as plain values."""

import argparse
import dataclasses
import inspect

import fasc_gpu
from fasc_gpu.cli import build_parser

MODULES = ("compat", "datasets", "metrics", "plot")


def public_callables():
    """By dotted name, with the methods that our own classes define."""
    found = {name: getattr(fasc_gpu, name) for name in fasc_gpu.__all__}
    for module in MODULES:
        members = vars(found.pop(module))
        own = [n for n, v in members.items() if getattr(v, "__module__", "") == f"fasc_gpu.{module}"]
        names = members.get("__all__") or [name for name in own if not name.startswith("_")]
        found |= {f"{module}.{name}": members[name] for name in names}
    for name, kind in list(found.items()):
        for method, value in vars(kind).items() if inspect.isclass(kind) else ():
            if inspect.isfunction(value) and not method.startswith(("_", "set_")):
                found[f"{name}.{method}"] = value
    return {name: value for name, value in found.items() if callable(value)}


def signatures():
    """For each callable, each parameter's name, kind and default."""
    return {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in public_callables().items()
    }


def read_options():
    """`read` takes them as **options, so its signature does not show them."""
    return {field.name: repr(field.default) for field in dataclasses.fields(_read_options_class())}


def _read_options_class():
    return inspect.getmodule(fasc_gpu.read).ReadOptions


def flags():
    """For each command and each of its flags: how many values it takes, whether it is needed, its default."""
    [commands] = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            name: f"nargs={action.nargs} required={action.required} default={action.default}"
            for action in parser._actions
            for name in action.option_strings or [action.metavar]
        }
        for command, parser in commands.choices.items()
    }
