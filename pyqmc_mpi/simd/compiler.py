"""Turns kernel functions into machine code, once per installation and kind of CPU."""

import contextlib
import fcntl
import functools
import hashlib
import inspect
import os
import re
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import codegen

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
    address = _load(_object_code(function, name, signature))
    _durations.append(time.perf_counter() - begun)
    return address


def clock() -> float:
    """Seconds, on a clock that stands still while kernels are compiled or loaded."""
    return time.perf_counter() - sum(_durations)


def _object_code(function: Callable[..., Any], name: str, signature: Callable[[], Any]) -> bytes:
    folder = cache_folder()
    if folder is None:
        return _compile(function, signature())
    path = folder / f"{name}-{_fingerprint(Path(inspect.getfile(function)))}.o"
    code = _read(path)
    if code is None:
        with _turn(path.with_suffix(".lock")):
            code = _read(path) or _write(path, _compile(function, signature()))
    return code


@functools.cache
def cache_folder() -> Path | None:
    """The first of the cache's places that can be written; None if there is none."""
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for place in filter(None, [os.environ.get("PYQMC_MPI_CACHE"), f"{home}/pyqmc_mpi"]):
        with contextlib.suppress(OSError, RuntimeError):  # the latter, where there is no home
            folder = Path(place).expanduser()
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    with contextlib.suppress(OSError):
        # The cache holds code, so in a place open to all it must be this user's alone.
        folder = Path(tempfile.gettempdir(), f"pyqmc_mpi-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            return folder
    return None


@functools.cache
def _fingerprint(source: Path) -> str:
    """A hash of the toolchain, the CPU, `source`, and all that it imports from this package."""
    cpu = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    digest = hashlib.sha256(f"{numba.__version__} {llvm.llvm_version_info} {cpu}".encode())
    digest.update(f"{CPU_FEATURES} {CHECK_BOUNDS}".encode())
    files = [source]
    for file in files:
        text, imports = _source(file)
        digest.update(text)
        files.extend(other for other in imports if other not in files)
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


@contextlib.contextmanager
def _turn(lock: Path) -> Iterator[None]:
    """Let one process compile while the others wait. Without locks each compiles for itself."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
        yield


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


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def _write(path: Path, code: bytes) -> bytes:
    with contextlib.suppress(OSError):  # a full cache costs time, and nothing else
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        Path(file.name).replace(path)
    return code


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
