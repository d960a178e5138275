"""What the user says about data that the files leave open."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from spider_dask.errors import SpiderError
from spider_dask.fields.channel import PRESET
from spider_dask.fields.layout import STORAGE_ORDER

# Words of the language in which terms are printed.
RESERVED_NAMES = ("x", "y", "z", "t", "n", "dt", "dx", "dy", "dz", "grad", "div", "lap")


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """How to read data. Once any field is named here, only the named fields are used."""

    # "jhtdb-channel": that data set's time step, moving grid, mean pressure gradient and walls.
    preset: str | None = None
    # The time per frame number.
    dt: float | None = None
    # Field name -> variable.
    scalars: Mapping[str, str] = field(default_factory=dict)
    # Field name -> a variable for each component, or one variable with component axes.
    vectors: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    tensors: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    # Axis -> the variable that holds its coordinates.
    coords: Mapping[str, str] = field(default_factory=dict)
    # Spatial axis -> its even step, where coordinates are absent or rounded.
    spacing: Mapping[str, float] = field(default_factory=dict)
    # The order of axes in arrays that do not name theirs, such as ("x", "y", "t").
    axes: Sequence[str] = ()
    # A variable that is nonzero in holes, and one that is nonzero outside them.
    mask: str | None = None
    valid: str | None = None
    # A stored value that marks a hole.
    missing: float | None = None
    # Chunks that were never written hold the file's fill value, and are not damage.
    sparse: bool = False

    def __post_init__(self) -> None:
        if self.preset not in (None, PRESET):
            raise SpiderError(f"There is no preset {self.preset!r}; the only one is {PRESET}.")
        self._check_axes()
        self._check_names()

    def _check_axes(self) -> None:
        for option, given, allowed in (
            ("--coord", self.coords, STORAGE_ORDER),
            ("--axes", self.axes, STORAGE_ORDER),
            ("--spacing", self.spacing, STORAGE_ORDER[1:]),
        ):
            if not set(given) <= set(allowed) or len(set(given)) < len(given):
                raise SpiderError(
                    f"{option} got {', '.join(given)}; "
                    f"use each of {', '.join(sorted(allowed))} at most once."
                )
        for option, step in [("--dt", self.dt), *(("--spacing", h) for h in self.spacing.values())]:
            if step is not None and not (math.isfinite(step) and step > 0):
                raise SpiderError(f"{option} must be a positive number, not {step}.")

    def _check_names(self) -> None:
        names = [*self.scalars, *self.vectors, *self.tensors]
        for name in names:
            if name in RESERVED_NAMES or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
                raise SpiderError(
                    f"A field cannot be called {name!r}; use a letter followed by letters, digits "
                    f"or underscores, other than {', '.join(RESERVED_NAMES)}."
                )
            if names.count(name) > 1:
                raise SpiderError(f"Two fields are called {name}; give each its own name.")


def named_fields(options: DataOptions) -> list[tuple[str, int, tuple[str, ...]]]:
    """The name, rank and variables of each field that the user chose."""
    by_rank = (options.scalars, options.vectors, options.tensors)
    return [
        (name, rank, tuple(variables.split(",") if isinstance(variables, str) else variables))
        for rank, fields in enumerate(by_rank)
        for name, variables in fields.items()
    ]
