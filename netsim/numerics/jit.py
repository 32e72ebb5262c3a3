"""The one way in which our functions are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

from netsim.base.version import digest_files

Array = NDArray[Any]
T = TypeVar("T")

_SHARED_CODE = digest_files(Path(__file__).parent.glob("*.py"))[:8]


def kernel(function: Callable[..., T], **options: Any) -> Callable[..., T]:
    """Compile a loop over arrays with Numba, and cache it on disk where that is possible.

    The caller allocates all arrays: without reference counts, calls between kernels are free.
    """
    # Numba's cache notices edits to a kernel's own file, but not to what it calls from here.
    function.__qualname__ += f"_{_SHARED_CODE}"
    plain = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
    compiled = numba.njit(**plain | options)(function)
    with suppress(RuntimeError):  # No folder for the cache can be written.
        compiled.enable_caching()
        # Nor should a full disk end a run.
        compiled._cache.save_overload = _ignoring_disk_errors(compiled._cache.save_overload)
    return compiled


def inlined(function: Callable[..., T]) -> Callable[..., T]:
    """A kernel that is merged into its callers, so that their loops vectorise."""
    return kernel(function, forceinline=True)


def reordered(function: Callable[..., T]) -> Callable[..., T]:
    """A kernel whose sums may be taken in any order, so that they vectorise."""
    return kernel(function, forceinline=True, fastmath={"reassoc", "nsz"})


def fused(function: Callable[..., T]) -> Callable[..., T]:
    """An inlined kernel that may multiply and add in one step."""
    return kernel(function, forceinline=True, fastmath={"contract"})


def _ignoring_disk_errors(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    return attempt
