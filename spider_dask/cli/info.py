"""Show the fields, axes, chunks, walls and corrections that were understood from the data."""

import argparse

from spider_dask.cli.data_options import add_data_options, data_options
from spider_dask.cli.settings import add_region_option

HELP = "show what is understood of some data"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="stores, files, folders or URLs")
    add_region_option(parser)
    add_data_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.regions import cropped
    from spider_dask.data.description import describe_sources
    from spider_dask.data.open import open_sources

    sources = open_sources(arguments.data, data_options(arguments))
    print(describe_sources(cropped(sources, dict(arguments.region))))
