"""Find the relations again from a run's saved Q, without the fields. The run is not changed."""

import argparse

from spider_dask.cli.settings import add_regression_options, settings

HELP = "repeat the regression of a run"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RUN", help="a folder that `discover --out` wrote")
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
    add_regression_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from spider_dask.api.discovery import regress

    result = regress(arguments.folder, **settings(arguments))
    print(result.to_json() if arguments.json else result._on_command_line())
