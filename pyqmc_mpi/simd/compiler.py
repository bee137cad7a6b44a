"""Turns kernel functions into machine code, once per installation and kind of CPU."""

import functools
import hashlib
import inspect
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import codegen

from pyqmc_mpi.simd.cache import cached

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE_PARENT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (pyqmc_mpi[\w.]*) import (\w*)", re.MULTILINE)
_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,  # kernels allocate nothing, so they need no reference counts
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
CPU_FEATURES: str = numba.config.CPU_FEATURES or codegen.get_host_cpu_features()
HAS_AVX512 = "+avx512f" in CPU_FEATURES  # 32 registers of eight lanes, where AVX2 has 8
CHECK_BOUNDS = os.environ.get("PYQMC_MPI_CHECK_BOUNDS", "0") not in ("", "0")
# An exception cannot cross machine code, so one from a call-back waits here for Python's turn.
pending_errors: list[BaseException] = []
_engines: list[Any] = []  # they own the loaded code
_durations: list[float] = []


def kernel(function: Function) -> Function:
    """Marks a helper that is inlined into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def machine_code(function: Callable[..., Any], name: str, signature: Callable[[], Any]) -> int:
    """The address of `function` in Numba's calling convention, from the cache if it is there."""
    begun = time.perf_counter()
    entry = f"{name}-{_fingerprint(Path(inspect.getfile(function)))}.o"
    address = _load(cached(entry, lambda: _compile(function, signature())))
    _durations.append(time.perf_counter() - begun)
    return address


def clock() -> float:
    """Seconds, on a clock that stands still while kernels are compiled or loaded."""
    return time.perf_counter() - sum(_durations)


@functools.cache
def _fingerprint(source: Path) -> str:
    """A hash of the toolchain, the CPU, `source`, and all that it imports from this package."""
    cpu = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    digest = hashlib.sha256(f"{numba.__version__} {llvm.llvm_version_info} {cpu}".encode())
    digest.update(f"{CPU_FEATURES} {CHECK_BOUNDS}".encode())
    files = [source]
    seen = {source}
    for file in files:
        text, imports = _source(file)
        digest.update(text)
        files.extend(other for other in imports if other not in seen)
        seen.update(imports)
    return digest.hexdigest()[:24]


@functools.cache
def _source(file: Path) -> tuple[bytes, tuple[Path, ...]]:
    text = file.read_bytes()
    files = (_imported_file(*names) for names in _IMPORT.findall(text.decode()))
    return text, tuple(dict.fromkeys(files))


def _imported_file(origin: str, name: str) -> Path:
    """The file behind `from origin import name`."""
    stem = _PACKAGE_PARENT / origin.replace(".", "/")
    if not stem.is_dir():
        return stem.with_suffix(".py")
    module = stem / f"{name}.py"
    return module if module.is_file() else stem / "__init__.py"


def _compile(function: Callable[..., Any], signature: Any) -> bytes:
    """The function's symbol, a zero byte, and its object file."""
    # Most loops here make a few turns, and unrolling them would only add branches. This setting is
    # LLVM's own, and so holds for whatever else this process compiles.
    llvm.set_option("", "--unroll-runtime=false")
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher.compile(signature)
    (result,) = dispatcher.overloads.values()
    symbol: str = result.fndesc.llvm_func_name
    return symbol.encode() + b"\0" + bytes(result.library._get_compiled_object())


def _load(code: bytes) -> int:
    symbol, _, object_file = code.partition(b"\0")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(symbol.decode()))
