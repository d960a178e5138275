"""The whole command on a small file, beside a Python that only imports the libraries.

python benchmarks/startup.py ../shared/data/pde/burgers.mat
"""

import argparse
import os
from statistics import median
from tempfile import TemporaryDirectory

from measuring import command_seconds, python_seconds

REPEATS = 7


def imports_seconds() -> float:
    return python_seconds("-c", "import numpy, scipy.io, xarray, dask")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    file = parser.parse_args().file
    rounds = []
    for _ in range(REPEATS):
        with TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            first, again = (command_seconds(file, env=environment) for _ in range(2))
        rounds.append((imports_seconds(), again, first))
    imports, *commands = map(median, zip(*rounds, strict=True))
    print(f"{'the imports alone':28}{imports:6.2f} s")
    for label, seconds in zip(("the whole command", "the first time ever"), commands, strict=True):
        print(f"{label:28}{seconds:6.2f} s {seconds / imports:5.1f} times that")


if __name__ == "__main__":
    main()
