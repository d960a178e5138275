"""The Zarr store that ingest writes."""

# The folder in a store that is still being written.
UNFINISHED = ".unfinished"
