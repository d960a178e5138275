"""Find or start Dask workers and run tasks on them. Knows nothing of fields or terms."""

from spider_dask.cluster.capacity import expected_task_memory, task_memory
from spider_dask.cluster.connection import connect
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.queue.jobs import job_script
from spider_dask.cluster.stream import run_tasks

__all__ = [
    "ClusterOptions",
    "connect",
    "expected_task_memory",
    "job_script",
    "run_tasks",
    "task_memory",
]
