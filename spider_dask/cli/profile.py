"""Fit one relation with coefficients that vary along an axis: in bins, and as smooth curves."""

import argparse
import json

from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options
from spider_dask.cli.settings import add_sampling_options, settings

HELP = "fit coefficients that vary along an axis"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="stores or files")
    parser.add_argument(
        "--term",
        dest="relation",
        action="append",
        required=True,
        metavar="TEXT",
        help="a term of the relation, such as 'dt T'; give one for each",
    )
    parser.add_argument("--along", required=True, metavar="AXIS", help="x, y, z or t")
    parser.add_argument("--bins", type=int, default=8, metavar="N", help="at most (default 8)")
    parser.add_argument(
        "--degree",
        type=int,
        default=4,
        metavar="N",
        help="of the curves' Legendre series (default 4)",
    )
    parser.add_argument("--json", action="store_true", help="print every array as JSON")
    add_sampling_options(parser)
    add_data_options(parser)
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.profiles import profile
    from spider_dask.results.render.text import profile_text

    found = profile(
        arguments.data,
        arguments.relation,
        arguments.along,
        bins=arguments.bins,
        degree=arguments.degree,
        data_options=data_options(arguments),
        cluster=cluster_options(arguments),
        **settings(arguments),
    )
    print(json.dumps(found.to_dict()) if arguments.json else profile_text(found, arguments.along))
