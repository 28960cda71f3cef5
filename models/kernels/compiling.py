"""The one way in which kernels are compiled and cached."""

import os
import re
import tempfile
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from llvmlite import binding as llvm
from numba.core.codegen import get_host_cpu_features

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, short of assuming that no NaN or infinity occurs.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_FOLDER = Path(__file__).parent
_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]+) import", re.MULTILINE)


def _is_ours(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o755, parents=True, exist_ok=True)
        paths = (folder, *folder.rglob("*.nb[ic]"), *folder.glob("*/"))
        return os.access(folder, os.W_OK) and all(path.lstat().st_uid == os.geteuid() for path in paths)
    except OSError:
        return False


@cache
def _choose_cache() -> None:
    """Numba fails on a cache that it cannot write, and would run whatever another user has put in one."""
    stated = numba.config.CACHE_DIR
    if not _is_ours(Path(stated) if stated else _FOLDER / "__pycache__"):
        own = (
            platformdirs.user_cache_path("apobin") / "kernels",
            Path(tempfile.gettempdir(), f"apobin-{os.geteuid()}"),
        )
        numba.config.CACHE_DIR = str(next(filter(_is_ours, own), None) or tempfile.mkdtemp(prefix="apobin-"))


def cache_folder() -> Path:
    _choose_cache()
    return Path(numba.config.CACHE_DIR or _FOLDER / "__pycache__")


def target_features() -> list[str]:
    """The processor's instruction sets as numba sees them, such as `+avx2`. It keeps a cache for each such list."""
    stated = numba.config.CPU_FEATURES
    return str(get_host_cpu_features() if stated is None else stated).split(",")


def machine_code() -> str:
    """Changes with the processor, the compiler and the cached kernels."""
    processor = (llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    compiler = (numba.__version__, llvm.llvm_version_info, numba.config.CPU_NAME, numba.config.CPU_FEATURES)
    cached = [zlib.crc32(path.read_bytes()) for path in sorted(cache_folder().rglob(f"*_{digest(_FOLDER)}*.nbc"))]
    return repr((processor, compiler, digest(_FOLDER), cached))


def sources(folder: Path) -> list[Path]:
    """The kernels' files, and every file of the package that they import, since its constants are compiled in."""
    found, waiting = set[Path](), list(folder.glob("*.py"))
    while waiting:
        if (path := waiting.pop()) in found or not path.is_file():
            continue
        found.add(path)
        for dots, module in _RELATIVE_IMPORT.findall(path.read_text(encoding="utf-8")):
            waiting.append(path.parents[len(dots) - 1].joinpath(*module.split(".")).with_suffix(".py"))
    return sorted(found)


@cache
def digest(folder: Path) -> str:
    """Changes whenever the machine code of the kernels in this folder might."""
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources(folder))):08x}"


def _jitted(function: Function, **options: bool) -> Function:
    """Numba's rewrites are for expressions of whole arrays, which no kernel has.

    Without them each fixed index into a tuple is compiled as a function of its own, so kernels unpack their tuples.
    """
    jit = numba.njit(
        fastmath=FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, no_rewrites=True, **options
    )
    return cast(Function, jit(function))


def compiled(function: Function) -> Function:
    """Compile on first call and cache on disk. The GIL is released so that leases renew.

    A kernel makes no arrays, which would double the time to compile it: its caller gives it them.
    """
    _choose_cache()
    # Numba looks for changes in a function's own file alone, so the cache is named after all that it may call.
    function.__qualname__ += "_" + digest(_FOLDER)
    return _jitted(function, cache=True, nogil=True)


def helper(function: Function) -> Function:
    """A part of a kernel, which Python cannot call."""
    return _jitted(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A helper that is always compiled into its caller, so that its vectors stay in registers."""
    return _jitted(function, forceinline=True, no_cpython_wrapper=True)
