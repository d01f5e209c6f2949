"""Fuzz one format's reader with atheris: `python -m tests.fuzz.run FORMAT --seconds N`.

Every input must end in data, or in a ValueError or OSError that names the file. Each `seeds_*.py` beside this
file may define, by format:

- `SEEDS`: a list of (file name, content). These are mutated.
- `COMPANIONS`: a list of (file name, content), written unchanged beside each input. A seed replaces the
  companion of its name.
- `ENTRIES`: the name of the file to read, if that is not the seed itself.

A finding is saved in the work folder. `--replay FILE` runs it again and keeps its files.
"""

import argparse
import os
import sys
import tempfile
import warnings
from importlib import import_module
from pathlib import Path
from typing import NamedTuple


class Target(NamedTuple):
    seeds: list[tuple[str, bytes]]
    companions: list[tuple[str, bytes]]
    entry: str | None

    def corpus(self):
        """An input's first byte picks the seed whose name it takes."""
        return [bytes([i]) + content for i, (_, content) in enumerate(self.seeds)]

    def write(self, folder, data):
        """Write an input's files, and return the one to read."""
        name = self.seeds[data[0] % len(self.seeds)][0]
        for file, content in [*self.companions, (name, data[1:])]:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_bytes(content)
        return folder / (self.entry or name)


def gather():
    seeds, companions, entries = {}, {}, {}
    for file in sorted(Path(__file__).parent.glob("seeds_*.py")):
        module = import_module(f"tests.fuzz.{file.stem}")
        for found, table in ((seeds, "SEEDS"), (companions, "COMPANIONS")):
            for kind, files in getattr(module, table, {}).items():
                found.setdefault(kind, []).extend(files)
        entries |= getattr(module, "ENTRIES", {})
    return {kind: Target(files, companions.get(kind, []), entries.get(kind)) for kind, files in seeds.items()}


def check(target, folder, data):
    """Return the refusal of an input, or None if it was read. Any other outcome raises."""
    import fasc_gpu

    path = target.write(folder, data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fasc_gpu.read(path)
    except (ValueError, OSError) as error:
        names = [Path(name).name for name, _ in target.seeds + target.companions]
        if not any(name in str(error) for name in names):
            raise AssertionError(f"The refusal names no file: {error}") from error
        return error
    finally:
        for name, _ in target.seeds:  # so that no input depends on an earlier one
            (folder / name).unlink(missing_ok=True)
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("format")
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--memory-mb", type=int, default=1500, help="the cap on resident memory")
    parser.add_argument("--input-seconds", type=int, default=10, help="the cap on one input's time")
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir(), "fasc_gpu_fuzz"))
    parser.add_argument("--replay", type=Path, metavar="FILE")
    args = parser.parse_args()
    work = args.work / args.format
    files = work / f"files-{os.getpid()}"

    import atheris

    # Readers are imported late, so the seeds are read while imports are being instrumented.
    with atheris.instrument_imports(include=["fasc_gpu.io"]):
        targets = gather()
        if args.format not in targets:
            parser.error(f"there are seeds only for {', '.join(targets)}")
        target = targets[args.format]
        if args.replay:
            import fasc_gpu

            print("Reading", path := target.write(files, args.replay.read_bytes()))
            print(fasc_gpu.read(path))
            return
        (work / "corpus").mkdir(parents=True, exist_ok=True)
        for i, data in enumerate(target.corpus()):
            (work / "corpus" / f"seed-{i}").write_bytes(data)
            check(target, files, data)

    def run_one(data):
        if data:
            check(target, files, data)

    flags = {
        "max_total_time": args.seconds,
        "timeout": args.input_seconds,
        "rss_limit_mb": args.memory_mb,
        "artifact_prefix": f"{work}{os.sep}",
        "print_final_stats": 1,
        "verbosity": 0,
    }
    atheris.Setup([sys.argv[0], str(work / "corpus"), *(f"-{k}={v}" for k, v in flags.items())], run_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
