"""Copy one cutout into a chunked Zarr store. The same command resumes an interrupted copy."""

import argparse

from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options
from spider_dask.cli.settings import add_region_option

HELP = "copy data files into a chunked Zarr store"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="files, folders or Zarr URLs")
    parser.add_argument("store", metavar="STORE", help="the folder to create")
    add_region_option(parser)
    add_data_options(parser)
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.data import ingest

    options, cluster = data_options(arguments), cluster_options(arguments)
    region = dict(arguments.region)
    ingest(arguments.files, arguments.store, region=region, data_options=options, cluster=cluster)
    print(f"Wrote {arguments.store}")
