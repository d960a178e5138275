"""Wall units, from the slope of the mean velocity at each wall of a profile."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

from spider_dask.grid import Floats, Wall
from spider_dask.reynolds.balances import diffusivity
from spider_dask.reynolds.problem import Problem
from spider_dask.reynolds.quantities import numbers_of, velocity_of

# The points through which a polynomial gives the slope at a wall.
_FITTED = 6
# On a wall that nobody declared, the energy of fluctuations is below this share of its peak.
_STILL = 1e-10
# A slope below this share of the velocity's range over the profile's length is no shear.
_NO_SHEAR = 1e-6


def viscosity_of(problem: Problem) -> float | None:
    """Return the model's coefficient of the velocity's Laplacian."""
    layout, model = problem.layout, problem.model
    velocity = velocity_of(layout, problem.fields)
    if not (model and velocity and layout.space[1:]):
        return None
    balance = model.by_component.get(numbers_of(velocity, layout)[0])
    # Across the component, where grad div u adds nothing.
    return diffusivity(balance, model.vocabulary.space[1]) if balance else None


def wall_units(
    problem: Problem, found: xr.Dataset, viscosity: float | None
) -> list[dict[str, Any]]:
    """Return, for each wall of a profile with mean shear, what result.json says of it."""
    layout = problem.layout
    velocity = velocity_of(layout, problem.fields)
    if not velocity or len(problem.kept) != 1 or problem.kept == ["t"]:
        return []
    (axis,), geometry = problem.kept, layout.geometry
    pairs = zip(layout.directions, velocity.components, strict=True)
    along = {direction: name for direction, name in pairs if direction != axis}
    energy = next(
        q.name for q in problem.quantities if (q.owner, q.kind) == (velocity.name, "energy")
    )
    walls, about = list(_walls(problem, found[energy].to_numpy())), []
    for wall in walls if along else ():
        position, points = layout.wall_position(wall), layout.coords[axis]
        profiles = np.array([found[name] for name in along.values()])
        speeds, slopes = np.transpose([_at_wall(points, each, position) for each in profiles])
        if axis == geometry.radial:
            # Rigid rotation has no shear.
            slopes -= speeds * [*map(geometry.is_angle, along)] / geometry.radii({axis: position})
        shear = float(np.linalg.norm(slopes))
        if not shear > _NO_SHEAR * np.ptp(np.nan_to_num(profiles)) / np.ptp(points):
            continue
        inwards = slopes / shear * (-1 if wall.is_upper else 1)
        entry = {
            "wall": geometry.face(wall),
            "position": position,
            "velocity": dict(zip(along.values(), speeds.tolist(), strict=True)),
            "direction": dict(zip(along.values(), inwards.tolist(), strict=True)),
            "shear_rate": shear,
            "shear_stress": {} if geometry.is_curved else _shear_stress(wall, along, inwards),
        }
        half = float(np.ptp([layout.wall_position(each) for each in walls])) / 2
        about.append(entry | _scales(shear, viscosity, half))
    return about


def _shear_stress(wall: Wall, along: Iterable[str], shares: Floats) -> dict[str, float]:
    """The shares of the Reynolds stresses in the turbulent stress that the wall's shear drives."""
    names = ("R_" + "".join(sorted(direction + wall.axis)) for direction in along)
    return dict(zip(names, (shares * (1 if wall.is_upper else -1)).tolist(), strict=True))


def _walls(problem: Problem, energy: Floats) -> Iterator[Wall]:
    """Those that are declared, and the ends at which the velocity never varies."""
    layout, peak = problem.layout, np.fmax.reduce(energy)
    for wall in (each for each in Wall if [each.axis] == problem.kept):
        is_still = energy[-1 if wall.is_upper else 0] < _STILL * peak
        if wall in layout.walls or (is_still and not problem.are_walls_named):
            yield wall


def _at_wall(points: Floats, profile: Floats, position: float) -> tuple[float, float]:
    """The value and the slope; NaN if the points beside the wall are holes."""
    near = np.argsort(abs(points - position))[:_FITTED]
    if not np.isfinite(profile[near]).all():
        return np.nan, np.nan
    fitted = Polynomial.fit(points[near], profile[near], len(near) - 1)
    return float(fitted(position)), float(fitted.deriv()(position))


def _scales(shear: float, viscosity: float | None, half_height: float) -> dict[str, float | None]:
    if not viscosity:
        return dict.fromkeys(("friction_velocity", "viscous_length", "friction_reynolds_number"))
    speed = (viscosity * shear) ** 0.5
    return {
        "friction_velocity": speed,
        "viscous_length": viscosity / speed,
        "friction_reynolds_number": half_height * speed / viscosity or None,
    }
