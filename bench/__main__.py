"""Run benchmarks, print each figure beside its target, and keep them as JSON and as a picture.

The exit status is 1 if a full run misses a target.
"""

import argparse
import ast
import json
import sys
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import fasc_gpu
from bench import experiments, machine
from bench.drawing import draw
from bench.experiments import Settings
from bench.figures import Figure, format_line
from fasc_gpu.backends.cuda.probe import GpuError
from fasc_gpu.runtime.machine import usable_cpus

_BACKENDS = ("numba", "cuda")


def main(argv: list[str] | None = None) -> int:
    # Read, not imported, so that a run loads only what its own experiment needs.
    helps = {
        path.stem: str(ast.get_docstring(ast.parse(path.read_bytes()))).splitlines()[0]
        for path in sorted(Path(experiments.__file__).parent.glob("[!_]*.py"))
    }
    summaries = (f"  {name:12}{line}" for name, line in helps.items())
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog="experiments:\n" + "\n".join(summaries),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="+", choices=[*helps, "all"], metavar="experiment", help="or all")
    parser.add_argument("--quick", action="store_true", help="a small smoke run; targets are not judged")
    parser.add_argument("--threads", type=int, default=usable_cpus(), help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results", metavar="DIR")
    parser.add_argument(
        "--backend", action="append", choices=_BACKENDS, help="may be repeated; default: every one that works"
    )
    parser.add_argument("--archive", type=Path, metavar="PATH", help="spectra in place of synthetic ones")
    args = parser.parse_args(argv)
    if args.threads < 1:
        parser.error("--threads must be at least 1")
    if args.archive and not args.archive.exists():
        parser.error(f"--archive: {args.archive} does not exist")
    backends = tuple(name for name in _BACKENDS if name in (args.backend or _BACKENDS))
    archive = str(args.archive.resolve()) if args.archive else None
    settings = Settings(args.quick, args.threads, backends, archive)
    if "cuda" in backends and (problem := gpu_problem()):
        if args.backend:
            parser.error(f"--backend cuda: {problem}")
        settings = settings._replace(backends=("numba",), no_gpu=f"no GPU: {problem}")

    args.output.mkdir(parents=True, exist_ok=True)
    names = list(helps) if "all" in args.names else args.names
    passed = [
        run_experiment(name, import_module(f"{experiments.__name__}.{name}"), settings, args.output)
        for name in names
    ]
    return 0 if all(passed) else 1


def gpu_problem() -> str | None:
    """Only a fit shows that the driver, CuPy and the compiler work together."""
    try:
        fasc_gpu.cluster([[1.0, 2.0]] * 4, backend="cuda", progress=False)
    except GpuError as error:
        return str(error).splitlines()[0].split(". ")[0]  # the cause, without the advice
    return None


def run_experiment(name: str, module: ModuleType, settings: Settings, output: Path) -> bool:
    title = f"{name}-quick" if settings.quick else name
    heading = f"{title}: {machine.cpu_name()}, {settings.n_threads} threads"
    print(heading, flush=True)
    started = datetime.now(UTC)
    path = output / f"{title}-{started:%Y%m%dT%H%M%S}.json"
    figures: list[Figure] = []
    record: dict[str, Any] = {
        "experiment": name,
        "started": started.isoformat(timespec="seconds"),
        "complete": False,
        **settings._asdict(),
        "machine": machine.describe(),
        "figures": [],
    }
    # Saved after every figure, so that a run that is cut off keeps what it measured.
    for figure in module.run(settings):
        met = None if settings.quick else figure.met
        print(format_line(figure, met), flush=True)
        figures.append(figure)
        record["figures"].append({**figure._asdict(), "met": met})
        path.write_text(json.dumps(record, indent=2) + "\n")
    record.update(complete=True, machine=machine.describe())  # by now the libraries are loaded
    path.write_text(json.dumps(record, indent=2) + "\n")
    drawn = draw(figures, heading, path.with_suffix(".png"))
    print(f"wrote {path}{' and .png' if drawn else ''}\n", flush=True)
    return all(figure["met"] is not False for figure in record["figures"])


if __name__ == "__main__":
    sys.exit(main())
