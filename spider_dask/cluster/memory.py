"""How a worker's memory is divided."""

from contextlib import suppress
from pathlib import Path

import psutil
from dask.utils import parse_bytes

from spider_dask.errors import SpiderError

# A worker that has imported Dask, Zarr and Numba and holds no data.
IDLE_WORKER = 300_000_000
# Dask pauses a worker at 80 % of its limit by default, and kills it at 95 %.
USABLE_FRACTION = 0.8
SMALLEST_LIMIT = 400_000_000
_CGROUPS = Path("/sys/fs/cgroup")
_V1_LIMIT = "memory.limit_in_bytes"


def task_share(limit: int, threads: int) -> int:
    """Bytes that each of a worker's concurrent tasks may allocate."""
    if limit < SMALLEST_LIMIT:
        raise SpiderError(
            f"A memory limit of {limit / 1e6:.3g} MB leaves a worker no room for data; "
            f"give each at least {SMALLEST_LIMIT / 1e6:.0f}MB, and 1GB or more if you can."
        )
    return int(USABLE_FRACTION * limit - IDLE_WORKER) // threads


def parse_worker_memory(size: str | int, workers: int = 1) -> int:
    """The limit in bytes of each of `workers` that share `size`, if they can work in it."""
    try:
        limit = parse_bytes(size) // workers
    except (ValueError, AttributeError, OverflowError):
        raise SpiderError(f"{size!r} is not an amount of memory; write one like 2GB.") from None
    task_share(limit, 1)
    return limit


def available_memory(groups: Path = Path("/proc/self/cgroup"), root: Path = _CGROUPS) -> int:
    """The machine's, or the least that any control group around this process allows.

    Dask looks only at the outermost group, and a Slurm job or a login sits in a nested one.
    """
    limits = [int(psutil.virtual_memory().total)]
    with suppress(AttributeError):  # Few systems can limit it.
        limits += [hard for hard in psutil.Process().rlimit(psutil.RLIMIT_RSS)[1:] if hard > 0]
    lines = groups.read_text().splitlines() if groups.exists() else []
    for _, controllers, own in (line.split(":", 2) for line in lines):
        base, name = (root, "memory.max") if not controllers else (root / "memory", _V1_LIMIT)
        if not controllers or "memory" in controllers.split(","):
            inner = Path(own.lstrip("/"))
            for folder in (inner, *inner.parents):
                with suppress(OSError, ValueError):  # No limit is spelt "max".
                    limits.append(int((base / folder / name).read_text()))
    return min(limits)
