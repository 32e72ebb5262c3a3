"""The one way in which our functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

from netsim.numerics.kernel_cache import keep_on_disk

Array = NDArray[Any]
T = TypeVar("T")


def kernel(function: Callable[..., T], **options: Any) -> Callable[..., T]:
    """Compile a loop over arrays with Numba, on its first call.

    The caller allocates all arrays: without reference counts, calls between kernels are free.
    """
    plain = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
    compiled = numba.njit(**plain | options)(function)
    keep_on_disk(compiled)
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
