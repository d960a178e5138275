"""Find or start Dask workers and run tasks on them. Knows nothing of fields or terms."""
