"""Array types, and the one way in which kernels are compiled."""

import math
import os
import tempfile
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, short of assuming that no NaN or infinity occurs.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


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
    import numba
    import platformdirs

    here = Path(__file__).parent
    stated = numba.config.CACHE_DIR
    usual = [Path(stated)] if stated else [here / name / "__pycache__" for name in ("kernels", "orbits")]
    if not all(map(_is_ours, usual)):
        own = (
            platformdirs.user_cache_path("apobin") / "kernels",
            Path(tempfile.gettempdir(), f"apobin-{os.geteuid()}"),
        )
        numba.config.CACHE_DIR = str(next(filter(_is_ours, own), None) or tempfile.mkdtemp(prefix="apobin-"))


@cache
def _digest(folder: Path) -> str:
    files = sorted({*folder.glob("*kernel.py"), *Path(__file__).with_name("kernels").glob("*.py")})
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in files)):08x}"


def _jitted(function: Function, **options: bool) -> Function:
    import numba

    jit = numba.njit(fastmath=FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)
    return cast(Function, jit(function))


def compiled(function: Function) -> Function:
    """Compile on first call and cache on disk. The GIL is released so that leases renew.

    A kernel makes no arrays, which would double the time to compile it: its caller gives it them.
    """
    _choose_cache()
    # Numba looks for changes in a function's own file alone, so the cache is named after all that it may call.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    return _jitted(function, cache=True, nogil=True)


def helper(function: Function) -> Function:
    """A part of a kernel, which Python cannot call."""
    return _jitted(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A helper that is always compiled into its caller, so that its vectors stay in registers."""
    return _jitted(function, forceinline=True, no_cpython_wrapper=True)


def aligned_zeros(*shape: int) -> FloatArray:
    """float32, starting on a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)
