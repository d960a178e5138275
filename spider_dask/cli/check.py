"""Find where relations hold in all of the data. The exit status is 1 if one does not."""

import argparse
import logging
from pathlib import Path

from spider_dask.cli import settings
from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options
from spider_dask.errors import SpiderError

HELP = "hold a model against every part of the data"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="a store, or the files of one cutout")
    model = parser.add_mutually_exclusive_group(required=True).add_argument
    model("--model", type=Path, metavar="RUN", help="a folder that `discover --out` wrote")
    model(
        "--relation",
        action="append",
        metavar="TEXT",
        help="terms that sum to zero, as in 'dt c - 0.1 lap c'; may be repeated",
    )
    add("--out", metavar="DIR", help="for the results; the same command resumes")
    add("--json", action="store_true", help="print result.json in place of text")
    add("--dry-run", action="store_true", help="print tasks, bytes and memory, and do nothing")
    add(
        "--tolerance",
        type=float,
        default=0.01,
        metavar="SHARE",
        help="of the largest term or a coefficient, beyond the measured errors (default 0.01)",
    )
    add("--fit", action="store_true", help="first fit the coefficients afresh on a sample")
    add = parser.add_argument_group("subdomains", argument_default=argparse.SUPPRESS).add_argument
    add("--size", type=settings.size, metavar="N", help="points a side, or by axis (default 16)")
    add("--region", type=settings.region, action="extend", metavar="y=0:64", help="grid indices")
    add("--noise", type=float, metavar="LEVEL", help="add uniform noise, as discover does")
    add("--seed", type=int, metavar="N", help="of --noise (default 0)")
    add_data_options(parser)
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from spider_dask.api.checks import check, prepared
    from spider_dask.checking.run import outline
    from spider_dask.cluster.capacity import expected_task_memory

    reading, cluster = data_options(arguments), cluster_options(arguments)
    model, chosen = arguments.model or arguments.relation, settings.settings(arguments)
    if arguments.dry_run:
        setup, claims, _ = prepared(arguments.data, model, arguments.tolerance, reading, chosen)
        print(outline(setup, claims, expected_task_memory(cluster)))
        return 0
    if not arguments.out:
        raise SpiderError("A check needs a folder for its results; name one with --out DIR.")
    found = check(
        arguments.data,
        model,
        out=arguments.out,
        tolerance=arguments.tolerance,
        fit=arguments.fit,
        data_options=reading,
        cluster=cluster,
        **chosen,
    )
    print(found.attrs["summary" if arguments.json else "report"], flush=True)
    log.info("The report is %s/report.html", arguments.out.rstrip("/"))
    return 0 if found.attrs["holds"] else 1
