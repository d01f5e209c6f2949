"""CUDA source, built by g++ into kernels that run on the CPU."""

import ctypes
import functools
import re
import subprocess
import tempfile
from pathlib import Path

LANE_ORDERS = {"forward": 0, "reversed": 1, "shuffled": 2}
FLAGS = ["-std=c++17", "-O1", "-ffp-contract=off", "-fno-strict-aliasing", "-fvisibility=hidden"]
WATCHING = ["-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0", "-fno-threadsafe-statics"]


class KernelError(RuntimeError):
    """A kernel did what would fault, hang or be undefined on a GPU."""


@functools.cache
def build(source, *flags):
    """The source as a loaded library."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{abs(hash((source, flags)))}.so")
        # Two steps, or a build that watches for races would be linked to the sanitizer's own library.
        compiling = [
            *FLAGS,
            *flags,
            "-fPIC",
            "-I",
            Path(__file__).parent,
            "-c",
            "-xc++",
            "-",
            "-o",
            f"{path}.o",
        ]
        for arguments in (compiling, ["-shared", f"{path}.o", "-o", path]):
            done = subprocess.run(["g++", *arguments], input=source, text=True, capture_output=True)
            if done.returncode:
                raise RuntimeError(f"g++ failed:\n{done.stderr}")
        return ctypes.CDLL(path)


def kernel_names(source):
    return re.findall(r"__global__\s+void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)", source)


class Kernel:
    def __init__(self, source, options, name):
        exports = "".join(f"EXPORT_KERNEL({each})\n" for each in kernel_names(source))
        macros = [option for option in options if option.startswith("-D")]
        self.name, self.library = (
            name,
            functools.partial(build, f'#include "cuda.h"\n{source}\n{exports}', *macros),
        )
        describe = self.library()[f"signature_of_{name}"]
        describe.restype = ctypes.c_char_p
        self.signature = describe().decode()

    def copy_arguments(self, address):
        """The bytes of each argument, from the array of pointers that the driver is given."""
        places = (ctypes.c_void_p * len(self.signature)).from_address(address)
        sizes = map(int, self.signature.replace("*", "8"))
        return [ctypes.string_at(place, size) for place, size in zip(places, sizes, strict=True)]

    def pointers(self, arguments):
        pairs = zip(self.signature, arguments, strict=True)
        return [int.from_bytes(value, "little") for kind, value in pairs if kind == "*"]

    def run(self, shape, arguments, lane_order, watch=False, n_skipped=0):
        """`watch` takes the slower build that looks for races."""
        entry = self.library(*WATCHING if watch else ())[f"launch_{self.name}"]
        entry.restype, values = ctypes.c_char_p, (ctypes.c_char_p * len(arguments))(*arguments)
        if failure := entry((ctypes.c_uint * 6)(*shape), values, LANE_ORDERS[lane_order], n_skipped):
            raise KernelError(f"{self.name}: {failure.decode()}")
