"""Options as the reader of a message would type them.

Messages are written once, with the command line's spelling (`--size 32`). On their way to a Python
caller the options in them are respelt as keywords (`size=32`).
"""

import logging
import re
from collections.abc import Callable
from typing import NamedTuple


def _quoted(value: str) -> str:
    return f'"{value}"'


def _listed(value: str) -> str:
    return f"[{', '.join(map(_quoted, value.split(',')))}]"


def _named(value: str) -> str:
    name, _, variables = value.partition("=")
    return f'{{"{name}": {_listed(variables) if "," in variables else _quoted(variables)}}}'


def _by_axis(value: str) -> str:
    def entry(pair: str) -> str:
        axis, _, setting = pair.partition("=")
        span = f"({setting.replace(':', ', ')})" if ":" in setting else setting
        return f'"{axis}": {span}'

    return f"{{{', '.join(map(entry, re.split(r',(?=[xyzt]=)', value)))}}}"


def _by_field_and_axis(value: str) -> str:
    name, _, setting = value.partition(":")
    return f'{{"{name}": {_by_axis(setting)}}}'


def _selection(value: str) -> str:
    return (_by_axis if re.fullmatch(rf"\w+={_NUMBER}", value) else _named)(value)


def _typed_terms(value: str) -> str:
    return _listed(",".join(re.findall("'([^']+)'", value)))


def _switched_on(value: str) -> str:
    return f'{{"{value.partition("=")[0]}": True}}'


class _Keyword(NamedTuple):
    name: str
    # What a value looks like, to tell it from the next word of the sentence; (?!) never matches.
    value: str = "(?!)"
    respell: Callable[[str], str] = str


_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_NAME = r"[^\s,;=]*[^\s,;=.]"
_AXIS = "(?:theta|phi|lat|lon|[xyzr])"
_NO_CONJUNCTION = r"(?!(?:or|if|and)\b)"
_PAIR = rf"\w+=(?:\.\.\.|{_NAME}(?:,{_NAME})*)"

KEYWORDS = {
    "--axes": _Keyword("axes", r"[xyzt](?:,[xyzt])*\b", _listed),
    "--cluster": _Keyword("file"),
    "--coord": _Keyword("coords", _PAIR, _named),
    "--damaged": _Keyword("damaged", "stop|skip", _quoted),
    "--direction": _Keyword("direction", rf"{_AXIS}(?:,{_AXIS})*\b", _listed),
    "--dry-run": _Keyword("spider-dask discover --dry-run"),
    "--every": _Keyword("every", _PAIR, _by_axis),
    "--for": _Keyword("explain"),
    "--function": _Keyword("functions", "'[^']+'", lambda value: _listed(value.strip("'"))),
    "--galilean": _Keyword("galilean=True"),
    "--geometry": _Keyword("geometry", "cartesian|cylindrical|spherical", _quoted),
    "--given": _Keyword("given", rf"{_NO_CONJUNCTION}{_NAME}(?:,{_NAME})*", _listed),
    "--grid-velocity": _Keyword("grid_velocity", _PAIR, _by_axis),
    "--grow": _Keyword("grow=True"),
    "--latent": _Keyword("latent", r"(?:gradient|steady|uniform)[\w,]*\b", _listed),
    "--library": _Keyword("library", "auto|conservative|paper|none", _quoted),
    "--mask": _Keyword("mask", _NAME, _quoted),
    "--mean-gradient": _Keyword("mean_gradient", rf"\w+:{_PAIR}", _by_field_and_axis),
    "--method": _Keyword("method", "auto|paper", _quoted),
    "--no-grow": _Keyword("grow=False"),
    "--no-phase": _Keyword("phase=False"),
    "--over": _Keyword("over", r"\w+(?:,\w+)+", _listed),
    "--periodic": _Keyword("periodic"),
    "--preset": _Keyword("preset", r"\w+-\w+", _quoted),
    "--region": _Keyword("region", rf"(?:[xyzt]=\d+:\d+,)*{_PAIR}", _by_axis),
    "--relation": _Keyword("model"),
    "--runs": _Keyword("runs", rf"{_NO_CONJUNCTION}\w+", _quoted),
    "--scalar": _Keyword("scalars", _PAIR, _named),
    "--select": _Keyword("select", _PAIR, _selection),
    "--spacing": _Keyword("spacing", _PAIR, _by_axis),
    "--sparse": _Keyword("sparse=True"),
    "--staggered": _Keyword("staggered", "lower|upper", _quoted),
    "--storage-option": _Keyword("storage_options", r"\w+=true", _switched_on),
    "--symmetry": _Keyword("symmetry", "full|rotations|scalars|none", _quoted),
    "--tensor": _Keyword("tensors", _PAIR, _named),
    "--term": _Keyword("terms", r"'[^']+'(?: --term '[^']+')*", _typed_terms),
    "--units": _Keyword(
        "units", rf"none\b|{_PAIR}", lambda v: (_named if "=" in v else _quoted)(v)
    ),
    "--valid": _Keyword("valid", _NAME, _quoted),
    "--vector": _Keyword("vectors", _PAIR, _named),
    "--width": _Keyword("width", _PAIR, _by_axis),
    "--wall": _Keyword("walls", r"\w+-m(?:in|ax)(?:,\w+-m(?:in|ax))*", _listed),
    "--wall-at": _Keyword("wall_at", rf"\w+-{_PAIR}", _by_axis),
} | {
    f"--{name.replace('_', '-')}": _Keyword(name, _NUMBER)
    for name in (
        *("beta", "bins", "complexity", "degree", "dt", "exclude", "gamma"),
        *("legendre", "max_points", "memory_limit", "missing", "noise", "out", "pseudo"),
        *("quadrature", "rank", "sampling", "scheduler", "seed", "size", "subdomains"),
        *("known", "require"),
        *("closure", "draws", "frames", "radius", "start"),
        *("model", "tolerance", "viscosity", "wall_fields", "wall_order", "workers"),
    )
}

_OPTION = re.compile(
    "|".join(rf"(?<!\S){flag}(?![\w=`-])(?: (?:{key.value}))?" for flag, key in KEYWORDS.items())
)


def in_python(message: str) -> str:
    def respelt(match: re.Match[str]) -> str:
        flag, _, value = match[0].partition(" ")
        keyword = KEYWORDS[flag]
        return f"{keyword.name}={keyword.respell(value)}" if value else f"`{keyword.name}`"

    return _OPTION.sub(respelt, message)


def flag_of(keyword: str) -> str:
    """The option that stands for a keyword on the command line."""
    irregular = (flag for flag, each in KEYWORDS.items() if each.name == keyword)
    return next(irregular, "--" + keyword.replace("_", "-"))


def warn(log: logging.Logger, message: str) -> None:
    """Log in Python's spelling. `CommandLineFormatter` shows the original instead."""
    log.warning("%s", in_python(message), extra={"on_command_line": message})


def inform(log: logging.Logger, message: str) -> None:
    log.info("%s", in_python(message), extra={"on_command_line": message})


class CommandLineFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return str(getattr(record, "on_command_line", None) or super().format(record))
