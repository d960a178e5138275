"""The `spider-dask` command. Commands import the numerics only when they run."""

import argparse
import atexit
import gc
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence

from spider_dask import __version__
from spider_dask.errors import SpiderError
from spider_dask.spelling import CommandLineFormatter

# Each names a module here with HELP, add_arguments(parser) and run(arguments), which may give an
# exit status.
COMMANDS: tuple[str, ...] = (
    "demo",
    "simulate",
    "fetch",
    "ingest",
    "filter",
    "info",
    "discover",
    "regress",
    "fit",
    "profile",
    "sweep",
    "average",
    "check",
    "predict",
    "closures",
    "cluster",
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="spider-dask",
        description="Find the equations that govern gridded space-time data.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f"spider_dask.cli.{name}")
        command = commands.add_parser(name, help=module.HELP, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        _spare_the_collector()
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A batch job's locale may lack a field's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("spider_dask")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(CommandLineFormatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        status: int | None = arguments.run(arguments)
        sys.stdout.flush()
    except SpiderError as error:
        print(f"spider-dask: {error.on_command_line}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader has seen enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("spider-dask: interrupted; the same command goes on from here.", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(handler)
    return status or 0


def _spare_the_collector() -> None:
    """It would spend much of a small run on modules, as they are imported and again at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
