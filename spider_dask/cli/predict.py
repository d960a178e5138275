"""Run a model forward from a frame of the data, and compare it with the frames that follow."""

import argparse
import logging
from pathlib import Path

from spider_dask.cli import settings
from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options
from spider_dask.errors import SpiderError

HELP = "run a model forward and compare it with the data"

_OPTIONS = ("closure", "start", "frames", "periodic", "draws", "seed", "tolerance")

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="a store, or the files of one cutout")
    add(
        "--model",
        type=Path,
        action="append",
        default=[],
        metavar="RUN",
        help="a folder that `discover`, `fit` or `closures` wrote; may be repeated",
    )
    add(
        "--relation",
        action="append",
        default=[],
        metavar="TEXT",
        help="an equation such as 'dt c = 0.1 lap c', or 'c = 0 on y-min'; may be repeated, and "
        "goes before those of --model",
    )
    add("--out", required=True, metavar="DIR", help="for prediction.zarr and the report")
    add("--json", action="store_true", help="print result.json in place of text")
    add = parser.add_argument_group("forecast", argument_default=argparse.SUPPRESS).add_argument
    add("--closure", metavar="NAME", help="in a folder of `closures` (default: its best)")
    add(
        "--start",
        type=settings.whole_numbers,
        action="extend",
        metavar="N",
        help="the frame to start from (default 0), or several, as in 0,20,40",
    )
    add("--frames", type=int, metavar="N", help="how many frames to forecast (default 16)")
    add(
        "--periodic",
        type=axes_or_none,
        action="extend",
        metavar="x,z",
        help="the axes that wrap round, or none (default: detected)",
    )
    add("--draws", type=int, metavar="N", help="for the band (default 8, or 3 on a large grid)")
    add("--seed", type=int, metavar="N", help="of the draws (default 0)")
    add("--tolerance", type=float, metavar="SHARE", help="the error of a time step (default 1e-6)")
    add("--region", type=settings.region, action="extend", metavar="y=0:64", help="grid indices")
    add_data_options(parser)
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.predictions import predict
    from spider_dask.results.render.predictions import prediction_text

    if not (arguments.model or arguments.relation):
        raise SpiderError("A forecast needs a model; give --model RUN or --relation TEXT.")
    prediction = predict(
        arguments.data,
        [*arguments.relation, *arguments.model],
        out=arguments.out,
        region=dict(getattr(arguments, "region", ())),
        data_options=data_options(arguments),
        cluster=cluster_options(arguments),
        **{name: value for name, value in vars(arguments).items() if name in _OPTIONS},
    )
    print(
        prediction.to_json() if arguments.json else prediction_text(prediction.summary), flush=True
    )
    log.info("The report is %s/report.html", arguments.out.rstrip("/"))


def axes_or_none(text: str) -> list[str]:
    return [] if text == "none" else settings.comma_separated(text)
