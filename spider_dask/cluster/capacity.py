"""What a cluster can take on, for planning tasks."""

from distributed import Client

from spider_dask.cluster.connection import connect
from spider_dask.cluster.launch.local import local_size
from spider_dask.cluster.memory import task_share
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.queue.cluster_file import read_cluster_file
from spider_dask.cluster.runner import existing_client, task_memory


def expected_task_memory(cluster: ClusterOptions | Client | None = None) -> int:
    """What `task_memory` will be, without starting workers or submitting jobs."""
    options = cluster if isinstance(cluster, ClusterOptions) else ClusterOptions()
    if options.scheduler is not None or existing_client(cluster) is not None:
        with connect(cluster) as client:
            return task_memory(client)
    if options.file is not None:
        request = read_cluster_file(options.file)
        return task_share(request.worker_memory, request.threads)
    return task_share(local_size(options).memory_limit, 1)
