"""Simulate a small channel flow, store it, find its equations and show them beside the truth."""

import argparse
from pathlib import Path

from spider_dask.cli.cluster_options import add_cluster_options, cluster_options

HELP = "simulate a channel flow and find its equations"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        default="spider-demo",
        type=Path,
        metavar="DIR",
        help="where the store and the run go (default spider-demo)",
    )
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.discovery import discover
    from spider_dask.cluster.connection import connect
    from spider_dask.simulation import VISCOSITY, simulate

    store, out = arguments.folder / "channel.zarr", arguments.folder / "run"
    with connect(cluster_options(arguments)) as client:
        if not (out / "run.json").exists():
            simulate(store, cluster=client)
        result = discover(store, out=out, cluster=client)
    truth = {
        "div u": "div u = 0",
        "dt u": f"dt u + (u.grad)u + grad p - {VISCOSITY} lap u = 0",
        "u_n": "u_n = 0",
        "tang(u)": "tang(u) = 0",
    }
    print(result._on_command_line(), end="\n\n")
    for lead, equation in truth.items():
        found = {each.text for each in result.relations if each.terms[0].name == lead}
        print(f"Simulated:  {equation}\nFound:      {'; '.join(sorted(found)) or 'nothing'}\n")
    print(f"The report is {out / 'report.html'}")
