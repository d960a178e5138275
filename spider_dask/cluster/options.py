"""The user's choice of where tasks run."""

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from spider_dask.cluster.memory import parse_worker_memory
from spider_dask.errors import SpiderError


@dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    """Where tasks run. With nothing set: on the current Client, or else on this machine.

    Parameters
    ----------
    workers : int, optional
        Worker processes to start; by default one a core, or what `file` asks for.
    memory_limit : str or int, optional
        Of each worker on this machine, as bytes or a size such as "2GB".
    scheduler : str or path, optional
        The address of a running scheduler, or the file that `spider-dask cluster` wrote.
    file : path, optional
        A YAML file that describes worker jobs for Slurm, PBS or another batch system.

    Examples
    --------
    >>> import spider_dask as sd
    >>> sd.ClusterOptions(workers=2, memory_limit="1GB")
    ClusterOptions(workers=2, memory_limit='1GB', scheduler=None, file=None)
    """

    workers: int | None = None
    memory_limit: str | int | None = None
    scheduler: str | Path | None = None
    file: str | Path | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and not (
            isinstance(self.workers, Integral) and self.workers >= 1
        ):
            raise SpiderError(f"Cannot start {self.workers!r} workers; ask for 1 or more.")
        if self.memory_limit is not None:
            parse_worker_memory(self.memory_limit)
        if "" in (self.scheduler, self.file):
            raise SpiderError("The scheduler or cluster file is an empty string; give its name.")
        if self.scheduler is not None and (self.workers or self.memory_limit or self.file):
            raise SpiderError(
                "A running scheduler already has its workers; "
                "with --scheduler, leave out --workers, --memory-limit and --cluster."
            )
        if self.file is not None and self.memory_limit is not None:
            raise SpiderError(
                f"The memory of worker jobs is set in {self.file}; leave out --memory-limit."
            )
