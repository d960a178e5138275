"""One entry of the suite."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from spider_dask.api.discovery import setup_of
from spider_dask.integrals.setup import Setup

# Terms and their coefficients, which sum to zero.
Equation = dict[str, float]
Maker = Callable[[], xr.Dataset]


class UpTo(Equation):
    """An equation that holds up to what nobody measured."""

    def __init__(self, latent: Sequence[str], terms: Equation) -> None:
        super().__init__(terms)
        self.latent = latent


class AnyOf(Equation):
    """One law in several forms, of which any will do."""

    def __init__(self, *forms: Equation) -> None:
        super().__init__(forms[0])
        self.forms = forms


@dataclass(frozen=True)
class Case:
    name: str
    make: Maker
    # All that the library spans, and so must be found.
    laws: Sequence[Equation]
    # True as well, but not required.
    also: Sequence[Equation]
    # The keywords about terms that a user would give.
    options: dict[str, Any]
    # Run only to report, never to decide anything about the method.
    set_aside: bool = False

    def setup(self, data: xr.Dataset) -> Setup:
        """One whose vocabulary holds every word of the truth."""
        terms = [name for equation in (*self.laws, *self.also) for name in equation]
        return setup_of(data, None, self.options | {"terms": terms, "complexity": 1})


class Cases(list[Case]):
    def add(
        self, *laws: Equation, also: Sequence[Equation] = (), **options: Any
    ) -> Callable[[Maker], Maker]:
        """A decorator. Every third case is set aside, so add new ones at the end."""

        def register(make: Maker) -> Maker:
            self.append(Case(make.__name__, make, laws, also, options, len(self) % 3 == 2))
            return make

        return register
