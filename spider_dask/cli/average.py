"""Average over some axes: mean profiles, Reynolds stresses and, given a model, its budgets."""

import argparse
import logging
from pathlib import Path
from typing import Any

from spider_dask.cli import settings
from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options

HELP = "give mean profiles, Reynolds stresses and budgets"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names: dict[str, Any] = {"type": settings.comma_separated, "action": "extend"}
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="stores or files; several cutouts are pooled")
    add("--over", required=True, metavar="x,z,t", help="the axes to average over", **names)
    add("--out", required=True, metavar="DIR", help="for the results; the same command resumes")
    add("--model", type=Path, metavar="RUN", help="for budgets: a folder of `discover` or `fit`")
    add(
        "--relation",
        action="append",
        default=[],
        metavar="TEXT",
        help="for budgets: an equation such as 'dt c + u.grad c = 0.1 lap c'; may be repeated, "
        "and goes before those of --model",
    )
    add("--json", action="store_true", help="print result.json in place of text")
    add = parser.add_argument_group("grid", argument_default=argparse.SUPPRESS).add_argument
    add("--periodic", metavar="x,z", help="the axes that wrap round", **names)
    add("--wall", dest="walls", metavar="y-min", help="or 'none' (default: detected)", **names)
    add("--viscosity", type=float, metavar="NU", help="for wall units (default: the model's)")
    add("--region", type=settings.region, action="extend", metavar="t=100:", help="grid indices")
    add(
        "--damaged",
        choices=("stop", "skip"),
        help="on a missing or damaged chunk or a spike, stop (default) or leave its points out",
    )
    add_data_options(parser)
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.averages import average

    found = average(
        arguments.data,
        arguments.over,
        out=arguments.out,
        model=[*arguments.relation, *filter(None, [arguments.model])],
        periodic=[axis for axis in getattr(arguments, "periodic", ()) if axis != "none"],
        viscosity=getattr(arguments, "viscosity", None),
        data_options=data_options(arguments),
        cluster=cluster_options(arguments),
        **settings.settings(arguments),
    )
    print(found.attrs["summary" if arguments.json else "report"], flush=True)
    log.info("The report is %s/report.html", arguments.out.rstrip("/"))
