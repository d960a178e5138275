"""Write coarse-grained fields with their subgrid stress tau. The same command resumes."""

import argparse

from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options
from spider_dask.cli.settings import add_region_option, comma_separated

HELP = "write filtered fields and their subgrid stress"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="a store, or the files of one cutout")
    add("store", metavar="STORE", help="the folder to create")
    add("--width", type=by_axis, required=True, metavar="x=3,z=3", help="in (mean) grid steps")
    add("--kind", choices=("gaussian", "box", "sharp"), default="gaussian", help="default gaussian")
    add("--every", type=by_axis, metavar="x=2", help="keep only every so many points")
    add(
        "--periodic",
        type=comma_separated,
        default=(),
        metavar="x,z",
        help="axes that wrap round; the edges of others are trimmed",
    )
    add("--dry-run", action="store_true", help="describe the store and the tasks, and do nothing")
    add_region_option(parser)
    add_data_options(parser)
    add_cluster_options(parser)


def by_axis(text: str) -> dict[str, float]:
    pairs = (word.split("=") for word in comma_separated(text))
    return {axis: int(value) if value.isdecimal() else float(value) for axis, value in pairs}


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.filters import filtered_source
    from spider_dask.data.description import describe_sources
    from spider_dask.data.store.writing import outline_of_store, write_store

    chosen = arguments.width, arguments.kind, arguments.every, arguments.periodic
    options, region = data_options(arguments), dict(arguments.region)
    source = filtered_source(arguments.data, options, *chosen, region, arguments.store)
    cluster = cluster_options(arguments)
    if arguments.dry_run:
        print(describe_sources([source]), outline_of_store(source), sep="\n")
        return
    write_store(source, arguments.store, cluster)
    print(f"Wrote {arguments.store}")
