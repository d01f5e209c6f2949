"""Run benchmarks, print each figure beside its target, and keep them as JSON.

The exit status is 1 if a full run misses a target.
"""

import argparse
import json
import pkgutil
import sys
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from types import ModuleType

import fasc_gpu
from bench import experiments, machine
from bench.experiments import Settings
from bench.figures import format_table
from fasc_gpu.backends.cuda.probe import GpuError
from fasc_gpu.machine import usable_cpus

_BACKENDS = ("numba", "cuda")


def main(argv: list[str] | None = None) -> int:
    modules = {
        found.name: import_module(f"{experiments.__name__}.{found.name}")
        for found in pkgutil.iter_modules(experiments.__path__)
    }
    summaries = (f"  {name:10}{str(module.__doc__).splitlines()[0]}" for name, module in modules.items())
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog="experiments:\n" + "\n".join(summaries),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="+", choices=[*modules, "all"], metavar="experiment", help="or all")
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
    names = list(modules) if "all" in args.names else args.names
    passed = [run_experiment(name, modules[name], settings, args.output) for name in names]
    return 0 if all(passed) else 1


def gpu_problem() -> str | None:
    """Only a fit shows that the driver, CuPy and the compiler work together."""
    try:
        fasc_gpu.cluster([[1.0, 2.0]] * 4, backend="cuda", progress=False)
    except GpuError as error:
        return str(error).splitlines()[0]
    return None


def run_experiment(name: str, module: ModuleType, settings: Settings, output: Path) -> bool:
    title = f"{name}-quick" if settings.quick else name
    print(f"{title}: {machine.cpu_name()}, {settings.n_threads} threads", flush=True)
    started = datetime.now(UTC)
    figures = list(module.run(settings))
    verdicts = [None if settings.quick else figure.met for figure in figures]
    record = {
        "experiment": name,
        "started": started.isoformat(timespec="seconds"),
        **settings._asdict(),
        "machine": machine.describe(),
        "figures": [{**figure._asdict(), "met": met} for figure, met in zip(figures, verdicts, strict=True)],
    }
    path = output / f"{title}-{started:%Y%m%dT%H%M%S}.json"
    path.write_text(json.dumps(record, indent=2) + "\n")
    print(f"{format_table(figures, verdicts)}\nwrote {path}\n")
    return False not in verdicts


if __name__ == "__main__":
    sys.exit(main())
