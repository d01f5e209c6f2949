# ruff: noqa: E501
"""Plant one-line bugs, one at a time, and report how many the emulated tests catch.

    python -m tests.cuda.mutants [--jobs N] [WORD ...]

Each bug goes into a temporary copy of the checkout, and meets the device tests that are named beside it. A run
without a bug comes first, to show that the copy works. WORDs pick bugs by name.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tests.rigs import ROOT

HOST = "fasc_gpu/backends/cuda/"


class Bug(NamedTuple):
    name: str
    path: str
    old: str
    new: str
    tests: str  # for pytest's -k


# fmt: off
BUGS = [
    Bug("rival forgets earlier tiles", "kernels/assign.cu", "if (best.center >= first) rival = passed;", "if (best.center >= first) rival = -30000;", "creeps"),
    Bug("sums lose updates", "kernels/common.cuh", "{ atomicAdd((u64*)total, (u64)value); }", "{ *total += value; }", "lose_an_update"),
    Bug("links lose updates", "kernels/graph.cu", "atomicOr(words + b * n_words + a / WARP, 1u << a % WARP);", "words[b * n_words + a / WARP] |= 1u << a % WARP;", "lose_an_update"),
    Bug("32-bit row offset, plain", "kernels/assign.cu", "dense_similarities(units + top * width,", "dense_similarities(units + (int)(top * width),", "past_2"),
    Bug("32-bit row offset, screen", "kernels/screen.cu", "units(rows + row * width)", "units(rows + (int)(row * width))", "past_2"),
    Bug("ties go to the later centre", "kernels/assign.cu", "margin == 0 && other < center", "margin == 0 && other > center", "plain_winner"),
    Bug("sorted rows are skipped", "kernels/assign.cu", "order && best.center >= TILE ? ALWAYS :", "false ? ALWAYS :", "sorted_centre"),
    Bug("floor ignores earlier centres", "kernels/assign.cu", "best.floor(order ? TILE : first + TILE, rule)", "best.floor(first + TILE, rule)", "many_centres and cosine"),
    Bug("head's rest too small", "kernels/heads.cuh", "best.y / 16 * 15", "best.y", "many_centres and cosine"),
    Bug("head checks one polarity twice", "kernels/heads.cuh", "low + low / 4, part ? second : first", "low + low / 4, first", "many_centres"),
    Bug("float32 bound has no margin", "kernels/similarity.cuh", "(1ll << 34) + ((stop - segments[part]) << 8)", "0", "term_wise_score and near"),
    Bug("missing warp barrier", "kernels/heads.cuh", "    __syncwarp();\n    int rank", "    int rank", "many_centres and cosine"),
    Bug("screen's bound is left out", "kernels/screen.cu", "screened.rough(center) + error", "screened.rough(center)", "near_ties_of_dense"),
    Bug("link trusts the screen", "kernels/screen.cu", "rough - error >= threshold", "rough >= threshold", "near_ties_of_dense"),
    Bug("polarities share a step", "kernels/screen.cu", "(place < split ? second_bound : width)", "width", "near_ties_of_dense"),
    Bug("cover forgets removed rows", "kernels/graph.cu", "densities[first + __ffs(rest) - 1] = -1;", ";", "short_launches"),
    Bug("common rows keep their weight", "kernels/pool.cu", "common ? smaller(", "false ? smaller(", "fair_share"),
    Bug("near rows stay in the pool", "kernels/graph.cu", "similarities[thread_in_grid()] >= reach", "similarities[thread_in_grid()] > reach", "near_ties"),
    Bug("every column block counts", "kernels/sums.cu", "blockIdx.y == 0 ? counts : nullptr", "counts", "wide_dense"),
    Bug("sort is not stable", "kernels/tiles.cu", "keys[other] == key && other < index", "keys[other] == key && other > index", "many_centres and cosine"),
    Bug("kernel does not wait for its copy", HOST + "streaming.py", "cupy.cuda.get_current_stream().wait_event(self.filled)", "pass", "wait_for_one_another"),
    Bug("copy does not wait for its kernel", HOST + "streaming.py", "self.copier.wait_event(self.free)", "pass", "wait_for_one_another"),
    Bug("copy does not wait for earlier work", HOST + "streaming.py", "self.free.record()  #", "pass  #", "earlier_work"),
    Bug("stage is reused too soon", HOST + "streaming.py", "self.filled.synchronize()", "pass", "staged_only"),
    Bug("small uploads overwrite each other", HOST + "room.py", "self.staged + content.nbytes\n", "self.staged\n", "small_uploads"),
    Bug("centres are known by shape", HOST + "centers.py", "and all(map(np.array_equal, _content(rows), _content(self.rows)))", "", "a_fit_equals"),
    Bug("joined offsets are not shifted", HOST + "blocks.py", "offsets.size, entry)", "offsets.size, 0)", "a_fit_equals"),
    Bug("list of sums is cut short", HOST + "shard.py", "while capacity < self.n_listed:", "while capacity < 0:", "cross_the_bus_sparse"),
    Bug("skipped rows are not refined", HOST + "shard.py", "(query, limits) if limits.size", "(None, limits) if limits.size", "rows_are_skipped"),
    Bug("device is not entered", HOST + "device.py", "with cupy.cuda.Device(self.index), ", "with ", "by_number"),
    Bug("foreign allocator is used", HOST + "device.py", ", cupy.cuda.using_allocator(memory.allocate):", ":", "allocator"),
    Bug("partitions do not share a backend", "fasc_gpu/backends/dask/worker.py", "fit.shards[index] = backend.load(", "fit.shards[index] = opened.load(", "three_times"),
    Bug("screen's error is halved", HOST + "screen.py", "1.01 * (2.0**-10 +", "1.01 * (2.0**-12 +", "flat_rows"),
]
# fmt: on


def is_caught(bug):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("fasc_gpu", "kernels", "tests", "bench"):
            shutil.copytree(ROOT / name, Path(folder, name), ignore=shutil.ignore_patterns("results"))
        shutil.copy(ROOT / "pyproject.toml", folder)
        path = Path(folder, bug.path)
        path.write_text(path.read_text().replace(bug.old, bug.new))
        command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", "tests/cuda/device"]
        environment = os.environ | {"FASC_GPU": "emulated"}
        done = subprocess.run([*command, "-k", bug.tests], cwd=folder, env=environment, capture_output=True)
    if done.returncode > 1:  # 1 is a failed test, and a negative status a crash
        raise RuntimeError(f"pytest could not run for {bug.name!r}:\n{done.stdout.decode()}")
    return done.returncode != 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    bugs = [bug for bug in BUGS if not args.words or any(word in bug.name for word in args.words)]
    if is_caught(BUGS[0]._replace(new=BUGS[0].old)):
        raise SystemExit("The tests fail without a bug.")
    n_caught = 0
    with ThreadPoolExecutor(args.jobs) as pool:
        for bug, caught in zip(bugs, pool.map(is_caught, bugs), strict=True):
            print(f"{'caught  ' if caught else 'SURVIVED'}  {bug.name} ({bug.path})", flush=True)
            n_caught += caught
    print(f"{n_caught} of {len(bugs)} caught")
    return int(n_caught < len(bugs))


if __name__ == "__main__":
    sys.exit(main())
