"""How kernels are compiled: serial, without the GIL, and cached on disk wherever that works."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from fasc_gpu.runtime.progress import announce_once
from fasc_gpu.runtime.threads import interruptibly
from fasc_gpu.similarity.grid import MIX_A, MIX_B

Function = TypeVar("Function", bound=Callable[..., Any])

u64 = np.uint64  # an unsigned index spares Numba's test for negative ones

# No fastmath: the norm's sum must be rounded step by step, as written. No kernel allocates.
_compile = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)

# A thread that is compiling does not survive a fork, and the child would wait for its lock for ever.
if hasattr(os, "register_at_fork"):
    _lock = global_compiler_lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


@functools.cache
def _fingerprint() -> str:
    """Kernels inline code from other files, while Numba watches only the file that holds the kernel."""
    here = Path(__file__).parent
    files = sorted([*here.glob("*.py"), *(here.parents[1] / "similarity").glob("*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A damaged cache or a full disk costs a compilation, not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _fingerprint()


class _Announcer(event.Listener):  # type: ignore[misc]
    """Numba calls this for whatever it compiles in this process, and not for what it finds in a cache."""

    def on_start(self, started: Any) -> None:
        if str(started.data["dispatcher"].py_func.__module__).startswith(f"{__package__}."):
            announce_once("compiling kernels for this machine, which can take 15 s; later runs reuse them")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def is_cached(dispatcher: Any, *arguments: Any) -> bool:
    """Whether a kernel is in memory or on disk for a call that has these among its arguments."""
    signatures = list(dispatcher.signatures)
    with contextlib.suppress(Exception):  # there may be no cache, or a damaged one
        keys = dispatcher._cache._cache_file._load_index()
        signatures += [key[0] for key, fingerprint in keys if fingerprint == _fingerprint()]
    return any(all(numba.typeof(given) in signature for given in arguments) for signature in signatures)


def kernel(function: Function) -> Function:
    """A function that Python calls."""
    dispatcher = _compile(function)
    compile_for = dispatcher._compile_for_args
    # On a thread of its own, because Ctrl-C can get lost inside the compiler.
    dispatcher._compile_for_args = lambda *arguments: interruptibly(lambda: compile_for(*arguments))
    with contextlib.suppress(RuntimeError, OSError):  # Numba found no folder it can write to
        dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """A function that only kernels call; LLVM inlines it."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(forceinline=True, _nrt=False, **options)(function)
    template = dispatcher.get_call_template
    # Numba would compile it anew for each constant and each width of integer that it is called with.
    dispatcher.get_call_template = lambda args, keywords: template(tuple(map(_widest, args)), keywords)
    return cast(Function, dispatcher)


def _widest(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.signed else kind


@helper
def mix(word: np.uint64) -> np.uint64:
    """`grid.mix` of one word."""
    word = (word ^ (word >> u64(30))) * MIX_A
    word = (word ^ (word >> u64(27))) * MIX_B
    return word ^ (word >> u64(31))
