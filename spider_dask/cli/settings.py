"""The options that become the settings of a run."""

import argparse
from typing import Any

# Options that are left out do not appear in the parsed arguments, so defaults live in one place.
_NAMES = (
    *("library", "complexity", "rank", "pseudo", "symmetry", "direction", "galilean", "terms"),
    *("exclude", "walls", "wall_fields", "wall_order", "subdomains", "size", "beta", "legendre"),
    *("quadrature", "sampling", "region", "seed", "noise", "method", "gamma", "damaged"),
    *("given", "functions", "phase", "latent", "grow", "explain", "require", "known"),
)


def add_library_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("terms", argument_default=argparse.SUPPRESS).add_argument
    add(
        "--library",
        choices=("auto", "conservative", "paper", "none"),
        help="generated from symmetry (default), the same with derivatives outside products, the "
        "paper's, or only those of --term",
    )
    add(
        "--complexity",
        type=int,
        metavar="N",
        help="most fields and derivatives in a term (default 3; 5 for one field on a line)",
    )
    add("--rank", type=whole_numbers, metavar="0,1", help="tensor ranks of the relations, up to 2")
    add("--pseudo", action="store_true", help="also pseudo-scalars and pseudo-vectors")
    add(
        "--symmetry",
        choices=("full", "rotations", "scalars", "none"),
        help="rotations drops the mirror, scalars takes each component for a scalar, and none "
        "treats derivatives singly too (default full; none on a line)",
    )
    add(
        "--direction",
        type=comma_separated,
        action="extend",
        metavar="x",
        help="let a constant unit vector appear, for gravity, forcing or drift",
    )
    add("--galilean", action="store_true", help="only terms that a boost of u leaves alone")
    add(
        "--term",
        dest="terms",
        action="append",
        metavar="TEXT",
        help="add a term, such as 'lap lap u' or '(u.grad)u'; may be repeated",
    )
    add("--exclude", action="append", metavar="TEXT", help="leave a term out; may be repeated")
    add(
        "--require",
        action="append",
        metavar="TERM",
        help="keep a term in its field's equation, however small it is; may be repeated",
    )
    add(
        "--known",
        action="append",
        metavar="SUM",
        help="part of an equation, with its numbers, such as 'dt u + (u.grad)u + grad p'; the rest "
        "is sought. Repeat it for other equations",
    )
    add(
        "--given",
        type=comma_separated,
        action="extend",
        metavar="NAME",
        help="a variable or coordinate that may appear in terms and needs no equation",
    )
    add(
        "--function",
        dest="functions",
        type=comma_separated,
        action="extend",
        metavar="sin(u)",
        help="let sin, cos, exp or log of a field, 1/u or |u| be a factor of generated terms",
    )
    add(
        "--no-phase",
        dest="phase",
        action="store_false",
        help="also terms that change with the phase of complex fields",
    )
    add(
        "--latent",
        type=comma_separated,
        action="extend",
        metavar="gradient",
        help="also laws up to an unmeasured gradient, or a steady or uniform source",
    )
    add(
        "--grow",
        action=argparse.BooleanOptionalAction,
        help="widen the library while a field lacks an equation (default: if no option above "
        "but --given is used)",
    )
    add(
        "--for",
        dest="explain",
        metavar="TERM",
        help="list the best model of this term of each length, as candidates",
    )
    add(
        "--wall",
        dest="walls",
        type=comma_separated,
        action="extend",
        metavar="y-min",
        help="find boundary conditions there, or 'none' (default: the walls that the data records)",
    )
    add(
        "--wall-fields",
        type=comma_separated,
        metavar="u,p",
        help="fields on walls (default: all but p)",
    )
    add("--wall-order", type=int, metavar="N", help="highest derivative on walls (default 1)")
    add(
        "--legendre",
        type=int,
        metavar="N",
        help="highest degree of the Legendre factors that give a subdomain many weights "
        "(default 0, more for under 32 subdomains)",
    )


def add_sampling_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("subdomains", argument_default=argparse.SUPPRESS).add_argument
    add("--subdomains", type=int, metavar="N", help="how many (default 256, more under noise)")
    add(
        "--size",
        type=size,
        metavar="N",
        help="points a side, or by axis as x=32,t=16 (default: chosen from the data)",
    )
    add("--beta", type=int, metavar="N", help="power of the weight (1 - s^2)^beta (default 8)")
    add(
        "--quadrature",
        choices=("trapezoid", "corrected"),
        help="default: corrected trapezoid weights, and plain ones with --method paper",
    )
    add(
        "--sampling",
        choices=("lattice", "random"),
        help="corners on lattices that share reads (default), or uniformly random as in the paper",
    )
    add(
        "--region",
        type=region,
        action="extend",
        metavar="y=0:64",
        help="sample only these grid indices; separate axes with commas",
    )
    add("--seed", type=int, metavar="N", help="of the sample and of --noise (default 0)")
    add(
        "--noise",
        type=float,
        metavar="LEVEL",
        help="add uniform noise of LEVEL times each component's standard deviation",
    )
    add(
        "--damaged",
        choices=("stop", "skip"),
        help="on a missing or damaged chunk or a spike, stop (default) or drop its subdomains",
    )


def add_region_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--region",
        type=region,
        action="extend",
        default=[],
        metavar="y=0:64",
        help="take only these grid indices; separate axes with commas",
    )


def add_regression_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("regression", argument_default=argparse.SUPPRESS).add_argument
    add(
        "--method",
        choices=("auto", "paper"),
        help="test terms against the measured noise (default), or use the paper's rule",
    )
    add("--gamma", type=float, help="the ratio in the paper's rule (default 1.25)")


def settings(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: value for name, value in vars(arguments).items() if name in _NAMES}
    if "region" in given:
        given["region"] = dict(given["region"])
    if given.get("walls") == ["none"]:
        given["walls"] = []
    return given


def comma_separated(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def whole_numbers(text: str) -> list[int]:
    return [int(word) for word in comma_separated(text)]


def size(text: str) -> int | dict[str, int]:
    if "=" not in text:
        return int(text)
    return {
        axis: int(points) for axis, points in (word.split("=") for word in comma_separated(text))
    }


def region(text: str) -> list[tuple[str, tuple[int | None, int | None]]]:
    spans = []
    for axis, span in (word.split("=") for word in comma_separated(text)):
        start, stop = (int(end) if end else None for end in span.split(":"))
        spans.append((axis, (start, stop)))
    return spans
