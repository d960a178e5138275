"""Start a cluster and keep it until Ctrl-C, so that several runs share its workers, its place in
the queue and its dashboard. Give those runs `--scheduler FILE`."""

import argparse
from pathlib import Path

from spider_dask.cli.cluster_options import add_cluster_options, cluster_options

HELP = "keep one cluster for several runs"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="where to write the address and credentials"
    )
    add_cluster_options(parser, joining=False)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.cluster.serve import serve_cluster

    serve_cluster(cluster_options(arguments), arguments.file)
