"""Sample subdomains, plan tasks, run them with Dask and reduce their sums."""
