"""The options that say how to read data, shared by every command that does."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from spider_dask.cli.settings import comma_separated
from spider_dask.errors import SpiderError

if TYPE_CHECKING:
    from spider_dask.data.options import DataOptions

_REPEATED = {
    "--scalar": (
        "NAME=VAR",
        "a scalar field, or one layer as in a=data:0; only named fields are used",
    ),
    "--vector": ("NAME=VAR,...", "a vector field: its components, or one variable with them all"),
    "--tensor": ("NAME=VAR,...", "a rank-2 field: its components row by row, or one variable"),
    "--coord": (
        "AXIS=VAR",
        "the variable that holds the coordinates of x, y, z or t; or r, theta, lat, ...",
    ),
    "--spacing": ("AXIS=STEP", "the even step of x, y or z, if coordinates are absent or rounded"),
    "--wall-at": ("FACE=POSITION", "a wall, such as y-min=0, that may lie just outside the data"),
    "--grid-velocity": ("AXIS=SPEED", "the grid moves, as in x=0.45; 0 clears what is recorded"),
    "--mean-gradient": (
        "FIELD:AXIS=SLOPE",
        "a gradient that a scalar's values omit, as in p:x=-0.0025; 0 clears what is recorded",
    ),
    "--units": ("NAME=UNIT", "the unit of an axis or a field, as in x=mm,u=m/s; none ignores all"),
    "--select": ("NAME=VALUE", "read one level or month of a further dimension, as in level=500"),
    "--storage-option": ("NAME=VALUE", "for fsspec to open a URL, as anon=true; VALUE may be JSON"),
}


def add_data_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("data options")
    group.add_argument(
        "--preset", help="a JHTDB data set, as jhtdb-channel: its grid, times and corrections"
    )
    group.add_argument("--dt", type=float, help="the time per frame number")
    for option, (metavar, meaning) in _REPEATED.items():
        group.add_argument(option, action="append", default=[], metavar=metavar, help=meaning)
    group.add_argument(
        "--geometry",
        choices=("cartesian", "cylindrical", "spherical"),
        help="the kind of coordinates (default: by their names and attributes)",
    )
    group.add_argument("--radius", type=float, help="that of a sphere (default: the Earth's)")
    group.add_argument("--axes", metavar="x,y,t", help="the order of axes that have no names")
    group.add_argument("--mask", metavar="VAR", help="a variable that is nonzero in holes")
    group.add_argument("--valid", metavar="VAR", help="a variable that is zero in holes")
    group.add_argument("--missing", type=float, metavar="VALUE", help="a value that marks holes")
    group.add_argument(
        "--runs",
        metavar="NAME",
        help="the dimension (by name, or from 0) that counts separate runs",
    )
    group.add_argument(
        "--staggered",
        choices=("lower", "upper"),
        help="the face of its cell on which each component of a vector lies",
    )
    group.add_argument(
        "--sparse", action="store_true", help="absent chunks hold the fill value and are not damage"
    )


def data_options(arguments: argparse.Namespace) -> "DataOptions":
    from spider_dask.data.options import DataOptions, axes_in

    return DataOptions(
        preset=arguments.preset,
        dt=arguments.dt,
        scalars=pairs("--scalar", arguments.scalar),
        vectors=pairs("--vector", arguments.vector),
        tensors=pairs("--tensor", arguments.tensor),
        coords=pairs("--coord", arguments.coord),
        spacing=_numbers("--spacing", arguments.spacing, "x=0.1"),
        axes=axes_in((arguments.axes or "").lower()),
        mask=arguments.mask,
        valid=arguments.valid,
        missing=arguments.missing,
        runs=arguments.runs,
        staggered=arguments.staggered,
        wall_at=_numbers("--wall-at", arguments.wall_at, "y-min=0"),
        grid_velocity=_numbers("--grid-velocity", _split(arguments.grid_velocity), "x=0.45 or x=0"),
        mean_gradient=_mean_gradient(arguments.mean_gradient),
        units="none" if arguments.units == ["none"] else _units(arguments.units),
        geometry=arguments.geometry,
        radius=arguments.radius,
        select=pairs("--select", _split(arguments.select)),
        sparse=arguments.sparse,
        storage_options=_storage_options(arguments.storage_option),
    )


def _split(given: list[str]) -> list[str]:
    return [word for text in given for word in comma_separated(text)]


def _units(given: list[str]) -> dict[str, str]:
    settings = _split(given)
    if not all("=" in each for each in settings):
        raise SpiderError("--units takes a name and a unit, as in x=mm, or else none alone.")
    return pairs("--units", settings)


def _mean_gradient(given: list[str]) -> dict[str, dict[str, float]]:
    gradients: dict[str, dict[str, float]] = {}
    for key, slope in _numbers("--mean-gradient", _split(given), "p:x=-0.0025 or p:x=0").items():
        name, _, axis = key.partition(":")
        gradients.setdefault(name, {})[axis] = slope
    return gradients


def _storage_options(given: list[str]) -> dict[str, Any]:
    """The settings, with values that are JSON decoded. Errors quote none, as it may be a secret."""
    options = {}
    for name, equals, value in (text.partition("=") for text in given):
        if not (name and equals) or name in options:
            raise SpiderError("A --storage-option is incomplete or repeated; give NAME=VALUE once.")
        try:
            options[name] = json.loads(value.lower() if value in ("True", "False") else value)
        except ValueError:
            options[name] = value
    return options


def _numbers(option: str, given: list[str], example: str) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in pairs(option, given).items()}
    except ValueError:
        raise SpiderError(f"{option} takes a name and a number, as in {example}.") from None


def pairs(option: str, given: list[str]) -> dict[str, str]:
    """NAME=VALUE settings; a bare NAME stands for NAME=NAME."""
    found = {}
    for text in given:
        name, equals, value = text.partition("=")
        if name in found or not name or (equals and not value):
            raise SpiderError(f"{option} {text} is incomplete or repeated; give NAME=VALUE once.")
        found[name] = value or name
    return found
