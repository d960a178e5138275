"""The keywords that the public functions share, typed for editors and mypy and shown to help()."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, fields, replace
from typing import Any, Literal, TypedDict, TypeVar, get_args, get_type_hints

from spider_dask.api.regions import AskedRegion
from spider_dask.data.options import DataOptions
from spider_dask.settings import Settings

Function = TypeVar("Function", bound=Callable[..., Any])
Size = int | Mapping[str, int] | None


class DataKeywords(TypedDict, total=False):
    preset: str | None
    dt: float | None
    scalars: Mapping[str, str]
    vectors: Mapping[str, str | Sequence[str]]
    tensors: Mapping[str, str | Sequence[str]]
    coords: Mapping[str, str]
    spacing: Mapping[str, float]
    axes: Sequence[str]
    mask: str | None
    valid: str | None
    missing: float | None
    runs: str | None
    staggered: str | None
    wall_at: Mapping[str, float]
    grid_velocity: Mapping[str, float]
    mean_gradient: Mapping[str, Mapping[str, float]]
    units: Mapping[str, str] | Literal["none"]
    geometry: str | None
    radius: float | None
    select: Mapping[str, float | str]
    sparse: bool
    storage_options: Mapping[str, Any]


class _TermKeywords(TypedDict, total=False):
    library: str
    complexity: int | None
    rank: int | Sequence[int] | None
    pseudo: bool
    symmetry: str | None
    direction: Sequence[str]
    galilean: bool
    terms: Sequence[str]
    exclude: Sequence[str]
    require: Sequence[str]
    known: Sequence[str]
    given: Sequence[str]
    functions: Sequence[str]
    phase: bool
    latent: Sequence[str]
    grow: bool | None
    explain: str | None
    walls: Sequence[str] | None
    wall_fields: Sequence[str] | None
    wall_order: int
    legendre: int | None
    gamma: float


class _PlaceKeywords(TypedDict, total=False):
    sampling: str
    region: AskedRegion
    damaged: str


class _SweptKeywords(TypedDict, total=False):
    subdomains: int | None
    size: Size
    beta: int
    quadrature: str | None
    seed: int
    noise: float
    method: str


class ProfileKeywords(_SweptKeywords, _PlaceKeywords, DataKeywords):
    pass


class CheckKeywords(DataKeywords, total=False):
    size: Size
    region: AskedRegion
    noise: float
    seed: int


class DiscoverKeywords(_TermKeywords, ProfileKeywords):
    pass


class SweepKeywords(_TermKeywords, _PlaceKeywords, DataKeywords, total=False):
    subdomains: int | Sequence[int | None] | None
    size: Size | Sequence[Size]
    beta: int | Sequence[int]
    quadrature: str | Sequence[str] | None
    seed: int | Sequence[int]
    noise: float | Sequence[float]
    method: str | Sequence[str]


def spelt_out(function: Function) -> Function:
    """Make help() list each of the function's `**keywords: Unpack[...]`, with its default."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    defaults = {
        each.name: each.default if each.default_factory is MISSING else each.default_factory()
        for each in (*fields(Settings), *fields(DataOptions))
    }
    (keywords,) = get_args(rest.annotation)
    named += [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=defaults[name], annotation=annotation)
        for name, annotation in get_type_hints(keywords).items()
    ]
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    return function


def split_keywords(
    keywords: Mapping[str, Any], data_options: DataOptions | None
) -> tuple[Settings, DataOptions]:
    """A plain keyword overrides the same option in `data_options`."""
    of_data = [each.name for each in fields(DataOptions)]
    settings = {name: value for name, value in keywords.items() if name not in of_data}
    reading = {name: value for name, value in keywords.items() if name in of_data}
    return Settings.of(settings, of_data), with_keywords(data_options, reading)


def with_keywords(data_options: DataOptions | None, keywords: Mapping[str, Any]) -> DataOptions:
    return replace(data_options or DataOptions(), **keywords)
