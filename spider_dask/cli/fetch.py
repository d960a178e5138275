"""Download a JHTDB box into a store, with the token in JHTDB_TOKEN. The same command resumes."""

import argparse

from spider_dask.cli.data_options import pairs
from spider_dask.errors import SpiderError

HELP = "download a JHTDB cutout into a Zarr store"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "box",
        metavar="BOX",
        help="one of the paper's cutouts (edge1, center1 to center5), or ranges counted from 1 "
        "with both ends included and optional strides: x=1:64,y=1:64,z=1:64,t=1:127:2",
    )
    parser.add_argument("store", metavar="STORE", help="the folder to create")
    parser.add_argument("--dataset", help="JHTDB's name for it (default: channel)")
    parser.add_argument(
        "--quantities",
        type=lambda text: text.split(","),
        metavar="NAME,...",
        help="default: velocity,pressure",
    )
    parser.add_argument("--dt", type=float, help="the time per frame, where JHTDB gives none")
    parser.add_argument(
        "--max-points", type=int, metavar="N", help="the most points a request (default: 128^3)"
    )


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.data.jhtdb.download import fetch

    given = {
        name: getattr(arguments, name) for name in ("dataset", "quantities", "dt", "max_points")
    }
    settings = {name: value for name, value in given.items() if value is not None}
    fetch(_box(arguments.box), arguments.store, **settings)
    print(f"Wrote {arguments.store}")
    print("JHTDB's data are under the ODC-By licence: credit the database where you publish.")


def _box(text: str) -> str | dict[str, list[int]]:
    if "=" not in text:
        return text
    ranges = pairs("The range", text.split(","))
    try:
        return {axis: [int(number) for number in each.split(":")] for axis, each in ranges.items()}
    except ValueError:
        raise SpiderError(f"{text} is not whole numbers; write ranges as in x=1:64.") from None
