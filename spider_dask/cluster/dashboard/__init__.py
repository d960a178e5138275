"""The progress of whole passes on the status page of Dask's dashboard."""
