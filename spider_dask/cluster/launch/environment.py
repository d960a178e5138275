"""Environment variables of every worker that we start."""

WORKER_ENVIRONMENT = {
    # Parallelism comes from tasks.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    # Large arrays go back to the system when freed; block-sized ones are reused, not paged anew.
    "MALLOC_MMAP_THRESHOLD_": str(20 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(40 * 2**20),
    "MALLOC_ARENA_MAX": "2",
    # Results leave at once, so there is nothing to spill, and a paused worker would never resume.
    "DASK_DISTRIBUTED__WORKER__MEMORY__TARGET": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__SPILL": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
}
