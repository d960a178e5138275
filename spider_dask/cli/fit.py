"""Fit the parameters of your own model, test it, and rank it against rival models."""

import argparse
import logging

from spider_dask.cli import settings
from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options

HELP = "fit a model of your own"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="stores or files; cutouts are pooled")
    add(
        "--relation",
        action="append",
        required=True,
        metavar="TEXT",
        help="such as 'dt T = kappa lap T - rate T': a number is fixed, and a name that is no "
        "field or operator is a parameter; repeat it for a model of several relations",
    )
    add(
        "--bound",
        type=bound,
        action="append",
        default=[],
        metavar="kappa=0:1",
        help="keep a parameter in this range, either end of which may be left out; may be repeated",
    )
    add(
        "--rival",
        action="append",
        default=[],
        metavar="TEXT",
        help="another model to rank, with semicolons between its relations; may be repeated",
    )
    add(
        "--quantity",
        action="append",
        default=[],
        metavar="Pr=nu/kappa",
        help="a function of the parameters to list with its error bar; may be repeated",
    )
    add("--out", metavar="RUN", help="a run folder to keep; the same command resumes")
    add("--json", action="store_true", help="print result.json in place of text")
    add("--dry-run", action="store_true", help="print terms, tasks, bytes and memory, and stop")
    _add_library_options(parser)
    settings.add_sampling_options(parser)
    add_data_options(parser)
    add_cluster_options(parser)


def _add_library_options(parser: argparse.ArgumentParser) -> None:
    title = "further terms, which each relation is tested against"
    add = parser.add_argument_group(title, argument_default=argparse.SUPPRESS).add_argument
    add(
        "--library",
        choices=("auto", "conservative", "paper", "none"),
        help="as for discover; none is faster, and less likely to notice a missing term",
    )
    add("--complexity", type=int, metavar="N", help="most fields and derivatives in one of them")
    add(
        "--symmetry",
        choices=("full", "rotations", "scalars", "none"),
        help="as for discover; scalars lets you write components by their own names",
    )
    add("--term", dest="terms", action="append", metavar="TEXT", help="one more; may be repeated")
    add(
        "--given",
        type=settings.comma_separated,
        action="extend",
        metavar="NAME",
        help="a variable or coordinate that may appear in them and needs no equation",
    )


def bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    name, span = text.split("=")
    lower, upper = (float(end) if end.strip() else None for end in span.split(":"))
    return name.strip(), (lower, upper)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.fits import fit, prepared
    from spider_dask.cluster.capacity import expected_task_memory
    from spider_dask.integrals.integrate import outline

    reading, cluster = data_options(arguments), cluster_options(arguments)
    chosen, bounds = settings.settings(arguments), dict(arguments.bound)
    if arguments.dry_run:
        asked = arguments.relation, arguments.rival, bounds, arguments.quantity
        request = prepared(arguments.data, asked, reading, chosen)
        print(outline(request.setup, expected_task_memory(cluster)))
        for name, relations in request.models.items():
            names = dict.fromkeys(each for relation in relations for each in relation.parameters)
            print(f"Parameters of {name}: {', '.join(names) or 'none'}")
        return
    result = fit(
        arguments.data,
        arguments.relation,
        out=arguments.out,
        bounds=bounds,
        rivals=arguments.rival,
        quantities=arguments.quantity,
        data_options=reading,
        cluster=cluster,
        **chosen,
    )
    print(result.to_json() if arguments.json else result._on_command_line(), flush=True)
    if arguments.out:
        log.info("The report is %s/report.html", arguments.out.rstrip("/"))
