"""The choices that define a run, checked as far as they can be without the data."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from spider_dask.errors import SpiderError
from spider_dask.geometry import is_face
from spider_dask.grid import Region
from spider_dask.regression.paper import GAMMA
from spider_dask.spelling import flag_of
from spider_dask.terms.claims import term_names, typed_claim
from spider_dask.terms.generate import MAX_COMPLEXITY
from spider_dask.terms.latent import LATENT

MAX_SUBDOMAINS = 1_000_000
_MOST_NOISE = 1e6

_CHOICES = {
    "library": ("auto", "conservative", "paper", "none"),
    "symmetry": (None, "full", "rotations", "scalars", "none"),
    "quadrature": (None, "trapezoid", "corrected"),
    "sampling": ("lattice", "random"),
    "method": ("auto", "paper"),
    "damaged": ("stop", "skip"),
}
_WHOLE_NUMBERS = {
    "complexity": (1, MAX_COMPLEXITY),
    "subdomains": (1, MAX_SUBDOMAINS),
    "beta": (1, 64),
    "legendre": (0, 8),
    "wall_order": (0, 3),
    "seed": (0, 2**32 - 1),
}
_LISTS = (
    *("rank", "direction", "terms", "exclude", "walls", "wall_fields", "given", "functions"),
    *("latent", "require", "known"),
)
# Giving any of these turns growth off, unless it is asked for.
_ABOUT_TERMS = (
    *("library", "complexity", "rank", "pseudo", "symmetry", "direction", "galilean", "terms"),
    *("exclude", "functions", "phase", "latent"),
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `discover`. Where the default is None, the data decides."""

    library: str = "auto"
    complexity: int | None = None
    rank: Sequence[int] | None = None
    pseudo: bool = False
    symmetry: str | None = None
    direction: Sequence[str] = ()
    galilean: bool = False
    terms: Sequence[str] = ()
    exclude: Sequence[str] = ()
    require: Sequence[str] = ()
    known: Sequence[str] = ()
    given: Sequence[str] = ()
    functions: Sequence[str] = ()
    phase: bool = True
    latent: Sequence[str] = ()
    grow: bool | None = None
    explain: str | None = None
    walls: Sequence[str] | None = None
    wall_fields: Sequence[str] | None = None
    wall_order: int = 1
    subdomains: int | None = None
    size: int | Mapping[str, int] | None = None
    beta: int = 8
    legendre: int | None = None
    quadrature: str | None = None
    sampling: str = "lattice"
    region: Region = field(default_factory=dict)
    seed: int = 0
    noise: float = 0.0
    method: str = "auto"
    gamma: float = GAMMA
    damaged: str = "stop"

    @classmethod
    def of(cls, keywords: Mapping[str, Any], others: Sequence[str] = ()) -> "Settings":
        """`others` are further keywords that a misspelt one may have meant."""
        known = [each.name for each in fields(cls)]
        if unknown := keywords.keys() - known:
            name, known = min(unknown), [*known, *others]
            nearest = get_close_matches(name, known, n=1, cutoff=0)[0]
            raise SpiderError(f"There is no setting '{name}'; the nearest is '{nearest}'.")
        return cls(**keywords)

    def __post_init__(self) -> None:
        for each in fields(self):
            if getattr(self, each.name) is None and each.default is not None:
                self._refuse(each.name, "a value, or leave it out")
        for name in _LISTS:
            if (value := getattr(self, name)) is not None:
                listed = (value,) if isinstance(value, str | Real) else tuple(value)
                object.__setattr__(self, name, listed)
        object.__setattr__(self, "region", self._spans())
        for name, allowed in _CHOICES.items():
            if getattr(self, name) not in allowed:
                self._refuse(name, " or ".join(filter(None, allowed)))
        for name, (low, high) in _WHOLE_NUMBERS.items():
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, Integral) and low <= int(value) <= high
            ):
                self._refuse(name, f"a whole number from {low} to the limit of {high:,}")
        self._check_the_rest()

    @property
    def typed_terms(self) -> tuple[str, ...]:
        terms = (*self.terms, *(each for each in self.insisted_terms if each not in self.terms))
        return (*terms, self.explain) if self.explain else terms

    @property
    def insisted_terms(self) -> tuple[str, ...]:
        """Those that are required, and those of the known parts."""
        return tuple(term_names([typed_claim(text) for text in (*self.require, *self.known)]))

    @property
    def term_options(self) -> dict[str, Any]:
        """The choices about terms that differ from their defaults."""
        usual = Settings()
        chosen = {name: getattr(self, name) for name in _ABOUT_TERMS}
        return {name: value for name, value in chosen.items() if value != getattr(usual, name)}

    def as_json(self) -> dict[str, Any]:
        plain: dict[str, Any] = json.loads(json.dumps(asdict(self), default=lambda n: n.item()))
        return plain

    def _spans(self) -> dict[str, tuple[Any, ...]]:
        given: Any = self.region
        try:
            spans = {
                axis: (span.start, span.stop)
                if isinstance(span, slice) and not span.step
                else tuple(span)
                for axis, span in given.items()
            }
            ends = [end for start, stop in spans.values() for end in (start, stop)]
        except (AttributeError, TypeError, ValueError):
            ends = [given]
        if not all(end is None or isinstance(end, Integral) for end in ends):
            self._refuse("region", "a start and a stop in grid indices, as in y=0:64")
        return spans

    def _check_the_rest(self) -> None:
        sizes = self.size.values() if isinstance(self.size, Mapping) else [self.size]
        if not all(size is None or isinstance(size, Integral) for size in sizes):
            self._refuse("size", "a whole number of grid points")
        if self.rank is not None and not (self.rank and set(self.rank) <= {0, 1, 2}):
            self._refuse("rank", "some of 0, 1 and 2")
        if not set(self.latent) <= LATENT.keys():
            self._refuse("latent", f"some of {', '.join(LATENT)}")
        if self.explain is not None and not (isinstance(self.explain, str) and self.explain):
            self._refuse("explain", "one term, such as 'dt u'")
        if self.grow and (self.method == "paper" or self.library in ("paper", "none")):
            raise SpiderError("--grow needs --method auto and generated terms; drop it, or those.")
        for name in ("require", "known"):
            if not all(isinstance(text, str) for text in getattr(self, name)):
                self._refuse(name, "text, such as 'lap u'")
        if self.insisted_terms and self.method == "paper":
            raise SpiderError("--require and --known need --method auto; drop them, or use that.")
        if not all(map(is_face, self.walls or ())):
            self._refuse("walls", "a face such as y-min or x-max")
        if not (isinstance(self.noise, Real) and 0 <= self.noise <= _MOST_NOISE):
            self._refuse(
                "noise",
                "a share of each field's standard deviation, from 0 to a million, such as 0.5",
            )
        if not (isinstance(self.gamma, Real) and 1 < self.gamma < math.inf):
            self._refuse("gamma", "a number above 1")

    def _refuse(self, name: str, wanted: str) -> None:
        raise SpiderError(f"{flag_of(name)} cannot be {getattr(self, name)!r}; give {wanted}.")
