"""Puts a `Machine` under CuPy.

CuPy's compiled modules reach CUDA through two tables of C functions, which they read when they are imported.
Swapping entries before then leaves arrays, pools, NVRTC and argument packing real. The tables are private,
hence the pinned CuPy, and there is no way back, hence a process of its own.
"""

import ctypes
import functools
import sys

from cupy_backends.cuda.api import driver, runtime

from tests.cuda.emulator.build import build
from tests.cuda.emulator.machine import Machine

PRELUDE = """
#include <cstddef>
#include <cstdint>
struct PyObject;
extern "C" {
PyObject* PyObject_CallFunction(PyObject*, const char*, ...);
long long PyLong_AsLongLong(PyObject*);
void Py_DecRef(PyObject*);
}
static long long number(PyObject* result, long long on_error) {
  if (!result) return on_error;
  const long long value = PyLong_AsLongLong(result);
  Py_DecRef(result);
  return value;
}
"""

capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
set_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
    ("PyCapsule_SetPointer", ctypes.pythonapi)
)


def forwarder(name, signature):
    """C++ with this Cython signature that calls `handler_<name>`. Unlike a ctypes callback, it can raise."""
    result, parameters = signature.removesuffix(")").split("(", 1)
    # From the dispatch flag on, parameters are Cython's own.
    kinds = parameters.partition("int __pyx_skip_dispatch")[0].split(",")
    kinds = [kind.strip() for kind in kinds if kind.strip() not in ("", "void")]
    declared = ", ".join(f"{kind} a{index}" for index, kind in enumerate(kinds))
    codes = "".join("O" if "*" in kind else "L" for kind in kinds)
    values = "".join(f", {'(long long)' * (code == 'L')}a{index}" for index, code in enumerate(codes))
    call = f'PyObject_CallFunction(handler_{name}, "({codes})"{values})'
    if "*" in result:
        result = "PyObject*"
    else:
        call = f"number({call}, {-1 if result.strip() == 'int' else 0})"
    return f"PyObject* handler_{name};\n{result} forward_{name}({declared}) {{ return {call}; }}\n"


@functools.cache
def install():
    """The machine that CuPy runs on from now on."""
    if "cupy" in sys.modules:
        raise RuntimeError("The emulator must be installed before CuPy is imported.")
    machine = Machine()
    entries = [
        (api, name) for api in (runtime, driver) for name in api.__pyx_capi__ if hasattr(machine, name)
    ]
    code = "".join(forwarder(name, capsule_name(api.__pyx_capi__[name]).decode()) for api, name in entries)
    library = build(f'{PRELUDE}extern "C" {{\n{code}}}', "-fvisibility=default")
    for api, name in entries:
        handler = machine.entry(name)
        setattr(api, name, handler)  # for callers in Python, and to keep it alive
        ctypes.c_void_p.in_dll(library, f"handler_{name}").value = id(handler)
        set_pointer(api.__pyx_capi__[name], ctypes.cast(library[f"forward_{name}"], ctypes.c_void_p))

    from cupy.cuda import compiler

    compile_module = compiler._compile_module_with_cache

    def compile_and_remember(source, options=(), *arguments, **keywords):
        if "CArray<" in source:
            raise RuntimeError("CuPy's own kernels are not emulated: use only allocation, copies and ours.")
        with machine.lock:
            machine.compiling = source, options
            return compile_module(source, options, *arguments, **keywords)

    compiler._compile_module_with_cache = compile_and_remember
    return machine
