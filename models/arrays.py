"""Array types, and the one way in which kernels are compiled."""

import os
import tempfile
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
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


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


def compiled(function: Function) -> Function:
    """Compile on first call and cache on disk.

    Numba checks only a function's own file for changes, so a compiled function calls
    compiled functions of its own file alone. The GIL is released so that leases renew.
    """
    import numba

    _choose_cache()
    jit = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
    return cast(Function, jit(function))
