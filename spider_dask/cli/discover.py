"""Find the equations, constraints and boundary conditions that the data obeys."""

import argparse
import logging

from spider_dask.cli import settings
from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options
from spider_dask.errors import SpiderError

HELP = "find the relations in data"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", metavar="DATA", help="stores or files; cutouts are pooled"
    )
    parser.add_argument(
        "--out", metavar="RUN", help="the run folder; the same command resumes an interrupted run"
    )
    parser.add_argument("--json", action="store_true", help="print result.json in place of text")
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="print terms, tasks, bytes to read, peak memory and any job script, and do nothing",
    )
    settings.add_library_options(parser)
    settings.add_sampling_options(parser)
    settings.add_regression_options(parser)
    add_data_options(parser)
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.discovery import discover, setup_of
    from spider_dask.integrals.integrate import outline

    reading, cluster = data_options(arguments), cluster_options(arguments)
    chosen = settings.settings(arguments)
    if arguments.dry_run:
        from spider_dask.cluster.capacity import expected_task_memory
        from spider_dask.cluster.queue.jobs import job_script

        print(outline(setup_of(arguments.data, reading, chosen), expected_task_memory(cluster)))
        if script := job_script(cluster):
            print(f"\nEach worker job runs:\n{script}")
        return
    if not arguments.out:
        raise SpiderError("A run needs a folder for its results; name one with --out RUN.")
    result = discover(
        arguments.data, out=arguments.out, data_options=reading, cluster=cluster, **chosen
    )
    print(result.to_json() if arguments.json else result._on_command_line(), flush=True)
    log.info("The report is %s/report.html", arguments.out.rstrip("/"))
