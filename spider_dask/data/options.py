"""What the user says about data that the files leave open."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

from spider_dask.data.jhtdb.presets import PRESETS, Preset
from spider_dask.data.names import CURVED_AXES
from spider_dask.errors import SpiderError
from spider_dask.geometry import GEOMETRIES, is_face
from spider_dask.grid import AXES, Wall

# Words of the language in which terms are printed.
RESERVED_NAMES = ("x", "y", "z", "t", "n", "dt", "dx", "dy", "dz", "grad", "div", "lap")


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """How to read data. Each option is also a plain keyword of the functions that read data.

    Once any field is named in `scalars`, `vectors` or `tensors`, only the named ones are used.

    Parameters
    ----------
    preset : str, optional
        One of JHTDB's data sets, such as ``"jhtdb-channel"`` or ``"jhtdb-mhd1024"``. It supplies
        the grid, the time step, the walls and any corrections.
    dt : float, optional
        The time per frame number.
    scalars : dict, optional
        For the name of each scalar field, the variable that holds it, or one index of its dimension
        besides the grid's, as in ``"data:0"``.
    vectors, tensors : dict, optional
        For the name of each field of rank 1 or 2, a variable for each component (row by row), or
        one variable that holds them all.
    coords : dict, optional
        For an axis (x, y, z or t), the variable that holds its coordinates.
    spacing : dict, optional
        For a spatial axis, its even step, where coordinates are absent or rounded.
    axes : sequence of str, optional
        The order of axes in arrays that do not name theirs, such as ``("x", "y", "t")``.
    mask, valid : str, optional
        A variable that is nonzero in holes, or one that is nonzero outside them.
    missing : float, optional
        A stored value that marks a hole.
    runs : str, optional
        What counts separate runs: the name of a dimension, a column or a cell array, or for
        arrays that do not name their dimensions, its position from 0.
    staggered : {"lower", "upper"}, optional
        Each component of a vector lies on this face of its cell, although the file does not say so.
    wall_at : dict, optional
        For a face such as ``"y-min"``, the position of the wall that lies on it or just outside it.
    grid_velocity : dict, optional
        For a spatial axis, the velocity at which the grid moves, while the stored velocity is that
        of the frame at rest. It overrides a preset's or a store's, and 0 clears that.
    mean_gradient : dict, optional
        For a scalar field and an axis, a constant gradient that the stored values omit, as in
        ``{"p": {"x": -0.0025}}``. It overrides and clears in the same way.
    units : dict or "none", optional
        For an axis, a field or a variable, the unit of its stored numbers, as in
        ``{"x": "mm", "u": "m/s"}``. It overrides the file's. "none" ignores all units.
    geometry : {"cartesian", "cylindrical", "spherical"}, optional
        By default it follows from the names and attributes of the coordinates. On a curved grid,
        the other options take the axes by their own names, such as ``"r"`` or ``"lat"``.
    radius : float, optional
        That of a sphere; in metres, if the data state units of length. By default latitudes in
        degrees lie on the Earth.
    select : dict, optional
        For a dimension besides the grid's, the one value to read, as in ``{"level": 500}``.
    sparse : bool, default False
        Chunks that were never written hold the file's fill value, and are not damage.
    storage_options : dict, optional
        What fsspec needs to open a URL, such as ``{"anon": True}``. Tasks carry them to the
        workers, and they are never saved.

    Examples
    --------
    >>> import numpy as np, spider_dask as sd
    >>> np.savez("frames.npz", picture=np.ones((20, 30)))
    >>> camera = sd.DataOptions(scalars={"c": "picture"}, axes="tx", dt=0.5, spacing={"x": 0.1})
    >>> "t: 20 points from 0 to 9.5" in sd.describe("frames.npz", data_options=camera)
    True
    """

    preset: str | None = None
    dt: float | None = None
    scalars: Mapping[str, str] = field(default_factory=dict)
    vectors: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    tensors: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    coords: Mapping[str, str] = field(default_factory=dict)
    spacing: Mapping[str, float] = field(default_factory=dict)
    axes: Sequence[str] = ()
    mask: str | None = None
    valid: str | None = None
    missing: float | None = None
    runs: str | None = None
    staggered: str | None = None
    wall_at: Mapping[str, float] = field(default_factory=dict)
    grid_velocity: Mapping[str, float] = field(default_factory=dict)
    mean_gradient: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    units: Mapping[str, str] | Literal["none"] = field(default_factory=dict)
    geometry: str | None = None
    radius: float | None = None
    select: Mapping[str, float | str] = field(default_factory=dict)
    sparse: bool = False
    # They may hold credentials.
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if self.preset not in (None, *PRESETS):
            raise SpiderError(f"There is no preset {self.preset!r}; use {', '.join(PRESETS)}.")
        if isinstance(self.axes, str):
            object.__setattr__(self, "axes", axes_in(self.axes))
        if self.runs is not None:
            object.__setattr__(self, "runs", str(self.runs))
        if not isinstance(self.storage_options, Mapping):
            raise SpiderError("--storage-option goes by name, as in --storage-option anon=true.")
        self._check_geometry()
        self._check_cells()
        self._check_axes()
        self._check_names()
        self._check_corrections()
        self._check_units()

    def _check_units(self) -> None:
        units = self.units
        is_by_name = isinstance(units, Mapping) and all(isinstance(u, str) for u in units.values())
        if not (is_by_name or units == "none"):
            raise SpiderError(
                f"--units cannot be {units!r}; give a name and a unit, as in --units x=mm, or say "
                "--units none."
            )

    def _check_corrections(self) -> None:
        if not _is_vector(self.grid_velocity):
            raise SpiderError(
                f"--grid-velocity cannot be {self.grid_velocity!r}; give a finite number for x, y "
                "or z, as in --grid-velocity x=0.45."
            )
        gradients = self.mean_gradient
        if not (isinstance(gradients, Mapping) and all(map(_is_vector, gradients.values()))):
            raise SpiderError(
                f"--mean-gradient cannot be {gradients!r}; give a field and a finite number for "
                "x, y or z, as in --mean-gradient p:x=-0.0025."
            )

    def _check_geometry(self) -> None:
        if self.geometry not in (None, *GEOMETRIES):
            raise SpiderError(
                f"There is no geometry {self.geometry!r}; use {', '.join(GEOMETRIES)}."
            )
        radius = self.radius
        if radius is not None and not (isinstance(radius, Real) and 0 < float(radius) < math.inf):
            raise SpiderError(f"--radius must be a positive number, not {radius!r}.")
        if not isinstance(self.select, Mapping):
            raise SpiderError("--select takes a dimension and a value, as in --select level=500.")

    def _check_cells(self) -> None:
        if self.staggered not in (None, "lower", "upper"):
            raise SpiderError(
                f"There is no face {self.staggered!r}; say --staggered lower or --staggered upper."
            )
        for face, position in self.wall_at.items():
            if not is_face(face) or not math.isfinite(position):
                raise SpiderError(
                    f"--wall-at got {face}={position}; give a number for one of {', '.join(Wall)}."
                )

    def _check_axes(self) -> None:
        for option, given, allowed in (
            ("--coord", self.coords, AXES),
            ("--axes", self.axes, AXES),
            ("--spacing", self.spacing, AXES[1:]),
        ):
            if not set(given) <= {*allowed, *CURVED_AXES} or len(set(given)) < len(given):
                raise SpiderError(
                    f"{option} got {', '.join(given)}; "
                    f"use each of {', '.join(sorted(allowed))} at most once, "
                    "or the name of a curved axis."
                )
        for option, step in [("--dt", self.dt), *(("--spacing", h) for h in self.spacing.values())]:
            if step is not None and not (math.isfinite(step) and step > 0):
                raise SpiderError(f"{option} must be a positive number, not {step}.")

    def _check_names(self) -> None:
        names = [*self.scalars, *self.vectors, *self.tensors]
        for name in names:
            if name in RESERVED_NAMES or not re.fullmatch(r"[^\W\d_]\w*", name):
                raise SpiderError(
                    f"A field cannot be called {name!r}; use a letter followed by letters, digits "
                    f"or underscores, other than {', '.join(RESERVED_NAMES)}."
                )
            if names.count(name) > 1:
                raise SpiderError(f"Two fields are called {name}; give each its own name.")


def axes_in(text: str) -> tuple[str, ...]:
    """Those of "t,r,theta" or of "txy"."""
    words = text.split(",")
    return tuple(each for word in words for each in ([word] if word in CURVED_AXES else word))


def _is_vector(by_axis: object) -> bool:
    return isinstance(by_axis, Mapping) and all(
        axis in (*AXES[1:], *CURVED_AXES) and isinstance(value, Real) and math.isfinite(value)
        for axis, value in by_axis.items()
    )


class AsciiNames(DataOptions):
    """The same options, with fields named as in format 1: in ASCII alone, so that ρ is f."""


def preset_of(options: DataOptions) -> Preset | None:
    return PRESETS[options.preset] if options.preset else None


def named_fields(options: DataOptions) -> list[tuple[str, int, tuple[str, ...]]]:
    """The name, rank and variables of each field that the user chose."""
    by_rank = (options.scalars, options.vectors, options.tensors)
    return [
        (name, rank, tuple(variables.split(",") if isinstance(variables, str) else variables))
        for rank, fields in enumerate(by_rank)
        for name, variables in fields.items()
    ]


def named_variables(options: DataOptions) -> list[str]:
    return [variable for *_, variables in named_fields(options) for variable in variables]
