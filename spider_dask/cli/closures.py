"""Score subgrid models at every point of filtered data, by their stress and flux of energy."""

import argparse
import logging

from spider_dask.cli import settings
from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options
from spider_dask.cli.predict import axes_or_none
from spider_dask.errors import SpiderError

HELP = "score and discover subgrid models on filtered data"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="FILTERED", help="stores that `filter` wrote, of any widths")
    add("--out", metavar="DIR", help="for the results; the same command resumes")
    add(
        "--relation",
        action="append",
        default=[],
        metavar="TEXT",
        help="a closure to score, as in 'tau = 0.08 Delta^2 (grad u)^T.grad u'; may be repeated",
    )
    add(
        "--term",
        action="append",
        default=[],
        metavar="TEXT",
        help="a further term for the discovered models; may be repeated",
    )
    add("--json", action="store_true", help="print result.json in place of text")
    add("--dry-run", action="store_true", help="print models, tasks and memory, and do nothing")
    add(
        "--periodic",
        type=axes_or_none,
        metavar="x,z",
        help="the axes that wrap round, or none (default: detected)",
    )
    settings.add_region_option(parser)
    add_data_options(parser)
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.closures import closures, prepared
    from spider_dask.results.render.closures import closures_text

    reading, cluster = data_options(arguments), cluster_options(arguments)
    typed, region = (arguments.data, arguments.relation), dict(arguments.region)
    if arguments.dry_run:
        from spider_dask.cluster.capacity import expected_task_memory
        from spider_dask.subgrid.run import outline

        study = prepared(*typed, arguments.term, arguments.periodic, region, reading)
        print(outline(study, expected_task_memory(cluster)))
        return
    if not arguments.out:
        raise SpiderError("The table needs a folder for its results; name one with --out DIR.")
    found = closures(
        *typed,
        out=arguments.out,
        terms=arguments.term,
        periodic=arguments.periodic,
        region=region,
        data_options=reading,
        cluster=cluster,
    )
    print(found.to_json() if arguments.json else closures_text(found.summary), flush=True)
    log.info("The report is %s/report.html", arguments.out.rstrip("/"))
