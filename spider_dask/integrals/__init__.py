"""From data to Q, on Dask: sample subdomains, plan tasks, run them and assemble the sums."""
