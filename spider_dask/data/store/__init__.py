"""The Zarr store that ingest writes."""
