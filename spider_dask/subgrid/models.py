"""Models of a subgrid stress or flux: the standard ones, and those that users type."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import sqrt

from spider_dask.errors import SpiderError
from spider_dask.terms.claims import Summand, typed_claim, written
from spider_dask.terms.closures import scaled_terms, series_coefficient, series_term

# Stands for bar(u c) - bar(u) bar(c) of the filtered fields, which no term can say.
SIMILARITY = "similarity"
SMAGORINSKY, GRADIENT = "smagorinsky", "gradient"
# Lilly's constant, and the ratio of eddy viscosity to eddy diffusivity.
SMAGORINSKY_CONSTANT, PRANDTL = 0.17, 0.6
_SERIES_ORDERS = (1, 2, 3)
_TAKEN = re.compile(
    r"truth|similarity|mixed|discovered \d|gradient(, next order)?"
    r"|(dynamic )?smagorinsky(, matched)?"
)


@dataclass(frozen=True)
class Model:
    name: str
    # "standard", "typed" or "discovered".
    kind: str
    # Each term with its coefficient.
    terms: tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Target:
    """A subgrid field, with the models to score and the terms from which more are to be found."""

    name: str
    # The field that the velocity carries.
    carried: str
    models: tuple[Model, ...]
    library: tuple[str, ...]
    # The term of the eddy viscosity, which is among the library's.
    viscous: str

    @property
    def texts(self) -> list[str]:
        """Every term that has to be parsed."""
        held = (term for model in self.models for term, _ in model.terms if term != SIMILARITY)
        return list(dict.fromkeys([*self.library, *held]))

    def relation(self, terms: Sequence[tuple[str, float]]) -> str:
        """As text that `predict` and `check` read."""
        right = written([Summand(term, float(f"{c:.6g}")) for term, c in terms], ())
        right = right.removesuffix(" = 0")
        return f"{self.name} = {'-' + right[2:] if right.startswith('- ') else right}"


def standard_target(
    name: str, carried: str, filters: Sequence[Mapping[str, float]], space: Sequence[str]
) -> Target:
    series = [series_term(carried, order, filters, space) for order in _SERIES_ORDERS]
    first, second, _ = zip(series, map(series_coefficient, _SERIES_ORDERS), strict=True)
    viscous, *others = scaled_terms(carried, space)
    # The field's |S| is sqrt(2 S:S), and ours is sqrt(S:S).
    viscosity = sqrt(2) * SMAGORINSKY_CONSTANT**2
    eddy = viscous, -viscosity * (2 if carried == "u" else 1 / PRANDTL)
    models = {
        SMAGORINSKY: (eddy,),
        SIMILARITY: ((SIMILARITY, 1.0),),
        "mixed": ((SIMILARITY, 1.0), eddy),
        GRADIENT: (first,),
        "gradient, next order": (first, second),
    }
    return Target(
        name,
        carried,
        tuple(Model(label, "standard", terms) for label, terms in models.items()),
        tuple(dict.fromkeys([*series, viscous, *others])),
        viscous,
    )


def typed_model(name: str, text: str, subjects: Sequence[str]) -> tuple[str, Model]:
    """The subgrid field that `text` gives, and its model. A bare right side gives the first."""
    if _TAKEN.fullmatch(name):
        raise SpiderError(f"The name '{name}' is that of another model; choose another.")
    claim = typed_claim(text)
    own = [each for each in claim.summands if each.name in subjects]
    if not own and "=" not in text:
        own = [Summand(subjects[0], -1.0)]
    if len(own) != 1 or claim.latent or any(each.coefficient.imag for each in claim.summands):
        raise SpiderError(
            f"'{text}' is no closure; it must give one of {', '.join(subjects)} by itself, as in "
            f"'{subjects[0]} = 0.08 Delta^2 (grad u)^T.grad u'."
        )
    (subject,) = own
    terms = tuple(
        (each.name, -(each.coefficient / subject.coefficient).real)
        for each in claim.summands
        if each != subject
    )
    return subject.name, Model(name, "typed", terms)
