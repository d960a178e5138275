"""The options that say where tasks run, shared by every command that computes."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spider_dask.cluster.options import ClusterOptions


def add_cluster_options(parser: argparse.ArgumentParser, *, joining: bool = True) -> None:
    group = parser.add_argument_group("where to run (default: on this machine)")
    group.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="worker processes (default: one a core, or none for small data)",
    )
    group.add_argument(
        "--memory-limit",
        metavar="SIZE",
        help="of each worker on this machine, such as 2GB (default: an equal share)",
    )
    group.add_argument(
        "--cluster",
        metavar="FILE.yaml",
        help="start workers as jobs of Slurm, PBS, LSF, SGE, HTCondor, OAR or Moab; see deploy/",
    )
    parser.set_defaults(scheduler=None)
    if joining:
        group.add_argument(
            "--scheduler",
            metavar="ADDRESS",
            help="use a running Dask scheduler, or the file that `spider-dask cluster` wrote",
        )


def cluster_options(arguments: argparse.Namespace) -> "ClusterOptions":
    from spider_dask.cluster.options import ClusterOptions

    return ClusterOptions(
        workers=arguments.workers,
        memory_limit=arguments.memory_limit,
        scheduler=arguments.scheduler,
        file=arguments.cluster,
    )
