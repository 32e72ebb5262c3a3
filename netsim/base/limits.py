"""How large a job may be."""

import sys
from contextlib import suppress
from pathlib import Path

from netsim.base.errors import SettingError

MAX_NODES = 10_000_000
MAX_TRACKED = 100_000
MAX_SLOTS = 10**12
MAX_RUNS = 1_000_000

_ALWAYS_FITS = 32 * 2**20


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse a job of `size` bytes that would not fit, before it starts."""
    if size > _ALWAYS_FITS and size > (free := _free_memory()):
        raise SettingError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"is free; {remedy}."
        )


def _free_memory() -> int:
    """The least of what the machine, a container and `ulimit -v` leave us."""
    import psutil

    used = psutil.Process().memory_info()
    free = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        cap = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            free.append(cap - used.vms)
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                free.append(int(Path("/sys/fs/cgroup", name).read_text()) - used.rss)
    return max(min(free), 0)
