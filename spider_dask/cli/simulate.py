"""Simulate a small three-dimensional channel flow and write it as a Zarr store."""

import argparse
import re

from spider_dask.cli.cluster_options import add_cluster_options, cluster_options

HELP = "write a store of simulated channel flow, of any size"


def parse_tile(text: str) -> tuple[int, int]:
    counts = re.fullmatch(r"\s*(\d+)\s*,\s*(\d+)\s*", text)
    if not counts:
        raise argparse.ArgumentTypeError(f"'{text}' is not two whole numbers such as 4,2")
    return int(counts[1]), int(counts[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the Zarr store to create")
    parser.add_argument(
        "--tile",
        type=parse_tile,
        default=(1, 1),
        metavar="NX,NZ",
        help="repeat the periodic box, of 85 MB, this often along x and z (default: 1,1)",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the initial eddies (default: 0)")
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.simulation import simulate

    simulate(
        arguments.store,
        tile=arguments.tile,
        seed=arguments.seed,
        cluster=cluster_options(arguments),
    )
