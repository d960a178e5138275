"""Worker jobs on a batch system, through dask-jobqueue."""
