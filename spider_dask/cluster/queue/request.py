"""The worker jobs that a user asks for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spider_dask.cluster.queue.systems import BatchSystem


@dataclass(frozen=True, kw_only=True)
class JobRequest:
    file: Path
    system: BatchSystem
    jobs: int
    # Seconds to go without any worker before giving up.
    patience: float
    # Of each job.
    processes: int
    walltime: int | None
    # Of each worker process.
    threads: int
    worker_memory: int
    # Where workers find their credentials; None without TLS.
    credentials_folder: Path | None
    # Keyword arguments of distributed's Scheduler and of dask-jobqueue's Job.
    scheduler_options: Mapping[str, Any]
    job_options: Mapping[str, Any]

    def jobs_for(self, workers: int | None) -> int:
        return math.ceil(workers / self.processes) if workers else self.jobs
