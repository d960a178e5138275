"""Repeat discovery at several levels of noise, or other settings, and tabulate the coefficients."""

import argparse
import logging
from collections.abc import Callable
from typing import Any

from spider_dask.cli import settings
from spider_dask.cli.cluster_options import add_cluster_options, cluster_options
from spider_dask.cli.data_options import add_data_options, data_options

HELP = "tabulate the coefficients against noise or other settings"

log = logging.getLogger(__name__)

# How one value of each is read, and an example.
_SWEPT: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "noise": (float, "0,0.5,1", "levels of added noise, over each component's standard deviation"),
    "beta": (int, "6,8", "powers of the weight (1 - s^2)^beta"),
    "size": (settings.size, "24,32", "points a side; repeat it for sizes by axis, as x=32,t=16"),
    "seed": (int, "0,1,2", "seeds of the sample and of the noise"),
    "subdomains": (int, "256,512", "numbers of subdomains"),
    "method": (str, "auto,paper", "ways to choose relations"),
    "quadrature": (str, "trapezoid,corrected", "rules of integration"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # The options that can be swept replace those of `discover`.
    parser.conflict_handler = "resolve"
    parser.add_argument("data", nargs="+", metavar="DATA", help="stores or files")
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="a folder for tables.tex, result.json and each run; the same command resumes",
    )
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print result.json in place of text")
    output.add_argument("--latex", action="store_true", help="print tables.tex in place of text")
    group = parser.add_argument_group("what to vary", "Every combination of the lists is run.")
    settings.add_library_options(parser)
    settings.add_sampling_options(parser)
    settings.add_regression_options(parser)
    for name, (read, example, meaning) in _SWEPT.items():
        group.add_argument(
            f"--{name}",
            type=_list_of(read, example),
            action="extend",
            default=argparse.SUPPRESS,
            metavar=example,
            help=meaning,
        )
    add_data_options(parser)
    add_cluster_options(parser)


def _list_of(read: Callable[[str], Any], example: str) -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        try:
            return [*map(read, [text] if "=" in text else settings.comma_separated(text))]
        except ValueError:
            raise argparse.ArgumentTypeError(f"give a list such as {example}") from None

    return values


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.sweeps import sweep

    chosen = settings.settings(arguments)
    lists = {name: chosen[name] for name in _SWEPT if name in chosen}
    # One value beside a list is the same for every run, and gets no column.
    if any(values[1:] for values in lists.values()):
        chosen |= {name: values[0] for name, values in lists.items() if not values[1:]}
    reading, cluster = data_options(arguments), cluster_options(arguments)
    table = sweep(
        arguments.data, out=arguments.out, data_options=reading, cluster=cluster, **chosen
    )
    key = "summary" if arguments.json else "latex" if arguments.latex else "report"
    print(table.attrs[key].rstrip("\n"), flush=True)
    if arguments.out:
        log.info("The tables are in %s/tables.tex", arguments.out.rstrip("/"))
